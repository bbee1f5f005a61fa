//! Actions and settings in the form that the kernel reads.

use std::net::{IpAddr, Ipv6Addr};

use bytemuck::Zeroable;
use ecnctl_common::rules::compiled::{Action, MAX_QUEUE_THRESHOLDS, Policy, Threshold};

use crate::{Actions, EcnRewrite, NodeFacts, Origin, Settings, SourcedRule, ThresholdUnit};

pub fn policy(settings: &Settings, sends_cnps: bool) -> Policy {
    let (gauge, threshold_scale) = match settings.threshold_unit {
        ThresholdUnit::Kib => (Policy::QUEUE_BYTES, 1024),
        ThresholdUnit::Packets => (Policy::QUEUE_PACKETS, 1),
        ThresholdUnit::Us => (Policy::QUEUE_DELAY_NS, 1000),
        ThresholdUnit::Mbit => (Policy::MATCHED_KBIT, 1000),
    };
    Policy {
        cnp_interval_ns: settings.cnp.interval.as_nanos() as u64,
        cnps_per_second: settings.cnp.max_rate.into(),
        threshold_scale,
        gauge,
        rewrite_any_ecn: (settings.ecn_rewrite == EcnRewrite::Any).into(),
        cnp_dscp: settings.cnp.dscp,
        cnp_priority: settings
            .cnp
            .vlan_priority
            .map_or(0, |priority| priority + 1),
        learns_queue_pairs: sends_cnps.into(),
        ..Policy::zeroed()
    }
}

pub fn compile(
    id: u32,
    rule: &SourcedRule,
    settings: &Settings,
    node: &NodeFacts,
    queue_threshold: u8,
) -> Action {
    let actions = &rule.rule.actions;
    let threshold = threshold(actions);
    // The kernel forwards nothing to loopback, so a lapsed redirect is ignored and counted.
    let next_hop =
        actions
            .redirect
            .map(|next_hop| match node.lapsed_next_hops.contains(&next_hop) {
                true => Ipv6Addr::LOCALHOST.into(),
                false => next_hop,
            });
    let flags = [
        (Action::DISCARD, actions.discard),
        (Action::CONTINUE, actions.continues),
        (Action::SAMPLE, actions.sample),
        (Action::MARK_DSCP, actions.mark_dscp.is_some()),
        (Action::MARK_ECN, actions.mark_ecn.is_some()),
        (Action::CNP, actions.sends_cnp() && threshold.is_none()),
        (
            Action::RATE_THRESHOLD,
            threshold.is_some() && settings.threshold_unit == ThresholdUnit::Mbit,
        ),
        (
            Action::LIMIT,
            actions.rate_limit.is_some() || actions.packet_limit.is_some(),
        ),
        (Action::FROM_PEER, matches!(rule.origin, Origin::Peer(_))),
        (Action::REDIRECT, actions.redirect.is_some()),
        (
            Action::NEXT_HOP_IS_IPV6,
            next_hop.is_some_and(|target| target.is_ipv6()),
        ),
    ];
    Action {
        id,
        flags: flags
            .into_iter()
            .filter(|&(_, is_set)| is_set)
            .map(|(flag, _)| flag)
            .sum(),
        bytes_per_second: actions.rate_limit.map_or(0, |rate| rate.0),
        packets_per_second: actions.packet_limit.unwrap_or(0),
        threshold: threshold.unwrap_or_default(),
        next_hop: match next_hop {
            Some(IpAddr::V4(target)) => [u32::from_ne_bytes(target.octets()), 0, 0, 0],
            Some(IpAddr::V6(target)) => bytemuck::cast(target.octets()),
            None => [0; 4],
        },
        dscp: actions.mark_dscp.unwrap_or(0),
        ecn: actions.mark_ecn.map_or(0, |ecn| ecn as u8),
        queue_threshold,
        ..Action::zeroed()
    }
}

fn threshold(actions: &Actions) -> Option<Threshold> {
    actions.threshold.map(|threshold| Threshold {
        lower: threshold.lower,
        upper: threshold.upper,
        marks: threshold.ecn.into(),
        sends_cnp: actions.sends_cnp().into(),
        ..Threshold::default()
    })
}

/// Numbers the thresholds that only the egress can apply.
pub struct QueueThresholds {
    applies: bool,
    table: [Threshold; MAX_QUEUE_THRESHOLDS],
    in_use: [bool; MAX_QUEUE_THRESHOLDS],
}

impl QueueThresholds {
    pub fn new<'a>(
        previous: &[Threshold],
        settings: &Settings,
        all: impl Iterator<Item = &'a Actions>,
    ) -> Self {
        let mut numbers = Self {
            applies: settings.threshold_unit != ThresholdUnit::Mbit,
            table: std::array::from_fn(|index| previous.get(index).copied().unwrap_or_default()),
            in_use: [false; MAX_QUEUE_THRESHOLDS],
        };
        for threshold in all.filter_map(threshold) {
            if let Some(index) = numbers.find(threshold) {
                numbers.in_use[index] = true;
            }
        }
        numbers
    }

    fn find(&self, threshold: Threshold) -> Option<usize> {
        self.table.iter().position(|&other| other == threshold)
    }

    /// The value of [`Action::queue_threshold`].
    pub fn number(&mut self, actions: &Actions) -> Result<u8, String> {
        let Some(threshold) = threshold(actions).filter(|_| self.applies) else {
            return Ok(0);
        };
        // A slot that was never used is better than one whose packets may still be on their way.
        let free = || (0..MAX_QUEUE_THRESHOLDS).filter(|&index| !self.in_use[index]);
        let index = self
            .find(threshold)
            .or_else(|| free().min_by_key(|&index| self.table[index] != Threshold::default()))
            .ok_or_else(|| {
                format!("the limit of {MAX_QUEUE_THRESHOLDS} different thresholds is reached")
            })?;
        (self.table[index], self.in_use[index]) = (threshold, true);
        Ok(index as u8 + 1)
    }

    pub fn into_table(self) -> [Threshold; MAX_QUEUE_THRESHOLDS] {
        self.table
    }
}

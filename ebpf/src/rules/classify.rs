//! Gathers the actions of the rules that match, then carries them out together. So every rule
//! sees the packet as it came, and where two ask for the same thing the first has its way.

use ecnctl_common::counters::Counters;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::Frame;
use ecnctl_common::reason::{Fault, Reason};
use ecnctl_common::rules::image::{Action, Policy};
use ecnctl_common::rules::state::Effect;
use ecnctl_common::tables::Tables;

use super::maps::{self, Scratch};
use super::search::search_rules;
use super::{cnp, learn, mark, meter, packet, redirect};
use crate::log;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

pub const UNCHANGED: u8 = u8::MAX;

#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Plan {
    /// The first rule that asks for a sample. Ids start at one.
    sampled_by: u32,
    dropped_for: Fault,
    pub dscp: u8,
    pub ecn: u8,
    pub rewrite_any_ecn: bool,
    /// A threshold on the rate has fired, and the packet is capable.
    pub is_congested: bool,
    pub sends_cnp: bool,
    redirects: bool,
    queue_threshold: u8,
}

impl Plan {
    #[inline(always)]
    pub fn new(policy: &Policy) -> Self {
        Self {
            sampled_by: 0,
            dropped_for: Fault::NONE,
            dscp: UNCHANGED,
            ecn: UNCHANGED,
            rewrite_any_ecn: policy.rewrite_any_ecn != 0,
            is_congested: false,
            sends_cnp: false,
            redirects: false,
            queue_threshold: 0,
        }
    }
}

subprogram! {
    #[feature = RULES]
    pub fn classify_packet(skb: Skb, frame: &mut Frame, at_ingress: bool, tables: &Tables, counters: &mut Counters) -> Verdict {
        skb.set_tc_index(skb.tc_index().classified(0));
        let Some(scratch) = maps::scratch() else { return Ok(TcAction::Passed) };
        (scratch.frame, scratch.at_ingress) = (*frame, at_ingress.into());
        if packet::read_key(skb, frame, &mut scratch.key).is_err() {
            return Ok(TcAction::Passed);
        }
        let has_plan = search_rules(skb, scratch) != 0;
        if scratch.learns_queue_pairs != 0 {
            learn::learn_queue_pairs(skb);
        }
        if !has_plan {
            return Ok(TcAction::Passed);
        }
        let (plan, next_hop) = (scratch.plan, scratch.route.next_hop());
        if plan.sampled_by != 0 {
            sample(skb, frame, plan.sampled_by, tables, counters);
        }
        let needs_ce = plan.sends_cnp && cnp::notify_sender(skb, frame, at_ingress) != 0;
        plan.dropped_for.check()?;
        mark::write_marks(skb, frame, &plan, needs_ce)?;
        skb.set_tc_index(skb.tc_index().classified(plan.queue_threshold));
        if plan.redirects { redirect::send_to_hop(skb, frame, &next_hop, at_ingress) } else { Ok(TcAction::Passed) }
    }
}

#[inline(always)]
fn sample(skb: Skb, frame: &Frame, rule: u32, tables: &Tables, counters: &mut Counters) {
    let event = log::about(
        frame,
        Event::new(EventKind::RuleSample, rule, 0),
        frame.ip_ecn(),
        frame.ip_ecn(),
    );
    log::log(skb, &event, tables, counters);
}

subprogram! {
    /// Counts a match and notes its actions. Returns whether later rules are evaluated.
    #[feature = RULES]
    pub fn add_to_plan(skb: Skb, action: &Action, policy: &Policy, scratch: &mut Scratch) -> u32 {
        let outcome = take_actions(skb, action, policy, scratch);
        if let Some(hits) = maps::hits(action.id) {
            let packets = skb.packets();
            hits.packets += packets;
            hits.bytes += scratch.key.wire_len(packets as u32, skb.len());
            if outcome.is_err() {
                hits.dropped += packets;
            }
        }
        if let Err(reason) = outcome {
            scratch.plan.dropped_for = Fault::of(reason);
            return 0;
        }
        (action.has(Action::CONTINUE) && !scratch.plan.redirects).into()
    }
}

subprogram! {
    #[feature = RULES]
    fn take_actions(skb: Skb, action: &Action, policy: &Policy, scratch: &mut Scratch) -> Edited {
        let plan = &mut scratch.plan;
        if action.has(Action::SAMPLE) && plan.sampled_by == 0 {
            plan.sampled_by = action.id;
        }
        plan.sends_cnp |= action.has(Action::CNP);
        if action.has(Action::DISCARD) {
            return Err(Reason::RuleDiscard);
        }
        if action.has(Action::MARK_ECN) && plan.ecn == UNCHANGED {
            plan.ecn = action.ecn;
        }
        if plan.queue_threshold == 0 {
            plan.queue_threshold = action.queue_threshold;
        }
        if action.has(Action::RATE_THRESHOLD) && meter::rate_threshold_fires(skb, action, policy, &scratch.key) != 0 {
            plan.sends_cnp |= action.threshold.sends_cnp != 0;
            if action.threshold.marks == 0 || !Ecn::from_bits(scratch.key.traffic_class()).is_capable() {
                maps::count(Effect::ThresholdDropped, skb.packets());
                return Err(Reason::RuleThreshold);
            }
            plan.is_congested = true;
        }
        // The redirect-to-IP draft: a rule's rates and DSCP do not apply to what it redirects.
        if action.has(Action::REDIRECT) && redirect::find_next_hop(skb, action, scratch) != 0 {
            scratch.plan.redirects = true;
            return Ok(());
        }
        if action.has(Action::MARK_DSCP) && scratch.plan.dscp == UNCHANGED {
            scratch.plan.dscp = action.dscp;
        }
        if action.bytes_per_second | action.packets_per_second != 0 {
            return meter::limit_rate(skb, action, &scratch.key);
        }
        Ok(())
    }
}

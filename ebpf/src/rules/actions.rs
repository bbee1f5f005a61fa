//! Adds a matching rule's actions to the plan.

use ecnctl_common::ecn::Ecn;
use ecnctl_common::reason::{Fault, Reason};
use ecnctl_common::rules::compiled::{Action, Policy};
use ecnctl_common::rules::state::Effect;

use super::maps::{self, Scratch};
use super::plan::UNCHANGED;
use super::{arrival, facts, meter, redirect};
use crate::skb::{Edited, Skb};

subprogram! {
    /// Counts a match and notes its actions. Returns whether later rules are evaluated.
    #[feature = RULES]
    pub fn add_to_plan(skb: Skb, action: &Action, policy: &Policy, scratch: &mut Scratch) -> u32 {
        if action.has(Action::FROM_PEER) && (scratch.plan.ignores_peers || facts::peers_may_act(skb, &scratch.key) == 0) {
            scratch.plan.ignores_peers = true;
            return 1;
        }
        // Asked here, since calls may nest only eight deep.
        if action.has(Action::REDIRECT) && scratch.at_ingress != 0 {
            scratch.plan.is_unwanted = arrival::would_be_taken(skb, &scratch.key) == 0;
        }
        let outcome = take_actions(skb, action, policy, scratch);
        if let Some(hits) = maps::hits(action.id) {
            let packets = skb.packets();
            hits.packets.add(packets);
            hits.bytes.add(scratch.key.wire_len(packets as u32, skb.len()));
            if outcome.is_err() {
                hits.dropped.add(packets);
            }
        }
        if let Err(reason) = outcome {
            scratch.plan.dropped_for = Fault::of(reason);
            return 0;
        }
        (action.has(Action::CONTINUE) && !scratch.plan.redirects).into()
    }
}

#[inline(always)]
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
    if action.has(Action::RATE_THRESHOLD)
        && meter::rate_threshold_fires(skb, action, policy, &scratch.key) != 0
    {
        plan.sends_cnp |= action.threshold.sends_cnp != 0;
        if action.threshold.marks == 0 || !Ecn::from_bits(scratch.key.traffic_class()).is_capable()
        {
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
    if action.has(Action::LIMIT) {
        return meter::limit_rate(skb, action, &scratch.key);
    }
    Ok(())
}

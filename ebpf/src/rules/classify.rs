//! Gathers the actions of the rules that match, then carries them out together. So every rule
//! sees the packet as it came, and where two ask for the same thing the first has its way.

use ecnctl_common::counters::Counters;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::Frame;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Tables;

use super::maps::Scratch;
use super::search::search_rules;
use super::{cnp, learn, maps, mark, packet, redirect};
use crate::log;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// What [`make_plan`] returns, a bit each.
const HAS_PLAN: u32 = 1;
const SAMPLES: u32 = 2;
const SENDS_CNP: u32 = 4;

/// The search is the deepest call chain, so the hook itself calls it, and each step beside it.
#[inline(always)]
pub fn classify_packet(
    skb: Skb,
    frame: &mut Frame,
    at_ingress: bool,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let steps = make_plan(skb, frame, at_ingress);
    if steps & HAS_PLAN == 0 {
        return Ok(TcAction::Passed);
    }
    if steps & SAMPLES != 0 {
        sample(skb, frame, tables, counters);
    }
    let needs_ce = steps & SENDS_CNP != 0 && cnp::notify_sender(skb, frame, at_ingress) != 0;
    carry_out_plan(skb, frame, at_ingress, needs_ce)
}

subprogram! {
    /// Leaves the plan in the scratch space.
    #[feature = RULES]
    fn make_plan(skb: Skb, frame: &Frame, at_ingress: bool) -> u32 {
        skb.set_tc_index(skb.tc_index().classified(0));
        let Some(mut scratch) = maps::scratch() else { return 0 };
        if read_packet(skb, frame, at_ingress, &mut scratch).is_err() {
            return 0;
        }
        let has_plan = search_rules(skb, &mut scratch);
        if scratch.learns_queue_pairs != 0 {
            learn::learn_queue_pairs(skb, &scratch.key);
        }
        if !has_plan {
            return 0;
        }
        HAS_PLAN | (u32::from(scratch.plan.sampled_by != 0) * SAMPLES) | (u32::from(scratch.plan.sends_cnp) * SENDS_CNP)
    }
}

subprogram! {
    #[feature = RULES]
    fn read_packet(skb: Skb, frame: &Frame, at_ingress: bool, scratch: &mut Scratch) -> Edited {
        (scratch.frame, scratch.at_ingress) = (*frame, at_ingress.into());
        packet::read_key(skb, frame, &mut scratch.key)
    }
}

subprogram! {
    #[feature = RULES]
    fn carry_out_plan(skb: Skb, frame: &mut Frame, at_ingress: bool, needs_ce: bool) -> Verdict {
        let Some(scratch) = maps::scratch() else { return Ok(TcAction::Passed) };
        let plan = &scratch.plan;
        plan.dropped_for.check()?;
        mark::write_marks(skb, frame, plan, needs_ce)?;
        skb.set_tc_index(skb.tc_index().classified(plan.queue_threshold));
        if plan.redirects { redirect::send_to_hop(skb, frame, &plan.next_hop, at_ingress) } else { Ok(TcAction::Passed) }
    }
}

subprogram! {
    #[feature = RULES]
    fn sample(skb: Skb, frame: &Frame, tables: &Tables, counters: &Shared<Counters>) {
        let Some(rule) = maps::scratch().map(|scratch| scratch.plan.sampled_by) else { return };
        let event = Event::new(EventKind::RuleSample, rule, 0);
        log::log(skb, &log::about(frame, event, frame.ip_ecn(), frame.ip_ecn()), tables, counters);
    }
}

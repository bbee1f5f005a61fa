//! Gathers the actions of the rules that match, then carries them out together. So every rule
//! sees the packet as it came, and where two ask for the same thing the first has its way.

use ecnctl_common::counters::Counters;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::Frame;
use ecnctl_common::tables::Tables;

use super::search::search_rules;
use super::{cnp, learn, maps, mark, packet, redirect};
use crate::log;
use crate::skb::Skb;
use crate::verdict::{TcAction, Verdict};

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

subprogram! {
    /// A function of its own, which keeps the event off the stack of the search.
    #[feature = RULES]
    fn sample(skb: Skb, frame: &Frame, rule: u32, tables: &Tables, counters: &mut Counters) {
        let event = Event::new(EventKind::RuleSample, rule, 0);
        log::log(skb, &log::about(frame, event, frame.ip_ecn(), frame.ip_ecn()), tables, counters);
    }
}

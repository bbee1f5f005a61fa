//! The marking threshold on the outgoing queue.

use ecnctl_common::bounds;
use ecnctl_common::counters::Counters;
use ecnctl_common::discipline::shaped;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::Frame;
use ecnctl_common::reason::Reason;
use ecnctl_common::rules::compiled::Policy;
use ecnctl_common::rules::state::Effect;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic::payload_ecn;

use super::{cnp, maps, mark};
use crate::helper::{now_ns, random};
use crate::maps::queue_state;
use crate::mark::set_payload_ecn;
use crate::skb::{Edited, Skb};

/// What [`try_threshold`] returns, a bit each.
const FIRES: u32 = 1;
const MARKS: u32 = 2;
const SENDS_CNP: u32 = 4;

#[inline(always)]
pub fn apply_queue_threshold(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let outcome = try_threshold(skb, port, counters);
    if outcome & FIRES == 0 {
        return Ok(());
    }
    if outcome & SENDS_CNP != 0 && frame.has_ip() {
        cnp::notify_sender(skb, frame, false);
    }
    mark_or_drop(skb, frame, outcome & MARKS != 0, tables)
}

subprogram! {
    #[feature = RULES]
    fn try_threshold(skb: Skb, port: &Port, counters: &Shared<Counters>) -> u32 {
        let Some(header) = maps::header() else { return 0 };
        let index = usize::from(skb.tc_index().queue_threshold()).wrapping_sub(1);
        let Some(threshold) = bounds::at(&header.queue_thresholds, index) else { return 0 };
        if !threshold.fires(level(port, header.policy.gauge, counters), header.policy.threshold_scale, random()) {
            return 0;
        }
        FIRES | (u32::from(threshold.marks != 0) * MARKS) | (u32::from(threshold.sends_cnp != 0) * SENDS_CNP)
    }
}

subprogram! {
    #[feature = RULES]
    fn mark_or_drop(skb: Skb, frame: &mut Frame, marks: bool, tables: &Tables) -> Edited {
        if !marks || !payload_ecn(frame, &tables.marking).is_capable() {
            maps::count(Effect::ThresholdDropped, skb.packets());
            return Err(Reason::RuleThreshold);
        }
        maps::count(Effect::ThresholdMarked, skb.packets());
        if frame.has_ip() {
            mark::set_traffic_class(skb, frame, Ecn::Ce.into_tos(frame.tos))
        } else {
            set_payload_ecn(skb, frame, &tables.marking, Ecn::Ce)
        }
    }
}

/// What waits in both of the port's queues.
#[inline(always)]
fn level(port: &Port, gauge: u8, counters: &Shared<Counters>) -> u64 {
    let Some(state) = queue_state(port) else {
        return 0;
    };
    let now = now_ns();
    let bytes = match port.queue {
        Port::QUEUE_SHAPED => {
            let [classic, l4s] = shaped::backlogs(state, now);
            classic + l4s + state.sockets.get().backlog_bytes(now)
        }
        Port::QUEUE_VIRTUAL => port
            .aqm
            .bytes_in(state.busy_until_ns[0].get().saturating_sub(now)),
        _ => 0,
    };
    match gauge {
        Policy::QUEUE_DELAY_NS => port.aqm.time_for(bytes),
        Policy::QUEUE_PACKETS if port.queue == Port::QUEUE_SHAPED => {
            state.shaped[0].get().backlog_packets(now)
                + state.shaped[1].get().backlog_packets(now)
                + state.sockets.get().backlog_packets(now)
        }
        Policy::QUEUE_PACKETS => {
            // The model holds no packets, so this is in those that this CPU has sent.
            let [classic, l4s] = &*counters.queues;
            let mean = (classic.forwarded_bytes.get() + l4s.forwarded_bytes.get())
                .checked_div(classic.forwarded.get() + l4s.forwarded.get());
            bytes
                .checked_div(mean.unwrap_or(port.max_queued_frame.into()))
                .unwrap_or(0)
        }
        _ => bytes,
    }
}

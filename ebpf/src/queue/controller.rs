//! What runs once every `tupdate`: DualPI2's controller, and the watch for overload.

use ecnctl_common::counters::Counters;
use ecnctl_common::event::EventKind;
use ecnctl_common::tables::{Port, Tables};

use super::packet::queue_event;
use crate::skb::Skb;
use crate::{log, maps};

/// What the controller has seen since its last update.
#[repr(C)]
pub struct Sample {
    pub now_ns: u64,
    pub delay_ns: u64,
    /// How long both queues were empty.
    pub idle_ns: u64,
}

subprogram! {
    /// One CPU at a time may call it.
    pub fn update_controller(skb: Skb, sample: &Sample, port: &Port, tables: &Tables, counters: &mut Counters) {
        let Some(state) = maps::queue_state(port) else { return };
        let (aqm, now) = (&port.aqm, sample.now_ns);
        let is_flooded = state.floods[0].is_evident(aqm, now) || state.floods[1].is_evident_with_sockets(aqm, now);
        let is_overloaded = if aqm.dualpi2 != 0 {
            let idle_updates = sample.idle_ns.checked_div(aqm.update_ns).unwrap_or(0);
            let base = aqm.updated(state.probability, sample.delay_ns, state.previous_delay_ns, idle_updates);
            state.previous_delay_ns = sample.delay_ns;
            state.probability = if aqm.marks_only != 0 { base.min(aqm.most_without_overload()) } else { base };
            is_flooded || aqm.is_overloaded(aqm.base(state.probability))
        } else {
            state.note_standing(false, sample.idle_ns);
            state.note_standing(sample.delay_ns > 2 * aqm.ramp_end_ns, aqm.update_ns);
            // Senders that their sockets hold back keep a model full, and do no harm by it.
            is_flooded || (state.is_standing() && aqm.marks_only == 0)
        };

        if let Some(duration_ns) = state.overload.end(now) {
            log::log(skb, &queue_event(port, EventKind::OverloadEnded, (duration_ns / 1_000_000) as u32), tables, counters);
        }
        if is_overloaded && state.overload.extend(now) {
            log::log(skb, &queue_event(port, EventKind::OverloadStarted, 0), tables, counters);
        }
    }
}

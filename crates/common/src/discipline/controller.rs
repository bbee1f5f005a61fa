//! What runs once every `tupdate`: DualPI2's controller, and the watch for overload.

use super::tuning::STANDING_NS;
use crate::queue::QueueState;
use crate::shared::Shared;
use crate::tables::Port;

/// What the controller has seen since its last update.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Sample {
    pub now_ns: u64,
    pub delay_ns: u64,
    /// How long both queues were empty.
    pub idle_ns: u64,
}

/// What an update has to report.
#[derive(Clone, Copy, Debug)]
pub struct Episodes {
    pub has_ended: bool,
    /// How long that one lasted.
    pub lasted_ns: u64,
    pub has_started: bool,
}

/// One CPU at a time may call it.
#[inline(always)]
pub fn update(port: &Port, state: &Shared<QueueState>, sample: &Sample) -> Episodes {
    let aqm = &port.aqm;
    let Sample {
        now_ns,
        delay_ns,
        idle_ns,
    } = *sample;
    let is_beyond_marks = if aqm.dualpi2 != 0 {
        let idle_updates = idle_ns.checked_div(aqm.update_ns).unwrap_or(0);
        let previous_ns = state.previous_delay_ns.get();
        let mut base = aqm.updated(state.probability.get(), delay_ns, previous_ns, idle_updates);
        if aqm.marks_only != 0 {
            base = base.min(aqm.most_without_overload());
        }
        state.previous_delay_ns.set(delay_ns);
        state.probability.set(base);
        aqm.is_overloaded(aqm.base(base))
    } else {
        // What cannot be marked is held by drops anyway, though one GSO packet of it may be long.
        let unmarkable_ns = state.busy_until_ns[1].get().saturating_sub(now_ns);
        let is_high = delay_ns.saturating_sub(unmarkable_ns) > 2 * aqm.ramp_end_ns;
        let fallen_ns = idle_ns + if is_high { 0 } else { aqm.update_ns };
        let standing_ns = (state.standing_ns.get()).saturating_sub(4 * fallen_ns);
        let risen_ns = if is_high { aqm.update_ns } else { 0 };
        (state.standing_ns).set((standing_ns + risen_ns).min(2 * patience_ns(port)));
        // Senders that their sockets hold back keep a model full, and do no harm by it.
        is_standing(port, state) && aqm.marks_only == 0
    };
    let is_overloaded = is_beyond_marks
        || state.floods[0].get().is_evident(aqm, now_ns)
        || state.floods[1].get().is_evident_with_sockets(aqm, now_ns);
    state.overload.update(|overload| {
        let lasted_ns = overload.last_ns.saturating_sub(overload.since_ns);
        Episodes {
            has_ended: overload.end(now_ns).is_some(),
            lasted_ns,
            has_started: is_overloaded && overload.extend(now_ns),
        }
    })
}

/// Under RED or a step: whether marks have failed to bring the delay down.
#[inline(always)]
pub(super) fn is_standing(port: &Port, state: &Shared<QueueState>) -> bool {
    state.standing_ns.get() >= patience_ns(port)
}

/// A new flow may get no mark until the scores of earlier ones have faded.
#[inline(always)]
fn patience_ns(port: &Port) -> u64 {
    STANDING_NS + port.protection.memory_ns
}

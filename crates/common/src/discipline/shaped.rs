//! The shaped queue, on either side of its scheduler.
//!
//! Marks are decided at dequeue, on the true sojourn time. Drops are decided at enqueue where they
//! can be: by dequeue the packet has used its share of the rate, so dropping it frees nothing.

use super::controller::{Sample, is_standing};
use super::records::{Record, Records, Table};
use super::rule::{Rule, Weight};
use super::signal::Congestion;
use super::tuning::*;
use super::{Answer, Packet, pick};
use crate::aqm::{Aqm, CERTAIN, Load, Signal};
use crate::queue::{Queue, QueueState, ShapedQueue};
use crate::shared::Shared;
use crate::tables::Port;
use crate::ticket::STAMP_NS;

/// The scheduler's classes, in the order of their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Lane {
    Classic,
    L4s,
    /// For light flows. Their budget keeps it empty.
    Ahead,
    /// A local UDP sender blocks once its socket's buffer is in the queue. A drop would only free it
    /// to send more. So it takes turns with Classic from here, where the AQM does not look.
    Sockets,
}

/// What a packet that waits needs to remember.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Place {
    /// See [`ShapedQueue::join`].
    pub position: u32,
    pub lane: Lane,
    /// Where it is counted.
    pub queue: Queue,
    pub weight: Weight,
    /// Each of its frames has yet to take its chance of a drop.
    pub drop_is_due: bool,
}

impl Default for Place {
    #[inline(always)]
    fn default() -> Self {
        Self {
            position: 0,
            lane: Lane::Classic,
            queue: Queue::Classic,
            weight: Weight::ONE,
            drop_is_due: false,
        }
    }
}

impl Lane {
    #[inline(always)]
    pub const fn of(queue: Queue) -> Self {
        match queue {
            Queue::Classic => Self::Classic,
            Queue::L4s => Self::L4s,
        }
    }

    #[inline(always)]
    fn in_state(self, state: &Shared<QueueState>) -> &Shared<ShapedQueue> {
        match self {
            Self::Sockets => &state.sockets,
            Self::L4s => pick(&state.shaped, Queue::L4s),
            Self::Classic | Self::Ahead => pick(&state.shaped, Queue::Classic),
        }
    }
}

/// The bytes that wait, by [`Queue`].
#[inline(always)]
pub fn backlogs(state: &Shared<QueueState>, now_ns: u64) -> [u64; 2] {
    ShapedQueue::backlogs(&state.shaped.get(), now_ns)
}

#[inline(always)]
fn backlog(state: &Shared<QueueState>, lane: Lane, [classic, l4s]: [u64; 2], now_ns: u64) -> u64 {
    match lane {
        Lane::Classic => classic,
        Lane::L4s => l4s,
        Lane::Ahead => 0,
        Lane::Sockets => state.sockets.get().backlog_bytes(now_ns),
    }
}

/// The delay beyond `target` that many downloads need, and that the AQM therefore overlooks.
#[inline(always)]
fn allowance_ns(port: &Port, state: &Shared<QueueState>) -> u64 {
    if port.is_download & port.aqm.dualpi2 == 0 {
        return 0;
    }
    let (aqm, sums) = (&port.aqm, state.sharing.sums.get());
    let each = DOWNLOAD_FRAMES * state.shaped[Queue::Classic as usize].get().mean_bytes();
    // The scores' sum over the usual score is the number of flows.
    let bytes = (each * sums.scores).checked_div(sums.usual()).unwrap_or(0);
    (aqm.time_for(bytes).saturating_sub(aqm.target_ns)).min(DOWNLOAD_TARGETS * aqm.target_ns)
}

/// Decides a packet's fate. One that is not dropped must then [`join`]. One CPU at a time may call it.
#[inline(always)]
pub fn arrive(
    port: &Port,
    state: &Shared<QueueState>,
    table: &impl Table,
    packet: &Packet,
    now_ns: u64,
    answer: &mut Answer,
) -> Place {
    let (aqm, backlogs) = (&port.aqm, backlogs(state, now_ns));
    let bytes = backlogs[0] + backlogs[1];
    *answer = Answer::plain(packet);
    answer.is_congested =
        aqm.pinned != 0 || bytes >= LEAST_CONGESTED_FRAMES * u64::from(port.max_queued_frame);
    let delay_ns = (aqm.time_for(bytes)).saturating_sub(allowance_ns(port, state));
    let Some(records) = Records::of(table, &port.protection, packet, now_ns) else {
        return meet_aqm(port, state, packet, delay_ns, now_ns, answer);
    };

    let (sharing, flow) = (&state.sharing, records.flow);
    let rule = Rule {
        port,
        sharing,
        sums: &sharing.sums,
        records,
        packet,
        now_ns,
    };
    sharing.fade(&port.protection, now_ns);
    rule.weigh(aqm.time_for(backlogs[1]), answer);
    let is_local = packet.has_socket && answer.queue == Queue::Classic;
    let place = if answer.is_spared {
        let lane = lane_in_order(state, flow, backlogs, now_ns);
        answer.queue = match lane {
            Lane::Ahead => answer.queue,
            Lane::L4s => Queue::L4s,
            Lane::Classic | Lane::Sockets => Queue::Classic,
        };
        place_in(lane, answer)
    } else if is_local && sockets_hold(state, now_ns) {
        answer.weight = Weight::ONE;
        place_in(Lane::Sockets, answer)
    } else {
        meet_aqm(port, state, packet, delay_ns, now_ns, answer)
    };

    if place.lane == Lane::Sockets {
        // The AQM cannot slow it, so it must not set the standard for those that it can.
        flow.score.set(answer.score);
    } else {
        rule.conclude(answer);
    }
    if answer.signal == Signal::Drop {
        if is_local {
            (state.sockets_trusted_ns).set(now_ns + SOCKETS_DISTRUSTED_NS);
        }
    } else if place.lane != Lane::Ahead {
        flow.joined_ns.set(now_ns);
        flow.lane.set(place.lane as u32);
    }
    place
}

#[inline(always)]
fn place_in(lane: Lane, answer: &Answer) -> Place {
    Place {
        lane,
        queue: answer.queue,
        weight: answer.weight,
        ..Place::default()
    }
}

/// A spared packet goes ahead, unless it would overtake one of its own flow.
#[inline(always)]
fn lane_in_order(
    state: &Shared<QueueState>,
    flow: &Shared<Record>,
    backlogs: [u64; 2],
    now_ns: u64,
) -> Lane {
    let lane = match flow.lane.get() {
        0 => Lane::Classic,
        1 => Lane::L4s,
        _ => Lane::Sockets,
    };
    let queue = lane.in_state(state);
    let served_until_ns = (queue.last_dequeue_ns.get()).saturating_sub(queue.last_sojourn_ns.get());
    let waits = flow.joined_ns.get() > served_until_ns.saturating_sub(2 * STAMP_NS)
        && backlog(state, lane, backlogs, now_ns) != 0;
    if waits { lane } else { Lane::Ahead }
}

#[inline(always)]
fn sockets_hold(state: &Shared<QueueState>, now_ns: u64) -> bool {
    if state.sockets.get().backlog_bytes(now_ns) > MOST_SOCKET_BYTES {
        (state.sockets_trusted_ns).set(now_ns + SOCKETS_DISTRUSTED_NS);
    }
    state.sockets_trusted_ns.get() <= now_ns
}

#[inline(always)]
fn meet_aqm(
    port: &Port,
    state: &Shared<QueueState>,
    packet: &Packet,
    delay_ns: u64,
    now_ns: u64,
    answer: &mut Answer,
) -> Place {
    let (aqm, mut place) = (&port.aqm, place_in(Lane::of(answer.queue), answer));
    let congestion = Congestion {
        base: aqm.base(state.probability.get()),
        delay_ns,
        weight: answer.weight,
        queue: answer.queue,
    };
    let load = Load {
        delay_ns,
        unmarkable_ns: state.busy_until_ns[1].get().saturating_sub(now_ns),
        is_standing: is_standing(port, state),
    };
    let defers = defers_drop(port, packet, answer, &congestion);
    if answer.is_congested {
        place.drop_is_due = defers;
        let drops = if defers {
            // What is left once dequeue has taken its half.
            !packet.is_markable && u64::from(packet.draw) + CERTAIN < 2 * congestion.classic(aqm)
        } else {
            congestion.drops(aqm, &load, packet.is_markable, packet.draw)
        };
        if drops || congestion.is_refused(port) {
            answer.signal = Signal::Drop;
        }
    }
    if aqm.dualpi2 == 0 {
        let cost_ns = aqm.time_for(packet.bytes.into());
        state.floods[0].update(|flood| flood.add(aqm, now_ns, cost_ns));
        if !packet.is_markable && answer.signal != Signal::Drop {
            state.busy_until_ns[1].set(now_ns + load.unmarkable_ns.min(aqm.limit_ns) + cost_ns);
        }
    }
    place
}

/// Whether the drop is left to dequeue. A GSO packet would lose dozens of frames by one decision. A
/// download has crossed the line already, so it must use its share of the rate, or the queue forms
/// there. But a flood would then use all of the rate and deliver nothing, so dequeue drops half
/// at most.
#[inline(always)]
fn defers_drop(port: &Port, packet: &Packet, answer: &Answer, congestion: &Congestion) -> bool {
    let (aqm, is_download) = (&port.aqm, port.is_download != 0);
    if aqm.dualpi2 == 0 {
        false
    } else if congestion.overloads(aqm) {
        is_download
            && !packet.is_markable
            && u64::from(answer.score) < CHARGED_LIGHT_FLOWS * port.protection.light_bytes
    } else {
        let is_rare = congestion.classic(aqm) < CERTAIN / GSO_DROPS_ONE_IN;
        is_download || (packet.is_gso && (is_rare || !port.protection.is_on()))
    }
}

/// Adds a packet of this length to its lane, and notes where.
#[inline(always)]
pub fn join(state: &Shared<QueueState>, place: &mut Place, wire_len: u32, now_ns: u64) {
    if place.lane != Lane::Ahead {
        let backlog = backlog(state, place.lane, backlogs(state, now_ns), now_ns);
        let queue = place.lane.in_state(state);
        place.position = queue.update(|queue| queue.join(now_ns, wire_len, backlog));
    }
}

/// Takes a frame off its lane. Gives a sample for the controller, when one is due.
#[inline(always)]
pub fn leave(
    port: &Port,
    state: &Shared<QueueState>,
    place: &Place,
    wire_len: u32,
    sojourn_ns: u64,
    now_ns: u64,
) -> Option<Sample> {
    let (aqm, [classic, l4s]) = (&port.aqm, &*state.shaped);
    let last_dequeue_ns = classic.last_dequeue_ns.get().max(l4s.last_dequeue_ns.get());
    if place.lane != Lane::Ahead {
        let queue = place.lane.in_state(state);
        queue.update(|queue| queue.leave(now_ns, sojourn_ns, place.position, wire_len));
    }
    let updated_ns = state.updated_ns.get();
    if now_ns.wrapping_sub(updated_ns) < aqm.update_ns {
        return None;
    }
    state.updated_ns.set(now_ns);
    // A queue that this frame has just emptied may still be slow to serve.
    let own_ns = match place.lane {
        Lane::Classic | Lane::L4s => sojourn_ns,
        Lane::Ahead | Lane::Sockets => 0,
    };
    let delay_ns = own_ns
        .max(classic.get().delay_ns(now_ns))
        .max(l4s.get().delay_ns(now_ns))
        .saturating_sub(allowance_ns(port, state));
    let busy_until_ns = last_dequeue_ns.max(updated_ns) + own_ns;
    Some(Sample {
        now_ns,
        delay_ns,
        idle_ns: now_ns.saturating_sub(busy_until_ns + aqm.update_ns),
    })
}

impl Place {
    /// What the frame meets as it leaves.
    #[inline(always)]
    pub fn congestion(&self, aqm: &Aqm, state: &Shared<QueueState>, sojourn_ns: u64) -> Congestion {
        let base = match self.lane {
            // The controller does not see these, yet their sender may answer marks.
            Lane::Sockets if sojourn_ns > aqm.target_ns => aqm.most_without_overload() / 2,
            Lane::Sockets => 0,
            _ => aqm.base(state.probability.get()),
        };
        Congestion {
            base,
            delay_ns: sojourn_ns,
            weight: self.weight,
            queue: self.queue,
        }
    }

    /// What is done to it then.
    #[inline(always)]
    pub fn signal(
        &self,
        aqm: &Aqm,
        congestion: &Congestion,
        codepoint: Queue,
        is_markable: bool,
        draw: u32,
    ) -> Signal {
        if is_markable {
            congestion.mark(aqm, codepoint, draw)
        } else if self.drop_is_due && u64::from(draw) < congestion.classic(aqm).min(CERTAIN / 2) {
            Signal::Drop
        } else {
            Signal::Nothing
        }
    }
}

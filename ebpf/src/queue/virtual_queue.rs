//! The virtual queue: a model of the link. Nothing waits in it.
//!
//! The model is the time at which that link would fall idle, once for all traffic and once for L4S,
//! which has priority. Each CPU adds its packets in batches.

use ecnctl_common::aqm::{Aqm, CERTAIN, Load};
use ecnctl_common::counters::Counters;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::histogram;
use ecnctl_common::queue::{Queue, QueueState, VirtualShare, VirtualView};
use ecnctl_common::tables::{Port, Tables};

use super::controller::{Sample, update_controller};
use super::packet::{count_forwarded, is_markable, is_pcn, pick, queue_of};
use super::protect::Arrival;
use super::signal::{Congestion, Drops, draw_below, likeliest, signal_congestion};
use crate::helper::{jiffies, now_ns};
use crate::skb::Skb;
use crate::{atomic, maps};

/// The top score fades over 2²⁹ ns of the link's time, which is half a second. Flows take turns
/// within the round trip of a deep queue, so a shorter memory would compare each with itself.
const FADE_SHIFT: u32 = 29;

/// Returns whether the packet survives.
#[inline(always)]
pub fn admit(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> bool {
    let bytes = port.aqm.cost.of(skb.wire_len().into(), skb.packets());
    if is_due(&counters.share, port.aqm.time_for(bytes)) {
        settle_virtual_queue(skb, port, tables, counters);
    }
    if counters.share.is_busy != 0 {
        return admit_to_busy_queue(skb, frame, port, tables, counters) != 0;
    }
    let queue = queue_of(frame, port, tables);
    pick(&mut counters.queues, queue).arrived += skb.packets();
    forward(skb, bytes, queue, queue == Queue::L4s, port, counters);
    true
}

/// Whether this CPU must settle up before a packet of this cost.
#[inline(always)]
fn is_due(share: &VirtualShare, cost_ns: u64) -> bool {
    share.owed_ns[0] + share.dropped_ns + cost_ns >= VirtualShare::QUANTUM_NS
        || match share.jiffies {
            0 => now_ns().wrapping_sub(share.settled_ns) >= VirtualShare::QUANTUM_NS,
            settled => jiffies() != settled,
        }
}

#[inline(always)]
fn forward(
    skb: Skb,
    bytes: u64,
    queue: Queue,
    is_in_second_model: bool,
    port: &Port,
    counters: &mut Counters,
) {
    counters.share.owed_ns[0] += port.aqm.time_for(bytes);
    if is_in_second_model {
        counters.share.owed_ns[1] += ecnctl_common::aqm::time_for(bytes, port.aqm.second_byte_time);
    }
    let view = *pick(&mut counters.share.views, queue);
    let queue = pick(&mut counters.queues, queue);
    count_forwarded(
        queue,
        skb.packets(),
        skb.wire_len(),
        view.delay_ns,
        view.bucket as usize,
    );
}

subprogram! {
    /// Returns whether the packet survives.
    fn admit_to_busy_queue(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &mut Counters) -> u32 {
        let Some(state) = maps::queue_state(port) else { return 1 };
        let (aqm, now) = (&port.aqm, counters.share.settled_ns);
        let bytes = aqm.cost.of(skb.wire_len().into(), skb.packets());
        let mut arrival = Arrival::new(now, bytes, counters.share.views[1].delay_ns, queue_of(frame, port, tables));
        if port.protection.is_on() && !is_pcn(frame, tables) {
            arrival.protect(skb, frame, port, state);
            arrival.report(skb, counters.share.views[0].chance | counters.share.views[1].chance != 0, port, tables, counters);
            // A flow that gets no marks takes what a marked one gives up, so it counts double.
            counters.share.score = arrival.score << u32::from(!carries_a_mark(&arrival, frame));
        }
        let queue = arrival.queue;
        pick(&mut counters.queues, queue).arrived += skb.packets();

        let with_socket = aqm.marks_only != 0 && skb.has_socket();
        if aqm.marks_only != 0 || aqm.dualpi2 == 0 {
            let [forwarded, local] = &mut counters.share.offered_ns;
            *(if with_socket { local } else { forwarded }) += aqm.time_for(bytes);
        }
        // Where flows are not told apart, any frame that is not IP, TRILL or MPLS may be link control.
        let is_exempt = match port.protection.is_on() {
            true => arrival.is_spared && !arrival.is_ecn_capable(),
            false => !frame.is_trill() && frame.payload == Payload::Other,
        };
        let drops = match (arrival.is_spared, aqm.marks_only != 0) {
            (false, false) if arrival.escapes_overload(port) => Drops::Unmarkable,
            (false, false) => Drops::Any,
            (false, true) if floods_real_queue(with_socket, aqm, &counters.share, state) => Drops::Certain,
            _ => Drops::None,
        };
        let share = &mut counters.share;
        let view = *pick(&mut share.views, queue);
        let chance = if drops == Drops::Certain { CERTAIN } else { view.chance };
        if !is_exempt && let Some(draw) = draw_below(chance) {
            let congestion = Congestion {
                base: share.probability,
                load: Load { delay_ns: view.delay_ns, unmarkable_ns: share.views[1].delay_ns, is_standing: state.is_standing() },
                sojourn_ns: view.delay_ns,
                draw,
                queue,
                drops,
                marks: aqm.marks_only == 0 || gains_by_a_mark(&arrival, frame, port, state),
            };
            if signal_congestion(skb, frame, &congestion, port, counters) == 0 {
                counters.share.dropped_ns += aqm.time_for(bytes);
                return 0;
            }
        }
        let is_in_second_model = match aqm.dualpi2 {
            0 => !is_markable(skb, frame, port, tables),
            _ => queue == Queue::L4s,
        };
        forward(skb, bytes, queue, is_in_second_model, port, counters);
        1
    }
}

/// Where nothing is dropped, flows that ignore marks keep the model full. Marks are then only for
/// flows that send nearly as much as any other, and only where they will not end as drops.
#[inline(always)]
fn gains_by_a_mark(arrival: &Arrival, frame: &Frame, port: &Port, state: &QueueState) -> bool {
    // A score is uncertain by the two frames that TCP sends at once.
    let score = arrival.score + 2 * port.protection.frame_bytes;
    carries_a_mark(arrival, frame) && score >= state.top_score * 3 / 4
}

#[inline(always)]
fn carries_a_mark(arrival: &Arrival, frame: &Frame) -> bool {
    arrival.is_ecn_capable() || (arrival.flow.family == 0 && frame.payload == Payload::Mpls)
}

/// Whether the real queue is overflowing. Then it would drop this packet or a light flow's. Only
/// local senders' own flood counts against them, since a drop would turn one that blocks into one.
#[inline(always)]
fn floods_real_queue(
    with_socket: bool,
    aqm: &Aqm,
    share: &VirtualShare,
    state: &QueueState,
) -> bool {
    let ([forwarded, local], now) = (state.floods, share.settled_ns);
    share.views[0].delay_ns > aqm.flood_ns
        && (local.is_evident_with_sockets(aqm, now)
            || (!with_socket && forwarded.is_evident(aqm, now)))
}

subprogram! {
    /// Adds what this CPU has sent to the model, and takes a fresh view of it.
    fn settle_virtual_queue(skb: Skb, port: &Port, tables: &Tables, counters: &mut Counters) {
        let Some(state) = maps::queue_state(port) else { return };
        let (aqm, now) = (&port.aqm, now_ns());
        let (sent_ns, mut owed) = (counters.share.settled_ns, counters.share.owed_ns);
        if counters.share.is_busy != 0 {
            settle_load(aqm, &counters.share, state, now);
            if aqm.marks_only != 0 && state.overload.is_active(now) {
                // At the link's full rate, a real queue that a flood has filled would stay full.
                owed[0] += owed[0] / 32;
            }
        }
        let limit = now + aqm.limit_ns;
        if occupy(&mut state.busy_until_ns[0], sent_ns, owed[0], limit) {
            state.busy_since_ns = sent_ns;
        }
        if occupy(&mut state.busy_until_ns[1], sent_ns, owed[1], limit) {
            state.second_busy_since_ns = sent_ns;
        }

        let busy_until = atomic::load(&state.busy_until_ns[0]);
        let delay = busy_until.saturating_sub(now);
        let second_delay = atomic::load(&state.busy_until_ns[1]).saturating_sub(now);
        let busy_ns = |delay, since_ns| if delay == 0 { 0 } else { 1 + now.saturating_sub(since_ns) };
        let busy_ns = busy_ns(delay, state.busy_since_ns).max(busy_ns(second_delay, state.second_busy_since_ns));
        // A burst is over before this has passed, however long a queue it makes.
        let is_standing = busy_ns > aqm.burst_ns;

        let updated = atomic::load(&state.updated_ns);
        if now.saturating_sub(updated) >= aqm.update_ns && atomic::replace(&mut state.updated_ns, updated, now) {
            let idle_ns = now.saturating_sub(busy_until.max(updated));
            let sample = Sample { now_ns: now, delay_ns: if is_standing { delay } else { 0 }, idle_ns };
            update_controller(skb, &sample, port, tables, counters);
        }

        // Classic senders need a real queue to keep the link full after a mark.
        let base = if aqm.marks_only != 0 && delay < aqm.target_ns { 0 } else { aqm.base(state.probability) };
        let is_signalling = aqm.pinned != 0 || is_standing;
        let share = &mut counters.share;
        let [classic, l4s] = &mut share.views;
        for (view, delay_ns, queue) in [(classic, delay, Queue::Classic), (l4s, second_delay, Queue::L4s)] {
            *view = VirtualView {
                delay_ns,
                bucket: histogram::bucket(delay_ns) as u64,
                chance: if is_signalling { likeliest(port, base, delay_ns, queue) } else { 0 },
            };
        }
        // The exact clock is a third of a packet's cost. On an idle link there is no news to miss, and a CPU
        // that fills a good part of the link settles often anyway, for what it owes.
        let is_prompt = now.wrapping_sub(sent_ns) <= 8 * owed[0].min(VirtualShare::QUANTUM_NS);
        share.jiffies = if busy_ns == 0 || is_prompt { jiffies() } else { 0 };
        // Flows are known before the first signal.
        share.is_busy = (is_signalling || busy_ns > aqm.burst_ns / 4).into();
        (share.settled_ns, share.probability) = (now, base);
        (share.owed_ns, share.offered_ns, share.dropped_ns) = ([0; 2], [0; 2], 0);
    }
}

#[inline(always)]
fn settle_load(aqm: &Aqm, share: &VirtualShare, state: &mut QueueState, now_ns: u64) {
    let [forwarded, local] = &mut state.floods;
    if share.offered_ns[0] != 0 {
        forwarded.add(aqm, now_ns, share.offered_ns[0]);
    }
    if share.offered_ns[1] != 0 {
        local.add_from_socket(aqm, now_ns, share.offered_ns[1]);
    }
    let sent_ns = (share.owed_ns[0] + share.dropped_ns).min(1 << FADE_SHIFT);
    let faded = state.top_score - ((state.top_score * sent_ns) >> FADE_SHIFT);
    state.top_score = faded.max(share.score);
}

/// Adds `cost_ns` of sending that began at `sent_ns`. Returns whether the link was idle then.
#[inline(always)]
fn occupy(busy_until: &mut u64, sent_ns: u64, cost_ns: u64, limit_ns: u64) -> bool {
    let until = atomic::load(busy_until);
    if cost_ns == 0 || until > limit_ns {
        return false;
    }
    // If this loses a race, another CPU has just made the link busy, and the cost goes on top.
    if until < sent_ns && atomic::replace(busy_until, until, sent_ns + cost_ns) {
        return true;
    }
    atomic::add(busy_until, cost_ns);
    false
}

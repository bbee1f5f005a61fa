//! The virtual queue: a model of the link. Nothing waits in it.
//!
//! The model is the time at which that link would fall idle, once for all traffic and once for L4S,
//! which has priority. Each CPU keeps a view of it, and adds its packets in batches.

use super::controller::{Sample, is_standing};
use super::records::{Records, Table};
use super::rule::{Rule, Weight};
use super::signal::Congestion;
use super::tuning::{DRAINING_PART, QUANTUM_NS};
use super::{Answer, Packet, pick};
use crate::aqm::{Aqm, Load, Signal, time_for};
use crate::queue::{Queue, QueueState, VirtualShare};
use crate::shared::Shared;
use crate::tables::Port;
use crate::{histogram, token_bucket};

/// Whether this CPU must [`settle`] and [`look`] before a packet of this many bytes. It reads the
/// cheaper clock where that will do.
#[inline(always)]
pub fn is_due(
    aqm: &Aqm,
    share: &Shared<VirtualShare>,
    bytes: u64,
    now_ns: impl FnOnce() -> u64,
    jiffies: impl FnOnce() -> u64,
) -> bool {
    share.owed_ns[0].get() + share.dropped_ns.get() + aqm.time_for(bytes) >= QUANTUM_NS
        || match share.jiffies.get() {
            0 => now_ns().wrapping_sub(share.settled_ns.get()) >= QUANTUM_NS,
            settled => jiffies() != settled,
        }
}

/// Adds a packet that is sent on. While the model is not busy, nothing else happens to it.
#[inline(always)]
pub fn forward(aqm: &Aqm, share: &Shared<VirtualShare>, bytes: u64, is_in_second_model: bool) {
    share.owed_ns[0].add(aqm.time_for(bytes));
    if is_in_second_model {
        share.owed_ns[1].add(time_for(bytes, aqm.second_byte_time));
    }
}

/// Whether a packet that finds the model busy must [`arrive`]. Plain DualPI2 need not look at one
/// whose draw rules out a signal.
#[inline(always)]
pub fn concerns(port: &Port, share: &Shared<VirtualShare>, draw: u32) -> bool {
    let [classic, l4s] = &*share.views;
    port.protection.is_on()
        || port.aqm.dualpi2 == 0
        || u64::from(draw) < classic.chance.get().max(l4s.chance.get())
}

/// Decides the fate of a packet that finds the model busy.
#[inline(always)]
pub fn arrive(
    port: &Port,
    state: &Shared<QueueState>,
    share: &Shared<VirtualShare>,
    table: &impl Table,
    packet: &Packet,
    answer: &mut Answer,
) {
    let (aqm, now_ns, bytes) = (&port.aqm, share.settled_ns.get(), packet.bytes.into());
    let [all, second] = &*share.views;
    *answer = Answer::plain(packet);
    answer.is_congested = all.chance.get() | second.chance.get() != 0;
    if let Some(records) = Records::of(table, &port.protection, packet, now_ns) {
        let rule = Rule {
            port,
            sharing: &state.sharing,
            sums: &share.sums,
            records,
            packet,
            now_ns,
        };
        rule.weigh(second.delay_ns.get(), answer);
        answer.signal = signal(port, state, share, packet, answer);
        rule.conclude(answer);
    } else {
        answer.signal = signal(port, state, share, packet, answer);
    }

    if aqm.marks_only != 0 || aqm.dualpi2 == 0 {
        let [forwarded, local] = &*share.offered_ns;
        (if packet.has_socket { local } else { forwarded }).add(aqm.time_for(bytes));
    }
    if answer.signal == Signal::Drop {
        share.dropped_ns.add(aqm.time_for(bytes));
    } else if aqm.dualpi2 == 0 {
        forward(aqm, share, bytes, !packet.is_markable);
    } else {
        forward(aqm, share, bytes, answer.queue == Queue::L4s);
    }
}

#[inline(always)]
fn signal(
    port: &Port,
    state: &Shared<QueueState>,
    share: &Shared<VirtualShare>,
    packet: &Packet,
    answer: &Answer,
) -> Signal {
    let (aqm, view) = (&port.aqm, pick(&share.views, answer.queue));
    let congestion = Congestion {
        base: share.probability.get(),
        delay_ns: view.delay_ns.get(),
        weight: answer.weight,
        queue: answer.queue,
    };
    let is_refused = if aqm.marks_only != 0 {
        answer.weight != Weight::NONE && overflows(aqm, state, share, packet.has_socket)
    } else {
        answer.is_congested && congestion.is_refused(port)
    };
    if is_refused {
        return Signal::Drop;
    }
    if u64::from(packet.draw) >= answer.weight.times(view.chance.get()) {
        return Signal::Nothing;
    }
    let load = Load {
        delay_ns: congestion.delay_ns,
        unmarkable_ns: share.views[1].delay_ns.get(),
        is_standing: is_standing(port, state),
    };
    if aqm.marks_only == 0 && congestion.drops(aqm, &load, packet.is_markable, packet.draw) {
        Signal::Drop
    } else if packet.is_markable && (aqm.marks_only == 0 || packet.carries_a_mark) {
        congestion.mark(aqm, packet.queue, packet.draw)
    } else {
        Signal::Nothing
    }
}

/// Whether a flood overflows the real queue, which would then drop this packet or a light flow's.
/// Only local senders' own flood counts against them, since a drop turns one that blocks into one.
#[inline(always)]
fn overflows(
    aqm: &Aqm,
    state: &Shared<QueueState>,
    share: &Shared<VirtualShare>,
    has_socket: bool,
) -> bool {
    let ([forwarded, local], now_ns) = (&*state.floods, share.settled_ns.get());
    share.views[0].delay_ns.get() > aqm.flood_ns
        && (local.get().is_evident_with_sockets(aqm, now_ns)
            || (!has_socket && forwarded.get().is_evident(aqm, now_ns)))
}

/// Adds what this CPU has sent to the model. Gives a sample for the controller, when one is due.
#[inline(always)]
pub fn settle(
    port: &Port,
    state: &Shared<QueueState>,
    share: &Shared<VirtualShare>,
    now_ns: u64,
) -> Option<Sample> {
    let (aqm, sent_ns) = (&port.aqm, share.settled_ns.get());
    let [mut owed_ns, second_owed_ns] = share.owed_ns.get();
    if share.is_busy.get() != 0 {
        settle_load(aqm, state, share, now_ns);
        if aqm.marks_only != 0 && state.overload.get().is_active(now_ns) {
            owed_ns += owed_ns / DRAINING_PART;
        }
    }
    let occupy = |until_ns: &Shared<u64>, since_ns: &Shared<u64>, cost_ns| {
        if cost_ns != 0 && until_ns.get() <= now_ns + aqm.limit_ns {
            if until_ns.get() < sent_ns {
                since_ns.set(sent_ns);
            }
            token_bucket::spend(until_ns, sent_ns, cost_ns);
        }
    };
    let [all, second] = &*state.busy_until_ns;
    occupy(all, &state.busy_since_ns, owed_ns);
    occupy(second, &state.second_busy_since_ns, second_owed_ns);

    let updated_ns = state.updated_ns.get();
    if now_ns.saturating_sub(updated_ns) < aqm.update_ns
        || !state.updated_ns.replace(updated_ns, now_ns)
    {
        return None;
    }
    let stands = is_no_burst(aqm, state, busy_ns(state, now_ns), now_ns);
    Some(Sample {
        now_ns,
        delay_ns: u64::from(stands) * all.get().saturating_sub(now_ns),
        idle_ns: now_ns.saturating_sub(all.get().max(updated_ns)),
    })
}

#[inline(always)]
fn settle_load(aqm: &Aqm, state: &Shared<QueueState>, share: &Shared<VirtualShare>, now_ns: u64) {
    let [forwarded_ns, local_ns] = share.offered_ns.get();
    if forwarded_ns != 0 {
        state.floods[0].update(|flood| flood.add(aqm, now_ns, forwarded_ns));
    }
    if local_ns != 0 {
        state.floods[1].update(|flood| flood.add_from_socket(aqm, now_ns, local_ns));
    }
    let (own, seen) = (share.sums.get(), share.seen_sums.get());
    state.sharing.sums.update(|sums| {
        sums.scores += own.scores.saturating_sub(seen.scores);
        sums.squares = (sums.squares).saturating_add(own.squares.saturating_sub(seen.squares));
    });
}

/// For how long either model has been busy, or zero.
#[inline(always)]
fn busy_ns(state: &Shared<QueueState>, now_ns: u64) -> u64 {
    let span = |until_ns: &Shared<u64>, since_ns: &Shared<u64>| {
        u64::from(until_ns.get() > now_ns) * (1 + now_ns.saturating_sub(since_ns.get()))
    };
    let [all, second] = &*state.busy_until_ns;
    span(all, &state.busy_since_ns).max(span(second, &state.second_busy_since_ns))
}

/// A burst is over before `burst_ns` has passed, however long a queue it makes. A flood must not get
/// that grace anew whenever its drops have emptied the model.
#[inline(always)]
fn is_no_burst(aqm: &Aqm, state: &Shared<QueueState>, busy_ns: u64, now_ns: u64) -> bool {
    busy_ns > aqm.burst_ns || (busy_ns != 0 && state.overload.get().is_active(now_ns))
}

/// Takes a fresh view of the model, and starts the next batch.
#[inline(always)]
pub fn look(
    port: &Port,
    state: &Shared<QueueState>,
    share: &Shared<VirtualShare>,
    now_ns: u64,
    jiffies: impl FnOnce() -> u64,
) {
    let (aqm, busy_ns) = (&port.aqm, busy_ns(state, now_ns));
    let is_signalling = aqm.pinned != 0 || is_no_burst(aqm, state, busy_ns, now_ns);
    let delay_ns = |queue| {
        state.busy_until_ns[queue as usize]
            .get()
            .saturating_sub(now_ns)
    };
    // Classic senders need a real queue to keep the link full after a mark.
    let is_short = aqm.marks_only != 0 && delay_ns(Queue::Classic) < aqm.target_ns;
    let base = u64::from(!is_short) * aqm.base(state.probability.get());
    for queue in Queue::ALL {
        let congestion = Congestion {
            base,
            delay_ns: delay_ns(queue),
            weight: Weight::ONE,
            queue,
        };
        let view = &share.views[queue as usize];
        view.delay_ns.set(congestion.delay_ns);
        (view.bucket).set(histogram::bucket(congestion.delay_ns) as u64);
        (view.chance).set(if is_signalling {
            congestion.likeliest(port)
        } else {
            0
        });
    }
    // Flows are known before the first signal, also those that send in bursts.
    let is_busy = is_signalling || busy_ns.max(delay_ns(Queue::Classic)) > aqm.burst_ns / 4;
    if is_busy && port.protection.is_on() {
        state.sharing.fade(&port.protection, now_ns);
        let sums = state.sharing.sums.get();
        share.sums.set(sums);
        share.seen_sums.set(sums);
    }
    // The exact clock is a third of a packet's cost. On an idle link there is no news to miss, and
    // a CPU that fills a good part of the link settles often anyway, for what it owes.
    let is_prompt =
        now_ns.wrapping_sub(share.settled_ns.get()) <= 8 * share.owed_ns[0].get().min(QUANTUM_NS);
    (share.jiffies).set(if busy_ns == 0 || is_prompt {
        jiffies()
    } else {
        0
    });
    share.is_busy.set(is_busy.into());
    share.settled_ns.set(now_ns);
    share.probability.set(base);
    share.owed_ns.set([0; 2]);
    share.offered_ns.set([0; 2]);
    share.dropped_ns.set(0);
}

//! The virtual queue: a model of a link a little slower than the real one. Nothing waits in it.
//!
//! The model is the time at which that link would fall idle, once for all traffic and once for L4S,
//! which has priority. Each CPU adds its packets in batches.

use ecnctl_common::aqm::CERTAIN;
use ecnctl_common::counters::Counters;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::histogram;
use ecnctl_common::queue::{Queue, VirtualShare, VirtualView};
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic;

use super::{Sample, Trial, count_forwarded, draw_lot, is_pcn, pick, update_probability};
use crate::helper::{coarse_now_ns, now_ns};
use crate::skb::Skb;
use crate::{atomic, maps};

/// Returns whether the packet survives.
#[inline(always)]
pub fn admit(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> bool {
    let packets = skb.packets();
    let cost = port
        .aqm
        .time_for(u64::from(skb.wire_len()) + packets * u64::from(port.aqm.overhead));
    if is_due(&counters.share, cost) {
        settle_virtual_queue(skb, port, tables, counters);
    }
    let is_pcn = is_pcn(frame, tables);
    let queue = if is_pcn {
        Queue::Classic
    } else {
        traffic::queue_of(frame, port, &tables.marking)
    };
    pick(&mut counters.queues, queue).arrived += packets;

    let view = *pick(&mut counters.share.views, queue);
    if let draw @ ..CERTAIN = draw_lot(view.chance)
        && !is_pcn
    {
        counters.share.draw = draw;
        if judge_virtual(skb, frame, port, tables, counters) == 0 {
            return false;
        }
    }
    counters.share.owed_ns[0] += cost;
    if queue == Queue::L4s {
        counters.share.owed_ns[1] += cost;
    }
    count_forwarded(
        skb,
        pick(&mut counters.queues, queue),
        packets,
        view.delay_ns,
        view.bucket as usize,
    );
    true
}

/// Whether this CPU must settle up before a packet of this cost.
#[inline(always)]
fn is_due(share: &VirtualShare, cost_ns: u64) -> bool {
    share.owed_ns[0] + cost_ns >= VirtualShare::QUANTUM_NS
        || match share.tick_ns {
            0 => now_ns().wrapping_sub(share.settled_ns) >= VirtualShare::QUANTUM_NS,
            tick_ns => coarse_now_ns() != tick_ns,
        }
}

subprogram! {
    /// Returns whether the packet survives.
    fn judge_virtual(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &mut Counters) -> u32 {
        // ARP and the like answer no signal, and the real queue has room for them.
        if !frame.is_trill() && frame.payload == Payload::Other {
            return 1;
        }
        let queue = traffic::queue_of(frame, port, &tables.marking);
        let delay_ns = pick(&mut counters.share.views, queue).delay_ns;
        let (base, draw) = (counters.share.probability, counters.share.draw as u32);
        let trial = Trial { port, base, delay_ns, draw, queue, may_drop: true, may_mark: true };
        trial.judge(skb, frame, tables, counters).into()
    }
}

subprogram! {
    /// Adds what this CPU has sent to the model, and takes a fresh view of it.
    fn settle_virtual_queue(skb: Skb, port: &Port, tables: &Tables, counters: &mut Counters) {
        let Some(state) = maps::queue_state(port) else { return };
        let (aqm, now) = (&port.aqm, now_ns());
        let (sent_ns, owed) = (counters.share.settled_ns, counters.share.owed_ns);
        let limit = now + aqm.limit_ns;
        if occupy(&mut state.busy_until_ns[0], sent_ns, owed[0], limit) {
            state.busy_since_ns = sent_ns;
        }
        occupy(&mut state.busy_until_ns[1], sent_ns, owed[1], limit);

        let busy_until = atomic::load(&state.busy_until_ns[0]);
        let delay = busy_until.saturating_sub(now);
        let l4s_delay = atomic::load(&state.busy_until_ns[1]).saturating_sub(now);
        // A burst is over before this has passed, however long a queue it makes.
        let is_standing = delay != 0 && now.saturating_sub(state.busy_since_ns) >= aqm.burst_ns;

        let updated = atomic::load(&state.updated_ns);
        if aqm.dualpi2 != 0
            && now.saturating_sub(updated) >= aqm.update_ns
            && atomic::replace(&mut state.updated_ns, updated, now)
        {
            let idle_ns = now.saturating_sub(busy_until.max(updated));
            let sample = Sample { now_ns: now, delay_ns: if is_standing { delay } else { 0 }, idle_ns };
            update_probability(skb, &sample, port, tables, counters);
        }

        let base = aqm.base(state.probability);
        let is_signalling = aqm.pinned != 0 || is_standing;
        let view = |delay_ns, queue| VirtualView {
            delay_ns,
            bucket: histogram::bucket(delay_ns) as u64,
            chance: if is_signalling { aqm.chance(base, delay_ns, queue) } else { 0 },
        };
        let views = [view(delay, Queue::Classic), view(l4s_delay, Queue::L4s)];
        // The exact clock is a third of a packet's cost. On an idle link there is no news to miss, and a CPU
        // that fills a good part of the link settles often anyway, for what it owes.
        let is_prompt = now.wrapping_sub(sent_ns) <= 8 * owed[0].min(VirtualShare::QUANTUM_NS);
        let tick_ns = if delay == 0 || is_prompt { coarse_now_ns() } else { 0 };
        counters.share = VirtualShare { settled_ns: now, tick_ns, owed_ns: [0; 2], views, probability: base, draw: 0 };
    }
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

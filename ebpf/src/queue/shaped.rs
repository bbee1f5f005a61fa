//! The shaped queue: packets wait in two real queues on an ifb device.
//!
//! ```text
//! egress hook ─ other filters ─ divert ─▶ ifb: enqueue ─ HTB ─┐
//!   ┌─────────────────────────────────────────────────────────┘
//!   └▶ egress hook again: dequeue ─ rejoin ─▶ the interface's own qdisc
//! ```
//!
//! Marks are decided at dequeue, on the true sojourn time. Drops are decided at enqueue where they
//! can be: by dequeue the packet has used its share of the rate, so dropping it frees nothing.

use aya_ebpf::bindings::{TC_ACT_OK, TC_ACT_SHOT};
use ecnctl_common::aqm::CERTAIN;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{Frame, MAX_HEADERS_LEN};
use ecnctl_common::histogram;
use ecnctl_common::queue::Queue;
use ecnctl_common::state::FIRST_QUEUE_CLASS;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic;

use super::{Sample, Trial, count_forwarded, draw_lot, is_pcn, pick, update_probability};
use crate::helper::now_ns;
use crate::maps::{self, Attached, count};
use crate::skb::Skb;

/// A filter with an action answers with one of these.
const MATCH: i32 = -1;
const NO_MATCH: i32 = 0;

/// The time of enqueue, with what enqueue decided in its two lowest bits.
#[derive(Clone, Copy)]
struct Stamp(u64);

impl Stamp {
    const L4S: u64 = 1;
    const DROP_IS_DUE: u64 = 2;

    fn time_ns(self) -> u64 {
        self.0 & !(Self::L4S | Self::DROP_IS_DUE)
    }

    fn queue(self) -> Queue {
        if self.0 & Self::L4S == 0 {
            Queue::Classic
        } else {
            Queue::L4s
        }
    }
}

#[inline(always)]
pub fn has_waited(skb: Skb, port: &Port) -> bool {
    port.ifb != 0 && skb.ingress_ifindex() == port.ifb
}

/// The last filter. Its action sends the packet to the ifb.
#[inline(always)]
pub fn divert(skb: Skb) -> i32 {
    let Some(Attached { port, counters, .. }) = maps::attached(skb.ifindex()) else {
        return NO_MATCH;
    };
    if port.queue != Port::QUEUE_SHAPED {
        return NO_MATCH;
    }
    // The link keeps working if someone deletes the ifb or raises the MTU.
    if has_waited(skb, port) || (skb.mtu_of(port.ifb).is_some() && fits_queue(skb, port)) {
        return MATCH;
    }
    count(skb, counters, Counter::QueueBypassed);
    NO_MATCH
}

#[inline(always)]
fn fits_queue(skb: Skb, port: &Port) -> bool {
    let longest = if skb.gso_size() == 0 {
        skb.len()
    } else {
        skb.gso_size() + MAX_HEADERS_LEN as u32
    };
    longest <= port.max_queued_frame
}

/// The filter right after the egress program. The kernel skips the first action that a packet
/// meets on its way back from an ifb, and ends the chain there. This offers it one of ours, so that
/// no other filter sees the packet twice and the skip does not cross a veth.
#[inline(always)]
pub fn rejoin(skb: Skb) -> i32 {
    if skb.ingress_ifindex() == 0 {
        return NO_MATCH;
    }
    let port = maps::tables().and_then(|tables| tables.port(skb.ifindex()));
    if port.is_some_and(|port| has_waited(skb, port)) {
        MATCH
    } else {
        NO_MATCH
    }
}

/// The classifier of the ifb's scheduler, which runs under that qdisc's lock.
#[inline(always)]
pub fn enqueue(skb: Skb) -> i32 {
    let Some(Attached {
        tables,
        port,
        counters,
    }) = maps::attached(skb.ingress_ifindex())
    else {
        skb.set_class(FIRST_QUEUE_CLASS);
        return TC_ACT_OK;
    };
    let Some(state) = maps::queue_state(port) else {
        return TC_ACT_OK;
    };
    let mut frame = Frame::default();
    skb.describe_quickly(&mut frame);
    let is_pcn = is_pcn(&frame, tables);
    let queue = if is_pcn {
        Queue::Classic
    } else {
        traffic::queue_of(&frame, port, &tables.marking)
    };
    pick(&mut counters.queues, queue).arrived += skb.packets();

    let (aqm, now) = (&port.aqm, now_ns());
    let base = aqm.base(state.probability);
    let backlog = state.shaped[0].backlog_bytes(now) + state.shaped[1].backlog_bytes(now);
    let delay_ns = aqm.time_for(backlog);
    let mut stamp = Stamp(Stamp(now).time_ns() | queue as u64);
    // Like Linux's DualPI2, it spares a queue of under two frames. That also lets packets through to
    // update the probability, however high it has been left.
    let is_spared = is_pcn || (aqm.pinned == 0 && backlog < 2 * u64::from(port.max_queued_frame));
    let chance = aqm.chance(base, delay_ns, Queue::Classic);
    if !is_spared && chance != 0 {
        if skb.gso_size() != 0 && aqm.dualpi2 != 0 && !aqm.is_overloaded(base) {
            // Each segment gets its own chance, lest one decision drop dozens.
            stamp.0 |= Stamp::DROP_IS_DUE;
        } else if let draw @ ..CERTAIN = draw_lot(chance) {
            let trial = Trial {
                port,
                base,
                delay_ns,
                draw: draw as u32,
                queue,
                may_drop: true,
                may_mark: false,
            };
            if !trial.judge(skb, &mut frame, tables, counters) {
                return TC_ACT_SHOT;
            }
        }
    }
    pick(&mut state.shaped, queue).note_enqueue(stamp.time_ns(), skb.wire_len().into());
    skb.set_timestamp(stamp.0);
    skb.set_class(FIRST_QUEUE_CLASS + queue as u16);
    TC_ACT_OK
}

/// The egress hook's second pass. The ifb runs it for one packet at a time.
#[inline(always)]
pub fn dequeue(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> bool {
    dequeue_packet(skb, frame, port, tables, counters) != 0
}

subprogram! {
    /// Returns whether the packet survives.
    #[feature = SHAPED]
    fn dequeue_packet(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &mut Counters) -> u32 {
        let stamp = Stamp(skb.timestamp());
        let Some(state) = maps::queue_state(port) else { return 1 };
        let (aqm, now, queue) = (&port.aqm, now_ns(), stamp.queue());
        // Without our classifier on the ifb, the stamp is someone else's or none.
        if stamp.time_ns().wrapping_sub(1) >= pick(&mut state.shaped, queue).last_stamp_ns {
            return 1;
        }
        // fq would take it for a departure time.
        skb.set_timestamp(0);

        let last_dequeue = state.shaped[0].last_dequeue_ns.max(state.shaped[1].last_dequeue_ns);
        let sojourn = now.saturating_sub(stamp.time_ns());
        pick(&mut state.shaped, queue).note_dequeue(now, stamp.time_ns(), skb.wire_len().into());
        if aqm.dualpi2 != 0 && now.wrapping_sub(state.updated_ns) >= aqm.update_ns {
            state.updated_ns = now;
            let delay_ns = sojourn.max(state.shaped[0].delay_ns(now)).max(state.shaped[1].delay_ns(now));
            let idle_ns = stamp.time_ns().saturating_sub(last_dequeue);
            update_probability(skb, &Sample { now_ns: now, delay_ns, idle_ns }, port, tables, counters);
        }

        let base = aqm.base(state.probability);
        let draw = draw_lot(aqm.chance(base, sojourn, queue));
        if draw < CERTAIN && !is_pcn(frame, tables) {
            let may_drop = stamp.0 & Stamp::DROP_IS_DUE != 0;
            let trial = Trial { port, base, delay_ns: sojourn, draw: draw as u32, queue, may_drop, may_mark: true };
            if !trial.judge(skb, frame, tables, counters) {
                return 0;
            }
        }
        count_forwarded(skb, pick(&mut counters.queues, queue), skb.packets(), sojourn, histogram::bucket(sojourn));
        1
    }
}

//! The shaped queue: the programs before and after its scheduler.
//!
//! Marks are decided at dequeue, on the true sojourn time. Drops are decided at enqueue where they
//! can be: by dequeue the packet has used its share of the rate, so dropping it frees nothing.

use aya_ebpf::bindings::{TC_ACT_OK, TC_ACT_REDIRECT, TC_ACT_SHOT, TC_ACT_STOLEN};
use ecnctl_common::aqm::Load;
use ecnctl_common::counters::{Codepoint, Counters};
use ecnctl_common::datagram::protocol;
use ecnctl_common::frame::{Frame, ethertype};
use ecnctl_common::queue::{Queue, QueueState};
use ecnctl_common::state::{FIRST_QUEUE_CLASS, LIGHT_CLASS, RAW_IP_PADDING, feature};
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::ticket::{self, Stage, Ticket, word};
use ecnctl_common::{bounds, histogram};

use super::controller::{Sample, update_controller};
use super::detour::{self, set_ticket};
use super::packet::{count_forwarded, is_markable, is_pcn, pick, queue_of};
use super::protect::Arrival;
use super::signal::{Congestion, Drops, draw_below, likeliest, signal_congestion};
use crate::edit::forget_receive_checksum;
use crate::features::enabled;
use crate::helper::now_ns;
use crate::maps::{self, Attached};
use crate::skb::Skb;
use crate::verdict::CONTINUE;

#[inline(always)]
fn queue_named_by(skb: Skb, ticket: Ticket) -> Option<Attached> {
    maps::attached_queue(skb.cb::<{ word::IFINDEX }>(), ticket.has(Ticket::DOWNLOAD))
}

/// The scheduler's classifier, which runs under that qdisc's lock.
#[inline(always)]
pub fn enqueue(skb: Skb) -> i32 {
    let ticket = detour::ticket(skb);
    // What the device sends of its own accord goes nowhere.
    if !ticket.is_at(Stage::Diverted) && !ticket.is_at(Stage::Probe) {
        return TC_ACT_STOLEN;
    }
    let Some(Attached {
        tables,
        port,
        counters,
    }) = queue_named_by(skb, ticket)
    else {
        return TC_ACT_OK;
    };
    let Some(state) = maps::queue_state(port) else {
        return TC_ACT_OK;
    };
    let (aqm, now, packets) = (&port.aqm, now_ns(), skb.packets());
    state.reached_ns = now;
    if ticket.is_at(Stage::Probe) {
        return TC_ACT_STOLEN;
    }
    state.reached += packets;

    let mut frame = Frame::default();
    skb.describe_on(port, RAW_IP_PADDING, &mut frame);
    let mut backlogs = state.backlogs(now);
    let backlog = backlogs[0] + backlogs[1];
    let bytes = aqm.cost.of(skb.wire_len().into(), packets);
    let queue = queue_of(&frame, port, tables);
    let mut arrival = Arrival::new(now, bytes, aqm.time_for(backlogs[1]), queue);
    // Like Linux's DualPI2, it drops nothing from a queue of under two frames. That also lets
    // packets through to update the probability, however high it has been left.
    let is_congested = aqm.pinned != 0 || backlog >= 2 * u64::from(port.max_queued_frame);
    if port.protection.is_on() && !is_pcn(&frame, tables) {
        arrival.protect(skb, &frame, port, state);
        arrival.report(skb, is_congested, port, tables, counters);
    }
    let queue = arrival.queue;
    pick(&mut counters.queues, queue).arrived += packets;

    let mut flags = queue as u32 * Ticket::L4S;
    if arrival.is_spared {
        flags |= u32::from(!arrival.is_ecn_capable()) * Ticket::UNMARKED;
    } else if port.protection.is_on()
        && queue == Queue::Classic
        && skb.ingress_ifindex() == 0
        && skb.has_socket_of(protocol::UDP)
        && state.held.join(
            now,
            skb.wire_len(),
            backlogs[0],
            state.overload.is_active(now),
        )
    {
        flags |= Ticket::HELD;
    } else {
        let base = aqm.base(state.probability);
        let load = Load {
            delay_ns: state.held.discount(now, aqm.time_for(backlog), backlog),
            unmarkable_ns: state.busy_until_ns[1].saturating_sub(now),
            is_standing: state.is_standing(),
        };
        if aqm.dualpi2 == 0 {
            state.floods[0].add(aqm, now, aqm.time_for(bytes));
        }
        let chance = if is_congested {
            aqm.classic(base, load.delay_ns)
        } else {
            0
        };
        if chance != 0 && skb.gso_size() != 0 && aqm.dualpi2 != 0 && !aqm.is_overloaded(base) {
            // Each segment gets its own chance, lest one decision drop dozens.
            flags |= Ticket::DROP_IS_DUE;
        } else if let Some(draw) = draw_below(chance) {
            let drops = if arrival.escapes_overload(port) {
                Drops::Unmarkable
            } else {
                Drops::Any
            };
            let congestion = Congestion {
                base,
                load,
                sojourn_ns: 0,
                draw,
                queue,
                drops,
                marks: false,
            };
            if signal_congestion(skb, &mut frame, &congestion, port, counters) == 0 {
                return TC_ACT_SHOT;
            }
        }
        if aqm.dualpi2 == 0 && !is_markable(skb, &frame, port, tables) {
            let ahead_ns = load.unmarkable_ns.min(aqm.limit_ns);
            state.busy_until_ns[1] = now + ahead_ns + aqm.time_for(bytes);
        }
    }

    if arrival.goes_ahead {
        flags |= Ticket::AHEAD;
        skb.set_class(LIGHT_CLASS);
    } else {
        let backlog = *pick(&mut backlogs, queue);
        let position = pick(&mut state.shaped, queue).join(now, skb.wire_len(), backlog);
        skb.set_cb::<{ word::POSITION }>(position);
        skb.set_class(FIRST_QUEUE_CLASS + queue as u16);
    }
    skb.set_cb::<{ word::STAMP }>(ticket::stamp(now));
    set_ticket(
        skb,
        ticket
            .at(Stage::Queued, flags)
            .with_codepoint(Codepoint::of(&frame)),
    );
    TC_ACT_OK
}

/// At the egress of the device under the queues. It runs for one packet of a queue at a time.
#[inline(always)]
pub fn dequeue(skb: Skb) -> i32 {
    let ticket = detour::ticket(skb);
    if !ticket.is_at(Stage::Queued) && !ticket.is_at(Stage::Diverted) {
        return TC_ACT_STOLEN;
    }
    if ticket.is_at(Stage::Queued)
        && let Some(Attached {
            tables,
            port,
            counters,
        }) = queue_named_by(skb, ticket)
        && let Some(state) = maps::queue_state(port)
        && !leave(skb, ticket, port, tables, state, counters)
    {
        return TC_ACT_SHOT;
    }
    if ticket.has(Ticket::DOWNLOAD) {
        // The macvlan has moved a VLAN tag into the frame, without adding it to the device's sum.
        if ethertype::is_tag(u16::from_be(skb.protocol() as u16)) {
            forget_receive_checksum(skb).ok();
        }
    } else if enabled(feature::USING_TC_INDEX) {
        skb.set_tc_index(TcIndex::default());
    }
    if ticket.has(Ticket::DOWNLOAD) && !ticket.has(Ticket::BEFORE_HOOK) {
        set_ticket(skb, Ticket(0));
        return CONTINUE;
    }
    detour::send_back(skb, ticket);
    TC_ACT_REDIRECT
}

/// Returns whether the packet survives.
#[inline(always)]
fn leave(
    skb: Skb,
    ticket: Ticket,
    port: &Port,
    tables: &Tables,
    state: &mut QueueState,
    counters: &mut Counters,
) -> bool {
    let (aqm, now, queue, packets) = (&port.aqm, now_ns(), ticket.queue(), skb.packets());
    let sojourn_ns = ticket::age_ns(skb.cb::<{ word::STAMP }>(), now);
    let last_dequeue = state.shaped[0]
        .last_dequeue_ns
        .max(state.shaped[1].last_dequeue_ns);
    if !ticket.has(Ticket::AHEAD) {
        let position = skb.cb::<{ word::POSITION }>();
        pick(&mut state.shaped, queue).leave(now, sojourn_ns, position, skb.wire_len());
    }
    if ticket.has(Ticket::HELD) {
        state.held.left = state.held.left.wrapping_add(skb.wire_len());
    }
    if now.wrapping_sub(state.updated_ns) >= aqm.update_ns {
        let delay_ns =
            queue_delay_ns(state, Queue::Classic, now).max(queue_delay_ns(state, Queue::L4s, now));
        // A queue that one packet has just emptied may still be slow to serve.
        let delay_ns = if ticket.has(Ticket::HELD) {
            delay_ns
        } else {
            delay_ns.max(signalled_ns(ticket, sojourn_ns, state, now))
        };
        let was_busy = last_dequeue.max(state.updated_ns) + sojourn_ns;
        state.updated_ns = now;
        let sample = Sample {
            now_ns: now,
            delay_ns,
            idle_ns: now.saturating_sub(was_busy + aqm.update_ns),
        };
        update_controller(skb, &sample, port, tables, counters);
    }

    let (mut base, mut codepoint) = (aqm.base(state.probability), ticket.codepoint());
    if ticket.has(Ticket::HELD) && sojourn_ns > aqm.target_ns {
        // The controller does not see these packets, yet their sender may answer marks.
        base = base.max(aqm.most_without_overload() / 2);
    }
    let delay_ns = signalled_ns(ticket, sojourn_ns, state, now);
    if !ticket.has(Ticket::UNMARKED)
        && let Some(draw) = draw_below(likeliest(port, base, delay_ns, queue))
    {
        let mut frame = Frame::default();
        skb.describe_on(port, RAW_IP_PADDING, &mut frame);
        let drops = if ticket.has(Ticket::DROP_IS_DUE) {
            Drops::Unmarkable
        } else {
            Drops::None
        };
        let congestion = Congestion {
            base,
            load: Load::default(),
            sojourn_ns: delay_ns,
            draw,
            queue,
            drops,
            marks: true,
        };
        if signal_congestion(skb, &mut frame, &congestion, port, counters) == 0 {
            return false;
        }
        codepoint = Codepoint::of(&frame);
    }
    let bytes = skb.wire_len() - packets as u32 * detour::padding(port);
    count_forwarded(
        pick(&mut counters.queues, queue),
        packets,
        bytes,
        sojourn_ns,
        histogram::bucket(sojourn_ns),
    );
    bounds::add(&mut counters.egress.codepoints, codepoint.0, packets);
    true
}

#[inline(always)]
fn queue_delay_ns(state: &mut QueueState, queue: Queue, now_ns: u64) -> u64 {
    let delay_ns = pick(&mut state.shaped, queue).delay_ns(now_ns);
    without_held(state, queue, delay_ns, now_ns)
}

#[inline(always)]
fn without_held(state: &QueueState, queue: Queue, delay_ns: u64, now_ns: u64) -> u64 {
    if queue == Queue::L4s || state.held.joined == state.held.left {
        return delay_ns;
    }
    state
        .held
        .discount(now_ns, delay_ns, state.shaped[0].backlog_bytes(now_ns))
}

/// The delay that a packet's mark follows. One that went ahead is marked like those that it passed.
#[inline(always)]
fn signalled_ns(ticket: Ticket, sojourn_ns: u64, state: &mut QueueState, now_ns: u64) -> u64 {
    if ticket.has(Ticket::AHEAD) {
        queue_delay_ns(state, ticket.queue(), now_ns)
    } else if ticket.has(Ticket::HELD) {
        sojourn_ns
    } else {
        without_held(state, ticket.queue(), sojourn_ns, now_ns)
    }
}

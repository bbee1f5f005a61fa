//! The shaped queue: the programs before and after its scheduler.

use aya_ebpf::bindings::{TC_ACT_OK, TC_ACT_REDIRECT, TC_ACT_SHOT, TC_ACT_STOLEN};
use ecnctl_common::aqm::Signal;
use ecnctl_common::counters::{Codepoint, Counters};
use ecnctl_common::datagram::protocol;
use ecnctl_common::discipline::pick;
use ecnctl_common::discipline::shaped::{self, Place};
use ecnctl_common::frame::{Frame, ethertype};
use ecnctl_common::histogram;
use ecnctl_common::queue::QueueState;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::{FIRST_QUEUE_CLASS, RAW_IP_PADDING, feature};
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::ticket::{self, Stage, Ticket, word};

use super::arrival::Arrival;
use super::controller::update_controller;
use super::detour::{self, set_ticket};
use super::packet::{count_forwarded, is_markable, queue_of};
use super::place;
use super::sample::{self, Fate};
use super::signal::Order;
use crate::edit::forget_receive_checksum;
use crate::features::enabled;
use crate::helper::{now_ns, random};
use crate::maps::{self, Attached, FlowRecords};
use crate::skb::Skb;

#[inline(always)]
fn queue_named_by(skb: Skb, ticket: Ticket) -> Option<Attached> {
    maps::attached_queue(skb.cb::<{ word::IFINDEX }>(), ticket.has(Ticket::DOWNLOAD))
}

/// The scheduler's classifier, which runs under that qdisc's lock.
#[inline(always)]
pub fn enqueue(skb: Skb) -> i32 {
    let ticket = detour::ticket(skb);
    // A probe goes nowhere, and nor does what the device sends of its own accord.
    if !ticket.is_at(Stage::Diverted) {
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
    let now = now_ns();
    state.reached_ns.set(now);
    state.reached.add(skb.packets());

    let mut frame = Frame::default();
    skb.describe_on(port, RAW_IP_PADDING, &mut frame);
    let mut arrival = Arrival::new(skb, &frame, port, tables, random());
    if port.protection.is_on() {
        arrival.identify(skb, &frame, port, state);
        arrival.packet.has_socket = skb.ingress_ifindex() == 0 && skb.has_socket_of(protocol::UDP);
    }
    let mut place = Place::default();
    arrive_in_shaper(&mut arrival, &mut place, port, state, now);
    arrival.report(skb, port, tables, counters);
    let order = Order {
        signal: arrival.answer.signal,
        queue: place.queue,
        is_markable: arrival.packet.is_markable,
    };
    if !order.carry_out(skb, &mut frame, tables, counters) {
        sample::offer(skb, port, Fate::new(place.queue, Signal::Drop));
        return TC_ACT_SHOT;
    }

    shaped::join(state, &mut place, skb.wire_len(), now);
    let flags = place::write(skb, &place);
    skb.set_class(FIRST_QUEUE_CLASS + place.lane as u16);
    skb.set_cb::<{ word::STAMP }>(ticket::stamp(now));
    set_ticket(
        skb,
        ticket
            .at(Stage::Queued, flags)
            .with_codepoint(Codepoint::of(&frame)),
    );
    TC_ACT_OK
}

subprogram! {
    fn arrive_in_shaper(arrival: &mut Arrival, place: &mut Place, port: &Port, state: &Shared<QueueState>, now_ns: u64) {
        *place = shaped::arrive(port, state, &FlowRecords, &arrival.packet, now_ns, &mut arrival.answer);
    }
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
    state: &Shared<QueueState>,
    counters: &Shared<Counters>,
) -> bool {
    let (place, now, packets) = (place::read(skb, ticket), now_ns(), skb.packets());
    let sojourn_ns = ticket::age_ns(skb.cb::<{ word::STAMP }>(), now);
    if let Some(sample) = shaped::leave(port, state, &place, skb.wire_len(), sojourn_ns, now) {
        update_controller(skb, &sample, port, tables, counters);
    }

    let congestion = place.congestion(&port.aqm, state, sojourn_ns);
    let (likeliest, mut codepoint) = (congestion.likeliest(port), ticket.codepoint());
    let mut signal = Signal::Nothing;
    if likeliest != 0
        && let draw = random()
        && u64::from(draw) < likeliest
    {
        let mut frame = Frame::default();
        skb.describe_on(port, RAW_IP_PADDING, &mut frame);
        let is_markable = is_markable(skb, &frame, port, tables);
        let asked = queue_of(&frame, port, tables);
        signal = place.signal(&port.aqm, &congestion, asked, is_markable, draw);
        let order = Order {
            signal,
            queue: place.queue,
            is_markable,
        };
        if !order.carry_out(skb, &mut frame, tables, counters) {
            sample::offer(skb, port, Fate::new(place.queue, Signal::Drop));
            return false;
        }
        codepoint = Codepoint::of(&frame);
    }
    let bytes = skb.wire_len() - packets as u32 * detour::padding(port);
    count_forwarded(
        pick(&counters.queues, place.queue),
        packets,
        bytes,
        sojourn_ns,
        histogram::bucket(sojourn_ns),
    );
    counters.egress.codepoints.add_at(codepoint.0, packets);
    sample::offer(skb, port, Fate::new(place.queue, signal));
    true
}

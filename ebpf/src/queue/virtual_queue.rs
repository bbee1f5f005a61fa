//! The virtual queue, at the egress hook.

use ecnctl_common::aqm::Signal;
use ecnctl_common::counters::Counters;
use ecnctl_common::discipline::{model, pick};
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::queue::{Queue, QueueState};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};

use super::arrival::Arrival;
use super::controller::update_controller;
use super::packet::{count_forwarded, queue_of};
use super::sample::{self, Fate};
use super::signal::Order;
use crate::helper::{jiffies, now_ns, random};
use crate::maps::{self, FlowRecords};
use crate::skb::Skb;

/// Returns whether the packet survives.
#[inline(always)]
pub fn admit(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> bool {
    let bytes = port.aqm.cost.of(skb.wire_len().into(), skb.packets());
    if model::is_due(&port.aqm, &counters.share, bytes, now_ns, jiffies) {
        settle_virtual_queue(skb, port, tables, counters);
    }
    if counters.share.is_busy.get() != 0
        && let draw = random()
        && model::concerns(port, &counters.share, draw)
    {
        let fate = admit_to_busy_queue(skb, frame, port, tables, draw);
        sample::offer(skb, port, fate);
        return fate.survives();
    }
    let queue = queue_of(frame, port, tables);
    pick(&counters.queues, queue).arrived.add(skb.packets());
    model::forward(&port.aqm, &counters.share, bytes, queue == Queue::L4s);
    count_as_forwarded(skb, queue, counters);
    sample::offer(skb, port, Fate::new(queue, Signal::Nothing));
    true
}

#[inline(always)]
fn count_as_forwarded(skb: Skb, queue: Queue, counters: &Shared<Counters>) {
    let view = pick(&counters.share.views, queue);
    count_forwarded(
        pick(&counters.queues, queue),
        skb.packets(),
        skb.wire_len(),
        view.delay_ns.get(),
        view.bucket.get() as usize,
    );
}

subprogram! {
    #[feature = VIRTUAL]
    fn admit_to_busy_queue(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, draw: u32) -> Fate {
        let mut arrival = Arrival::new(skb, frame, port, tables, draw);
        let (Some(state), Some(counters)) = (maps::queue_state(port), maps::counters(port)) else {
            return Fate::new(Queue::Classic, Signal::Nothing);
        };
        if port.protection.is_on() {
            arrival.identify(skb, frame, port, state);
            arrival.packet.has_socket = port.aqm.marks_only != 0 && skb.has_socket();
        } else {
            // Any frame that is not IP, TRILL or MPLS may be link control.
            arrival.packet.is_exempt |= !frame.is_trill() && frame.payload == Payload::Other;
        }
        arrive_in_model(&mut arrival, port, state, counters);
        arrival.report(skb, port, tables, counters);
        let order = Order { signal: arrival.answer.signal, queue: arrival.answer.queue, is_markable: arrival.packet.is_markable };
        if !order.carry_out(skb, frame, tables, counters) {
            return Fate::new(arrival.answer.queue, Signal::Drop);
        }
        count_as_forwarded(skb, arrival.answer.queue, counters);
        Fate::new(arrival.answer.queue, arrival.answer.signal)
    }
}

subprogram! {
    #[feature = VIRTUAL]
    fn arrive_in_model(arrival: &mut Arrival, port: &Port, state: &Shared<QueueState>, counters: &Shared<Counters>) {
        model::arrive(port, state, &counters.share, &FlowRecords, &arrival.packet, &mut arrival.answer);
    }
}

subprogram! {
    #[feature = VIRTUAL]
    fn settle_virtual_queue(skb: Skb, port: &Port, tables: &Tables, counters: &Shared<Counters>) {
        let Some(state) = maps::queue_state(port) else { return };
        let now = now_ns();
        if let Some(sample) = model::settle(port, state, &counters.share, now) {
            update_controller(skb, &sample, port, tables, counters);
        }
        model::look(port, state, &counters.share, now, jiffies);
    }
}

//! Describing a packet to the queue's state machine, and recording what that answers.

use ecnctl_common::counters::Counters;
use ecnctl_common::discipline::{Answer, Packet, pick};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::flow::FlowId;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::queue::{Queue, QueueState};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};

use super::packet::{is_markable, is_pcn, queue_event, queue_of};
use crate::helper::random;
use crate::log;
use crate::skb::Skb;

/// A packet at either kind of queue.
#[repr(C)]
pub struct Arrival {
    pub packet: Packet,
    /// Empty where flows are not told apart.
    pub flow: FlowId,
    pub answer: Answer,
}

impl Arrival {
    /// With what the outermost header says.
    #[inline(always)]
    pub fn new(skb: Skb, frame: &Frame, port: &Port, tables: &Tables, draw: u32) -> Self {
        let packet = Packet {
            flow: 0,
            host: 0,
            bytes: port.aqm.cost.of(skb.wire_len().into(), skb.packets()) as u32,
            draw,
            queue: queue_of(frame, port, tables),
            is_nqb: false,
            is_control: false,
            is_exempt: is_pcn(frame, tables),
            is_markable: false,
            carries_a_mark: false,
            is_gso: skb.gso_size() != 0,
            has_socket: false,
        };
        let mut arrival = Self {
            packet,
            flow: FlowId::default(),
            answer: Answer::plain(&packet),
        };
        // Last, so that the other fields need no room on the stack while it is worked out.
        arrival.packet.is_markable = is_markable(skb, frame, port, tables);
        arrival
    }

    /// Adds what the innermost headers say.
    #[inline(always)]
    pub fn identify(&mut self, skb: Skb, frame: &Frame, port: &Port, state: &Shared<QueueState>) {
        let (seed, flow) = (&state.sharing.seed, &mut self.flow);
        if seed.get() == 0 {
            seed.set(u64::from(random()) << 32 | u64::from(random()));
        }
        flow.hash = seed.get();
        flow.point_at_payload(frame);
        if !frame.has_ip() {
            read_link_flow(skb, frame, flow);
        }
        self.packet.carries_a_mark = frame.payload == Payload::Mpls;
        if self.flow.family != 0 {
            read_ip_flow(skb, self, port);
        }
        if self.flow.control != 0 {
            self.flow.hash = seed.get();
            self.flow.mix(self.flow.control.into());
            (self.packet.is_control, self.packet.host) = (true, 0);
        }
        self.packet.flow = self.flow.hash;
    }

    /// Counts and logs all of the answer but its signal.
    #[inline(always)]
    pub fn report(&self, skb: Skb, port: &Port, tables: &Tables, counters: &Shared<Counters>) {
        let (answer, flow, packets) = (&self.answer, &self.flow, skb.packets());
        let queue = pick(&counters.queues, answer.queue);
        queue.arrived.add(packets);
        if answer.is_spared && answer.is_congested {
            queue.spared.add(packets);
        }
        if answer.is_demoted {
            (counters.queues[Queue::Classic as usize].demoted).add(packets);
        }
        if answer.starts_demotion {
            let event = Event {
                family: flow.family,
                addresses_at: if flow.family == 0 { 0 } else { flow.ip_at },
                ..queue_event(port, EventKind::FlowDemoted, flow.ports)
            };
            log::log(skb, &event, tables, counters);
        }
    }
}

subprogram! {
    pub fn read_link_flow(skb: Skb, frame: &Frame, flow: &mut FlowId) {
        if frame.payload == Payload::Mpls {
            flow.read_labels(&skb, frame, skb.len());
        } else {
            flow.read_other(&skb, frame);
        }
    }
}

subprogram! {
    fn read_ip_flow(skb: Skb, arrival: &mut Arrival, port: &Port) {
        let Arrival { packet, flow, .. } = arrival;
        if port.protection.by_hosts != 0 {
            packet.host = flow.host(&skb, port.is_download != 0).unwrap_or(0);
        }
        if flow.read_ip(&skb) == Some(true) {
            // The kernel's flow dissector knows the tunnels.
            flow.mix(skb.flow_hash().into());
        }
        packet.is_nqb = port.protection.is_nqb(flow.tos);
        packet.carries_a_mark = Ecn::from_bits(flow.tos).is_capable();
    }
}

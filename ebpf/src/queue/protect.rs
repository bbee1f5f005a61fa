//! Flow protection, as a packet arrives at either kind of queue.

use ecnctl_common::bounds;
use ecnctl_common::counters::Counters;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::flow::FlowId;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::protection::{Flow, ProtectionState};
use ecnctl_common::queue::{Queue, QueueState};
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Tables};

use super::packet::{pick, queue_event};
use crate::features::enabled;
use crate::helper::random;
use crate::skb::Skb;
use crate::{log, maps};

/// A packet at the queue's door, and what becomes of it.
#[repr(C)]
pub struct Arrival {
    pub flow: FlowId,
    pub now_ns: u64,
    /// What it takes on the link.
    pub bytes: u64,
    /// How long it would wait in the L4S queue.
    pub l4s_delay_ns: u64,
    /// What its flow has sent lately.
    pub score: u64,
    /// First the one that its codepoint asks for.
    pub queue: Queue,
    pub is_spared: bool,
    /// In a shaped queue: it is spared, and no packet of its flow waits.
    pub goes_ahead: bool,
    is_demoted: bool,
    starts_demotion: bool,
}

impl Arrival {
    #[inline(always)]
    pub fn new(now_ns: u64, bytes: u64, l4s_delay_ns: u64, queue: Queue) -> Self {
        Self {
            flow: FlowId::default(),
            now_ns,
            bytes,
            l4s_delay_ns,
            score: bytes,
            queue,
            is_spared: false,
            goes_ahead: false,
            is_demoted: false,
            starts_demotion: false,
        }
    }

    /// Decides whether the packet is spared, and which queue it joins.
    #[inline(always)]
    pub fn protect(&mut self, skb: Skb, frame: &Frame, port: &Port, state: &mut QueueState) {
        if state.protection.seed == 0 {
            state.protection.seed = u64::from(random()) << 32 | u64::from(random());
        }
        self.flow.hash = state.protection.seed;
        self.flow.point_at_payload(frame);
        if !frame.has_ip() {
            read_link_flow(skb, frame, &mut self.flow);
        }
        if self.flow.family != 0 {
            read_ip_flow(skb, &mut self.flow);
        }
        consult_record(skb, self, port, state);
    }

    /// Counts and logs what [`Arrival::protect`] has decided.
    #[inline(always)]
    pub fn report(
        &self,
        skb: Skb,
        is_congested: bool,
        port: &Port,
        tables: &Tables,
        counters: &mut Counters,
    ) {
        if self.is_spared && is_congested {
            pick(&mut counters.queues, self.queue).spared += skb.packets();
        }
        if self.is_demoted {
            counters.queues[Queue::Classic as usize].demoted += skb.packets();
        }
        if self.starts_demotion {
            let event = Event {
                family: self.flow.family,
                addresses_at: if self.flow.family == 0 {
                    0
                } else {
                    self.flow.ip_at
                },
                ..queue_event(port, EventKind::FlowDemoted, self.flow.ports)
            };
            log::log(skb, &event, tables, counters);
        }
    }

    /// Whether a mark would reach the transport. Over Not-ECT, TRILL and MPLS end in a drop.
    #[inline(always)]
    pub fn is_ecn_capable(&self) -> bool {
        self.flow.family != 0 && Ecn::from_bits(self.flow.tos).is_capable()
    }

    /// Overload is paid for by those who cause it. A crowd of small flows may, and so may a large one.
    #[inline(always)]
    pub fn escapes_overload(&self, port: &Port) -> bool {
        let limits = &port.protection;
        self.queue == Queue::L4s
            && self.l4s_delay_ns <= limits.step_ns
            && (limits.light_bytes + 1..=limits.modest_bytes).contains(&self.score)
    }
}

subprogram! {
    fn read_link_flow(skb: Skb, frame: &Frame, flow: &mut FlowId) {
        if frame.payload == Payload::Mpls {
            flow.read_labels(&skb, frame, skb.len());
        } else {
            flow.read_other(&skb, frame);
        }
    }
}

subprogram! {
    fn read_ip_flow(skb: Skb, flow: &mut FlowId) {
        if flow.read_ip(&skb) == Some(true) {
            // The kernel's flow dissector knows the tunnels.
            flow.mix(skb.flow_hash().into());
        }
    }
}

subprogram! {
    fn consult_record(skb: Skb, arrival: &mut Arrival, port: &Port, state: &mut QueueState) {
        let (limits, now, bytes) = (&port.protection, arrival.now_ns, arrival.bytes);
        // A record is read and written in place, while the budget beside it is too.
        let Some(ProtectionState { control, unrecorded, .. }) = maps::value(Some(&raw mut state.protection)) else { return };
        let (last_end, last_queue) = (unrecorded.end, unrecorded.queue);
        let flow = if let Some(flow) = bounds::at_mut(control, usize::from(arrival.flow.control).wrapping_sub(1)) {
            arrival.score = flow.add(now, bytes);
            arrival.is_spared = limits.spares_control(&mut state.protection, now, bytes, arrival.score);
            flow
        } else if let Some(flow) = find_record(arrival) {
            arrival.score = flow.add(now, bytes);
            arrival.is_spared = if flow.is_established != 0 {
                limits.spares(&mut state.protection, now, bytes, arrival.score)
            } else {
                // Earlier packets of it may have found no room for a record.
                (flow.end, flow.queue) = (last_end, last_queue);
                limits.spares_first(&mut state.protection, now, bytes)
            };
            flow
        } else {
            unrecorded
        };
        if !arrival.is_spared {
            choose_queue(arrival, flow, port, state);
        }
        if enabled(feature::SHAPED) && port.queue == Port::QUEUE_SHAPED {
            keep_order(skb, arrival, flow, state);
        }
    }
}

#[inline(always)]
fn find_record(arrival: &Arrival) -> Option<&'static mut Flow> {
    let hash = arrival.flow.hash;
    Flow::find(maps::flow_set(hash)?, hash as u32 | 1, arrival.now_ns)
}

subprogram! {
    /// For a flow that is not light: L4S if it asks for that and does not build the queue there.
    fn choose_queue(arrival: &mut Arrival, flow: &mut Flow, port: &Port, state: &mut QueueState) {
        let (limits, now) = (&port.protection, arrival.now_ns);
        if arrival.queue == Queue::Classic && !(arrival.flow.family != 0 && limits.is_nqb(arrival.flow.tos)) {
            return;
        }
        if flow.demoted_until_ns > now {
            arrival.is_demoted = true;
        } else if flow.tag != 0 {
            arrival.starts_demotion = state.protection.builder.is(limits, flow.tag, arrival.bytes, arrival.l4s_delay_ns, now);
            arrival.is_demoted = arrival.starts_demotion;
        }
        let overloads = arrival.score > 2 * limits.light_bytes && state.overload.is_active(now);
        if arrival.starts_demotion || (arrival.is_demoted && overloads) {
            flow.demoted_until_ns = now + 2 * limits.patience_ns;
        }
        arrival.queue = if arrival.is_demoted { Queue::Classic } else { Queue::L4s };
    }
}

subprogram! {
    /// A spared packet goes ahead of both queues, unless it would overtake one of its own flow.
    #[feature = SHAPED]
    fn keep_order(skb: Skb, arrival: &mut Arrival, flow: &mut Flow, state: &mut QueueState) {
        if arrival.is_spared {
            let earlier = if flow.queue == 0 { Queue::Classic } else { Queue::L4s };
            let backlog = *pick(&mut state.backlogs(arrival.now_ns), earlier);
            if !pick(&mut state.shaped, earlier).holds(flow.end, backlog) {
                arrival.goes_ahead = true;
                return;
            }
            arrival.queue = earlier;
        }
        flow.end = pick(&mut state.shaped, arrival.queue).tail.wrapping_add(skb.wire_len());
        flow.queue = arrival.queue as u16;
    }
}

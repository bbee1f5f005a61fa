//! Learns which queue pairs are connected, from requests and their acknowledgements.

use aya_ebpf::bindings::BPF_NOEXIST;
use ecnctl_common::rules::roce::{Bth, FlowKey, Request};
use ecnctl_common::rules::state::Effect;

use super::maps::{ECN_QP_FLOWS, ECN_QP_REQUESTS, count, entry, scratch};
use crate::helper::coarse_now_ns;
use crate::maps::value;
use crate::skb::Skb;

subprogram! {
    /// Sees every RoCE packet, whether or not a rule matches it: a request that went unnoticed
    /// could have its acknowledgement taken for another's.
    #[feature = RULES]
    pub fn learn_queue_pairs(skb: Skb) {
        let Some(scratch) = scratch() else { return };
        let Some(bth) = Bth::read(&skb, &scratch.key) else { return };
        let (flow, now) = (&mut scratch.flow, coarse_now_ns());
        flow.set(&scratch.key, bth.psn);
        if bth.is_request() {
            note_request(flow, bth.destination_qp, now);
        } else if bth.repeats_request() {
            flow.reverse(bth.psn);
            let request = value(ECN_QP_REQUESTS.get_ptr_mut(&*flow));
            if let Some(receiver_qp) = request.and_then(|request| request.answer(bth.destination_qp, now)) {
                flow.number = receiver_qp;
                remember_sender(bth.destination_qp, now);
                // Read responses carry their data the other way.
                flow.reverse(bth.destination_qp);
                remember_sender(receiver_qp, now);
            }
        }
    }
}

#[inline(always)]
fn note_request(flow: &FlowKey, destination_qp: u32, now_ns: u64) {
    let is_new = ECN_QP_REQUESTS
        .insert(
            flow,
            Request::new(destination_qp, now_ns),
            BPF_NOEXIST.into(),
        )
        .is_ok();
    if !is_new && let Some(request) = value(ECN_QP_REQUESTS.get_ptr_mut(flow)) {
        request.repeat(destination_qp, now_ns);
    }
}

subprogram! {
    /// Of the flow in the scratch space.
    #[feature = RULES]
    fn remember_sender(sender_qp: u32, now_ns: u64) {
        let Some(scratch) = scratch() else { return };
        let Some(flow) = entry!(ECN_QP_FLOWS, &scratch.flow) else { return };
        if flow.sender_qp(now_ns) != Some(sender_qp) {
            count(Effect::QpLearned, 1);
        }
        (flow.sender_qp, flow.learned_ns) = (sender_qp.into(), now_ns);
    }
}

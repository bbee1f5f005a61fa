//! Learns which queue pairs are connected, from requests and their acknowledgements.

use aya_ebpf::bindings::BPF_NOEXIST;
use bytemuck::Zeroable;
use ecnctl_common::rules::key::Key;
use ecnctl_common::rules::roce::{Bth, FlowKey, Request};
use ecnctl_common::rules::state::Effect;

use super::maps::{self, ECN_QP_REQUESTS, count};
use crate::helper::coarse_now_ns;
use crate::maps::Values;
use crate::skb::Skb;

subprogram! {
    /// Sees every RoCE packet, whether or not a rule matches it: a request that went unnoticed
    /// could have its acknowledgement taken for another's.
    #[feature = RULES]
    pub fn learn_queue_pairs(skb: Skb, key: &Key) {
        let Some(bth) = Bth::read(&skb, key) else { return };
        let (flow, now) = (&mut FlowKey::zeroed(), coarse_now_ns());
        flow.set(key, bth.psn);
        if bth.is_request() {
            note_request(flow, bth.destination_qp, now);
        } else if bth.repeats_request() {
            flow.reverse(bth.psn);
            let request = ECN_QP_REQUESTS.shared(&*flow);
            if let Some(receiver_qp) = request.and_then(|request| request.update(|request| request.answer(bth.destination_qp, now))) {
                flow.number = receiver_qp;
                remember_sender(flow, bth.destination_qp, now);
                // Read responses carry their data the other way.
                flow.reverse(bth.destination_qp);
                remember_sender(flow, receiver_qp, now);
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
    if !is_new && let Some(request) = ECN_QP_REQUESTS.shared(flow) {
        request.update(|request| request.repeat(destination_qp, now_ns));
    }
}

#[inline(always)]
fn remember_sender(flow: &FlowKey, sender_qp: u32, now_ns: u64) {
    let Some(flow) = maps::flow(flow) else { return };
    if flow.get().sender_qp(now_ns) != Some(sender_qp) {
        count(Effect::QpLearned, 1);
    }
    flow.sender_qp.set(sender_qp.into());
    flow.learned_ns.set(now_ns);
}

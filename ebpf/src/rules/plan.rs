//! What the rules that match a packet ask for, gathered before any of it is done.

use ecnctl_common::reason::Fault;
use ecnctl_common::rules::compiled::Policy;

use crate::fib::NextHop;

pub const UNCHANGED: u8 = u8::MAX;

#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Plan {
    /// The first rule that asks for a sample. Ids start at one.
    pub sampled_by: u32,
    pub dropped_for: Fault,
    pub dscp: u8,
    pub ecn: u8,
    pub rewrite_any_ecn: bool,
    /// A threshold on the rate has fired, and the packet is capable.
    pub is_congested: bool,
    pub sends_cnp: bool,
    pub redirects: bool,
    pub queue_threshold: u8,
    /// It has been found that peers' rules do not apply to this packet.
    pub ignores_peers: bool,
    /// It has been found that the node would not have taken this packet.
    pub is_unwanted: bool,
    /// If it `redirects`.
    pub next_hop: NextHop,
}

impl Plan {
    #[inline(always)]
    pub fn new(policy: &Policy) -> Self {
        Self {
            sampled_by: 0,
            dropped_for: Fault::NONE,
            dscp: UNCHANGED,
            ecn: UNCHANGED,
            rewrite_any_ecn: policy.rewrite_any_ecn != 0,
            is_congested: false,
            sends_cnp: false,
            redirects: false,
            queue_threshold: 0,
            ignores_peers: false,
            is_unwanted: false,
            next_hop: NextHop::default(),
        }
    }
}

//! GSO packets, which stand for several frames.

use ecnctl_common::datagram::protocol::TCP;
use ecnctl_common::frame::{Bytes, Frame, Payload};
use ecnctl_common::ticket::word;

use crate::skb::Skb;

/// Gives [`Skb::packets`], and notes it for later calls. A virtual machine's packet does not say
/// how many segments it has, and an edit makes any packet forget.
#[inline(always)]
pub fn count_segments(skb: Skb, frame: &Frame) -> u64 {
    let size = skb.gso_size();
    if size == 0 {
        return 1;
    }
    let segments = match skb.gso_segs() {
        0 => 1 + gso_surplus(skb, frame).div_ceil(size),
        segments => segments,
    };
    skb.set_cb::<{ word::SEGMENTS }>(segments);
    segments.into()
}

/// How many of a packet's bytes will not be in its longest frame. Take it before any edit.
#[derive(Clone, Copy)]
pub struct GsoSurplus(pub u32);

impl GsoSurplus {
    #[inline(always)]
    pub fn of(skb: Skb, frame: &Frame) -> Self {
        Self(if skb.gso_size() == 0 {
            0
        } else {
            gso_surplus(skb, frame)
        })
    }
}

subprogram! {
    fn gso_surplus(skb: Skb, frame: &Frame) -> u32 {
        const UDP_LEN: usize = 8;
        let at = usize::from(frame.payload_at);
        let (protocol, transport_at) = match (frame.payload, skb.view::<10>(at)) {
            (Payload::Ipv4, Some(ip)) => (ip[9], at + 4 * usize::from(ip[0] & 15)),
            (Payload::Ipv6, Some(ip)) => (ip[6], at + 40),
            _ => (0, at),
        };
        let transport_len = match skb.view::<1>(transport_at + 12) {
            Some([offset]) if protocol == TCP => 4 * usize::from(offset >> 4),
            _ => UDP_LEN,
        };
        skb.len().saturating_sub((transport_at + transport_len) as u32 + skb.gso_size())
    }
}

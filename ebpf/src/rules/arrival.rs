//! The ingress hook sees frames that the kernel is about to ignore. A rule must not forward or
//! answer those.

use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame, VID_MASK, ethertype};
use ecnctl_common::rules::facts::{self, Fact, Vlans};
use ecnctl_common::rules::key::{IPV4_HEADER_LEN, Key};
use ecnctl_common::tables::Port;

use super::facts::holds;
use crate::helper::sum;
use crate::maps::tables;
use crate::skb::Skb;

const MAX_IPV4_OPTION_WORDS: usize = 10;

/// Redirect and Fast CNP rewrite the Ethernet header, which a tun or a WireGuard link lacks.
#[inline(always)]
pub fn has_ethernet(frame: &Frame) -> bool {
    frame.payload_at != 0
}

subprogram! {
    /// Whether the node would have taken the packet that has just arrived.
    #[feature = RULES]
    pub fn would_be_taken(skb: Skb, key: &Key) -> u32 {
        let (ifindex, vlans) = (skb.ifindex(), vlans(skb));
        let port = tables().and_then(|tables| tables.port(ifindex));
        if port.is_some_and(|port| port.role != Port::PLAIN)
            || holds(Fact::Bridged(ifindex, [0, 0]))
            || holds(Fact::Bridged(ifindex, [vlans[0], 0]))
            || holds(Fact::Bridged(ifindex, vlans))
        {
            return 1;
        }
        let is_addressed_here = (vlans[0] == 0 && skb.is_for_this_host())
            || skb.mac_at(0).is_some_and(|mac| holds(Fact::Stacked(ifindex, vlans, mac.0)));
        (is_addressed_here && is_routable(skb, key) != 0).into()
    }
}

/// A tag that holds only a priority counts as none, as it does for the kernel.
#[inline(always)]
fn vlans(skb: Skb) -> Vlans {
    let in_frame = |at: usize| match skb.u32_at(at) {
        Some(tag) if ethertype::is_tag((tag >> 16) as u16) => tag as u16 & VID_MASK,
        _ => 0,
    };
    // On arrival the outer tag is in the metadata.
    match (skb.tag().vid(), in_frame(ETHERNET_LEN - 2)) {
        (0, inner) => [inner, 0],
        (outer, inner) => [outer, inner],
    }
}

subprogram! {
    /// The checks that the kernel makes of an IP header before it looks for a route.
    #[feature = RULES]
    fn is_routable(skb: Skb, key: &Key) -> u32 {
        let is_sound = key.ip_end <= skb.len()
            && !facts::is_martian(key)
            && (key.is_ipv6 != 0 || has_sound_ipv4_header(skb, key));
        is_sound.into()
    }
}

#[inline(always)]
fn has_sound_ipv4_header(skb: Skb, key: &Key) -> bool {
    const FIXED_LEN: usize = IPV4_HEADER_LEN as usize;
    let at = key.ip_at as usize;
    let Ok(fixed) = skb.read::<FIXED_LEN>(at) else {
        return false;
    };
    let (len, mut total) = (4 * usize::from(fixed[0] & 0x0f), sum(&fixed, 0));
    for word in 0..MAX_IPV4_OPTION_WORDS {
        let offset = FIXED_LEN + 4 * word;
        if offset >= len {
            break;
        }
        let Ok(option) = skb.read::<4>(at + offset) else {
            return false;
        };
        total = sum(&option, total);
    }
    total == u16::MAX && at + len <= key.ip_end as usize
}

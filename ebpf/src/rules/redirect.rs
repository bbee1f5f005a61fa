//! Redirect to a next hop, which the kernel's routing table and neighbour table resolve.

use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::rules::compiled::Action;
use ecnctl_common::rules::facts::is_link_local;
use ecnctl_common::rules::key::word;
use ecnctl_common::rules::state::Effect;

use super::arrival::has_ethernet;
use super::maps::{Scratch, count};
use crate::edit::remove_tags;
use crate::fib::{Found, Lookup, NextHop};
use crate::mark::rewrite_ip;
use crate::skb::Skb;
use crate::verdict::{TcAction, Verdict};

const IPV4_TTL_AT: usize = 8;
const IPV6_HOP_LIMIT_AT: usize = 7;

#[inline(always)]
fn hop_limit(skb: Skb, frame: &Frame) -> u8 {
    let offset = if frame.payload == Payload::Ipv4 {
        IPV4_TTL_AT
    } else {
        IPV6_HOP_LIMIT_AT
    };
    skb.read(usize::from(frame.payload_at) + offset)
        .map_or(0, |[ttl]| ttl)
}

subprogram! {
    /// Returns whether the packet can be redirected, and leaves where to in the plan.
    #[feature = RULES]
    pub fn find_next_hop(skb: Skb, action: &Action, scratch: &mut Scratch) -> u32 {
        let frame = &scratch.frame;
        // Taking a packet out of TRILL or PPPoE would let it leave its VLAN or session. One that has
        // no hop left is the kernel's to answer.
        let may_leave = has_ethernet(frame)
            && !frame.is_trill()
            && !frame.is_pppoe()
            && skb.addresses(0).is_ok_and(|(destination, _)| !destination.is_group())
            && !is_link_local(&scratch.key)
            && !scratch.plan.is_unwanted
            && (scratch.at_ingress == 0 || scratch.key.hop_limit > 1);
        let to = NextHop::of_bytes(skb.ifindex(), action.has(Action::NEXT_HOP_IS_IPV6), action.next_hop);
        let len = scratch.key.words[word::LENGTH].min(u16::MAX.into()) as u16;
        let mut route = Lookup::default();
        // The kernel sends IPv4 to a next hop of either family, but IPv6 only to its own.
        let is_found = may_leave
            && matches!(route.for_packet(skb, to, len), Found::Neighbour | Found::Unresolved)
            && (scratch.key.is_ipv6 == 0 || route.leads_to_ipv6());
        scratch.plan.next_hop = route.next_hop();
        if !is_found {
            count(Effect::RedirectIgnored, skb.packets());
        }
        is_found.into()
    }
}

subprogram! {
    #[feature = RULES]
    pub fn send_to_hop(skb: Skb, frame: &mut Frame, hop: &NextHop, at_ingress: bool) -> Verdict {
        // At the egress the kernel has counted this hop.
        if at_ingress {
            rewrite_ip(skb, frame, frame.tos, hop_limit(skb, frame).wrapping_sub(1).into())?;
        }
        remove_tags(skb)?;
        count(Effect::Redirected, skb.packets());
        hop.redirect();
        Ok(TcAction::Redirected)
    }
}

//! Redirect to a next hop, which the kernel's routing table and neighbour table resolve.

use aya_ebpf::bindings::{BPF_FIB_LKUP_RET_NO_NEIGH, BPF_FIB_LKUP_RET_SUCCESS, bpf_redir_neigh};
use aya_ebpf::helpers::generated as helpers;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::rules::compiled::Action;
use ecnctl_common::rules::facts::is_link_local;
use ecnctl_common::rules::key::word;
use ecnctl_common::rules::state::Effect;

use super::arrival::has_ethernet;
use super::maps::{Scratch, count};
use super::route::{NextHop, Route};
use crate::edit::remove_tags;
use crate::mark::rewrite_ip;
use crate::skb::Skb;
use crate::verdict::{TcAction, Verdict};

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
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
    /// Returns whether the packet can be redirected, and leaves where to in `scratch.route`.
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
        scratch.route = Route {
            family: if action.has(Action::NEXT_HOP_IS_IPV6) { AF_INET6 } else { AF_INET },
            length: scratch.key.words[word::LENGTH].min(u16::MAX.into()) as u16,
            ifindex: skb.ifindex(),
            destination: action.next_hop,
            ..Route::default()
        };
        // The kernel sends IPv4 to a next hop of either family, but IPv6 only to its own.
        let is_found = may_leave
            && look_up(skb, &mut scratch.route)
            && (scratch.key.is_ipv6 == 0 || scratch.route.family == AF_INET6);
        if !is_found {
            count(Effect::RedirectIgnored, skb.packets());
        }
        is_found.into()
    }
}

#[inline(always)]
fn look_up(skb: Skb, route: &mut Route) -> bool {
    // SAFETY: `Route` has the layout that the helper expects.
    let status = unsafe {
        helpers::bpf_fib_lookup(
            skb.raw().cast(),
            core::ptr::from_mut(route).cast(),
            size_of::<Route>() as i32,
            0,
        )
    };
    // The redirect resolves a neighbour that is not yet known.
    matches!(
        status as u32,
        BPF_FIB_LKUP_RET_SUCCESS | BPF_FIB_LKUP_RET_NO_NEIGH
    )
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
        // SAFETY: the helper only reads the start of `hop`.
        unsafe { helpers::bpf_redirect_neigh(hop.ifindex, core::ptr::from_ref(hop).cast_mut().cast(), size_of::<bpf_redir_neigh>() as i32, 0) };
        Ok(TcAction::Redirected)
    }
}

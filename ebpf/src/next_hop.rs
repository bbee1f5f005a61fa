//! Addressing a frame to its next hop, which the configuration may name by IP address.

use ecnctl_common::frame::ethertype;
use ecnctl_common::reason::Reason;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Route};
use ecnctl_common::tc_index::TcIndex;

use crate::edit::set_protocol;
use crate::fib::{Found, Lookup, in_kernel_form};
use crate::maps::enabled;
use crate::skb::{Edited, Skb};

/// Writes the Ethernet header of a frame that is to leave by `out`.
#[inline(always)]
pub fn address(skb: Skb, route: &Route, out: &Port, kind: u16) -> Edited {
    skb.set_ethernet(route.via, out.mac, kind)?;
    if enabled(feature::NEIGHBOURS) && !route.neighbour.is_unspecified() {
        follow_neighbour(skb, route, out)?;
    }
    Ok(())
}

subprogram! {
    /// Where the kernel declines to look, the address that the loader found stays in the frame.
    #[feature = NEIGHBOURS]
    fn follow_neighbour(skb: Skb, route: &Route, out: &Port) -> Edited {
        let mut lookup = Lookup::default();
        match lookup.on_link(skb, out.ifindex, &route.neighbour) {
            Found::Neighbour => skb.set_addresses(0, lookup.addresses().0, out.mac),
            Found::Encapsulated | Found::Nothing if route.via.0 != 0 => Ok(()),
            _ => {
                solicit(skb, route, out);
                Err(Reason::NextHopUnresolved)
            }
        }
    }
}

/// The kernel forgets its neighbours when a link goes down, and asks again only for a packet that it
/// takes for IP. So the lost frame goes to it as one, and is discarded at the egress hook of `out`.
#[inline(always)]
fn solicit(skb: Skb, route: &Route, out: &Port) {
    /// `struct bpf_redir_neigh`.
    #[repr(C)]
    struct NextHop(u32, [u32; 4]);

    set_protocol(skb, ethertype::IPV4).ok();
    skb.set_tc_index(TcIndex::SOLICITATION);
    let (family, address) = in_kernel_form(&route.neighbour);
    let mut next_hop = NextHop(family.into(), address);
    let (next_hop, len) = ((&raw mut next_hop).cast(), size_of::<NextHop>() as i32);
    helper!(bpf_redirect_neigh(out.ifindex, next_hop, len, 0));
}

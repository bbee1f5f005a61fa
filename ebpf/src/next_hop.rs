//! Finding a frame's next hop, which the configuration names by its MAC address, by its IP address
//! on a link, or by an address that the kernel has a route to.

use ecnctl_common::flow::FlowId;
use ecnctl_common::frame::{Frame, ethertype};
use ecnctl_common::mac::Mac;
use ecnctl_common::reason::Reason;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Route, Slot, Tables};
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::trill::header::is_usable_nickname;

use crate::carrier;
use crate::edit::set_protocol;
use crate::fib::{Found, Lookup, NextHop};
use crate::maps::enabled;
use crate::queue::read_link_flow;
use crate::skb::{Edited, Skb};

/// For [`find`], in place of a nickname: the frame leaves with a label, or without its last.
pub const LABELLED: u16 = 0;
pub const PLAIN_IP: u16 = u16::MAX;

/// Of two paths, one flow in 65,536 would meet the dead one each time.
const TRIES: usize = 16;

/// A neighbour's address, with the slot of its port in the two spare bytes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Hop(u64);

impl Hop {
    #[inline(always)]
    fn new(mac: Mac, slot: Slot) -> Self {
        Self(mac.0 | u64::from(slot) << 48)
    }

    #[inline(always)]
    pub fn port(self, tables: &Tables) -> Result<&Port, Reason> {
        tables
            .port_in((self.0 >> 48) as Slot)
            .ok_or(Reason::DeviceGone)
    }

    /// Writes the Ethernet header of a frame that is to leave by `out`.
    #[inline(always)]
    pub fn address(self, skb: Skb, out: &Port, kind: u16) -> Edited {
        skb.set_ethernet(Mac(self.0 << 16 >> 16), out.mac, kind)
    }
}

/// `frame` must still be true to the packet. After [`Reason::NextHopUnresolved`], that has been spent.
#[inline(always)]
pub fn find(
    skb: Skb,
    frame: &Frame,
    route: &Route,
    nickname: u16,
    tables: &Tables,
    hop: &mut Hop,
) -> Edited {
    *hop = Hop::new(route.via, route.slot);
    let mut found = Ok(());
    if enabled(feature::ROUTES) && route.slot == Route::BY_KERNEL {
        let mut question = u64::from(hash_flow(skb, frame, route.seed)) << 32 | u64::from(nickname);
        // Until its route is withdrawn, the kernel goes on picking a path that has no carrier.
        for _ in 0..TRIES {
            found = follow_route(skb, route, question, tables, hop);
            if hop.port(tables).ok().is_none_or(carrier::is_on) {
                break;
            }
            question = question.wrapping_add(0x9e37_79b9 << 32);
        }
    } else if enabled(feature::NEIGHBOURS) && !route.neighbour.is_unspecified() {
        found = follow_neighbour(skb, route, hop.port(tables)?, hop);
    }
    if found == Err(Reason::NextHopUnresolved) {
        solicit(skb, hop.port(tables)?)?;
    }
    found
}

subprogram! {
    /// Whether a route that the kernel must find exists.
    #[feature = ROUTES]
    pub fn check_route(skb: Skb, route: &Route, nickname: u16) -> Edited {
        look_up(skb, route, nickname, 0, &mut Lookup::default()).map(drop)
    }
}

#[inline(always)]
fn look_up(
    skb: Skb,
    route: &Route,
    nickname: u16,
    flow: u32,
    lookup: &mut Lookup,
) -> Result<bool, Reason> {
    let mut destination = route.neighbour;
    destination.0[3] |= u32::from(nickname & route.nickname_mask);
    match lookup.for_flow(skb, &destination, flow) {
        Err(Reason::NoRoute) if is_usable_nickname(nickname) => Err(Reason::TrillUnknownNickname),
        answer => answer,
    }
}

subprogram! {
    #[feature = ROUTES]
    fn hash_flow(skb: Skb, frame: &Frame, seed: u32) -> u32 {
        let mut flow = FlowId { hash: seed.into(), ..FlowId::default() };
        flow.point_at_payload(frame);
        if !frame.has_ip() {
            read_link_flow(skb, frame, &mut flow);
        }
        if flow.family != 0 {
            flow.read_ip(&skb);
        }
        flow.hash as u32
    }
}

subprogram! {
    /// `question` has the flow's hash in its high half, and the nickname in the low.
    #[feature = ROUTES]
    fn follow_route(skb: Skb, route: &Route, question: u64, tables: &Tables, hop: &mut Hop) -> Edited {
        let (mut lookup, nickname) = (Lookup::default(), question as u16);
        let has_answered = look_up(skb, route, nickname, (question >> 32) as u32, &mut lookup)?;
        let out = tables.port(lookup.ifindex).ok_or(Reason::NoTrunk)?;
        let carries_it = match nickname {
            LABELLED => out.mpls_input != 0 && matches!(out.role, Port::PLAIN | Port::TRUNK),
            PLAIN_IP => out.is_raw_ip == 0 && matches!(out.role, Port::PLAIN | Port::TRUNK),
            _ => out.role == Port::TRUNK,
        };
        if !carries_it {
            return Err(Reason::NoTrunk);
        }
        *hop = Hop::new(lookup.addresses().0, out.slot);
        if !has_answered {
            lookup.next_hop().redirect();
            return Err(Reason::NextHopUnresolved);
        }
        Ok(())
    }
}

subprogram! {
    /// Where the kernel declines to look, the address that the loader found stands.
    #[feature = NEIGHBOURS]
    fn follow_neighbour(skb: Skb, route: &Route, out: &Port, hop: &mut Hop) -> Edited {
        let mut lookup = Lookup::default();
        match lookup.on_link(skb, out.ifindex, &route.neighbour) {
            Found::Neighbour => *hop = Hop::new(lookup.addresses().0, out.slot),
            Found::Encapsulated | Found::Nothing if route.via.0 != 0 => {}
            _ => {
                NextHop::new(out.ifindex, &route.neighbour).redirect();
                return Err(Reason::NextHopUnresolved);
            }
        }
        Ok(())
    }
}

subprogram! {
    /// The kernel forgets its neighbours when a link goes down, and asks again only for a packet that
    /// it takes for IP. So the lost frame, which has been redirected to the neighbour, goes to it as
    /// one, and is discarded at the egress hook of `out`.
    fn solicit(skb: Skb, out: &Port) -> Edited {
        if !carrier::is_on(out) {
            return Err(Reason::NoCarrier);
        }
        // The kernel would refuse a group address.
        skb.set_addresses(0, out.mac, out.mac)?;
        set_protocol(skb, ethertype::IPV4)?;
        skb.set_tc_index(TcIndex::SOLICITATION);
        Ok(())
    }
}

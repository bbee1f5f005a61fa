//! Native frames from end stations (RFC 6325 section 4.6.1).

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::{ETHERNET_LEN, Frame, Payload, TAG_LEN, ethertype};
use ecnctl_common::reason::{Fault, Reason};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables, Trill};
use ecnctl_common::traffic::payload_ecn;
use ecnctl_common::trill::header::FirstWord;
use ecnctl_common::trill::rfc9600;

use super::findings;
use super::ports::{self, Flood};
use super::stations::{Location, Stations};
use crate::carrier;
use crate::edit::wrap_frame;
use crate::forward::{GsoSurplus, copy_to_host};
use crate::maps::count;
use crate::next_hop::{self, Hop};
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// For [`encapsulate`]: no nickname, but every RBridge on the tree.
const EVERYONE: u16 = 0;

/// Where a frame goes.
#[derive(Default)]
#[repr(C)]
struct Way {
    /// For a remote station.
    hop: Hop,
    location: Location,
    tci: u16,
}

#[inline(always)]
pub fn receive_native(
    skb: Skb,
    frame: &Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let mut way = Way::default();
    match place_native(skb, frame, &mut way, port, tables)? {
        TcAction::Passed => Ok(TcAction::Passed),
        _ => send_native(skb, frame, &way, tables, counters),
    }
}

subprogram! {
    /// Learns the source, and finds the destination. Passes a frame that is the kernel's.
    #[feature = TRILL]
    fn place_native(skb: Skb, frame: &Frame, way: &mut Way, port: &Port, tables: &Tables) -> Verdict {
        let (destination, source) = skb.addresses(0)?;
        if skb.is_for_this_host() || destination.stays_on_link() || frame.is_trill() {
            return Ok(TcAction::Passed);
        }
        // Linux answers ARP for any of its addresses on any port, so one without is spared it.
        if destination.is_group() && (port.has_address != 0 || frame.payload == Payload::Ipv6) {
            copy_to_host(skb);
        }
        if frame.payload_at == 0 {
            return Err(Reason::Truncated);
        }
        if source.is_group() || source.0 == 0 {
            return Err(Reason::BadSourceAddress);
        }
        way.tci = vlan_of(skb, port)?;

        // So that a loss of carrier is noticed before what is learned after it.
        carrier::is_here(skb, port);
        let stations = Stations::in_vlan(way.tci);
        way.location = if destination == source { Location::on(port) } else { stations.locate(destination, tables) };
        let (nickname, mut fault) = (way.location.nickname(), Fault::NONE);
        if nickname != 0 {
            let route = tables.trill.route(nickname).ok_or(Reason::TrillUnknownNickname);
            match route.and_then(|route| next_hop::find(skb, frame, route, nickname, tables, &mut way.hop)) {
                Ok(()) => {}
                Err(Reason::TrillUnknownNickname) => {
                    findings::no_route_to(nickname, port);
                    stations.forget(destination);
                    way.location = Location::UNKNOWN;
                }
                Err(reason) => fault = Fault::of(reason),
            }
        }
        let held = stations.learn(source, 0, Location::on(port), !way.location.is_known(), tables);
        fault.check()?;
        if held.is_known() {
            return Err(findings::loop_through(port));
        }
        if way.location == Location::on(port) {
            return Err(Reason::NoPort);
        }
        Ok(TcAction::Redirected)
    }
}

subprogram! {
    #[feature = TRILL]
    fn send_native(skb: Skb, frame: &Frame, way: &Way, tables: &Tables, counters: &Shared<Counters>) -> Verdict {
        let (surplus, ecn) = (GsoSurplus::of(skb, frame), payload_ecn(frame, &tables.marking));
        if skb.tag().kind == ethertype::C_TAG {
            skb.pop_tag()?;
        }
        if let Some(out) = way.location.port(tables) {
            let action = ports::send(skb, out, way.tci, surplus)?;
            count(skb, counters, Counter::TrillSwitchedLocally);
            return Ok(action);
        }
        if !way.location.is_known() {
            return flood_native(skb, &mut Flood::new(skb, surplus, way.tci), ecn, tables, counters);
        }
        encapsulate(skb, &tables.trill, way.location.nickname(), way.tci, ecn)?;
        let action = ports::send_to_next_hop(skb, way.hop, tables, way.tci, surplus)?;
        count(skb, counters, Counter::TrillEncapsulated);
        Ok(action)
    }
}

#[inline(always)]
fn flood_native(
    skb: Skb,
    flood: &mut Flood,
    ecn: Ecn,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let trill = &tables.trill;
    ports::flood_ports(skb, &trill.access, flood, tables, counters)?;
    if trill.tree.len != 0 {
        encapsulate(skb, trill, EVERYONE, flood.tci, ecn)?;
        count(skb, counters, Counter::TrillEncapsulated);
        ports::flood_ports(skb, &trill.tree, flood, tables, counters)?;
        // On a tree, each trunk has counted its own loss.
        if trill.floods_everywhere != 0 {
            ports::check_any_carrier(&trill.tree, tables)?;
        }
    }
    flood.verdict()
}

/// The priority and VLAN of the frame's C-tag, or else the port's. Any other tag is payload.
#[inline(always)]
fn vlan_of(skb: Skb, port: &Port) -> Result<u16, Reason> {
    let tag = skb.tag();
    if tag.kind != ethertype::C_TAG {
        return Ok(port.vlan);
    }
    let tci = if tag.vid() == 0 {
        tag.tci | port.vlan
    } else {
        tag.tci
    };
    if !port.carries(tci) {
        return Err(Reason::VlanNotAllowed);
    }
    Ok(tci)
}

/// Leaves the outer Ethernet header to whoever picks the trunk.
#[inline(always)]
fn encapsulate(skb: Skb, trill: &Trill, nickname: u16, tci: u16, ecn: Ecn) -> Edited {
    let first_word = FirstWord::new(nickname == EVERYONE, trill.hop_count);
    let egress = if nickname == EVERYONE {
        trill.root
    } else {
        nickname
    };
    let flags = rfc9600::ingress(ecn).0;
    let mut header = [
        first_word.with_flags().0,
        egress,
        trill.nickname,
        (flags >> 16) as u16,
        flags as u16,
    ];
    let mut inner_at = ETHERNET_LEN + size_of_val(&header);
    if trill.ecn_ingress == 0 {
        header[0] = first_word.0;
        inner_at -= 4;
    }
    wrap_frame(skb, inner_at, TAG_LEN)?;
    let header = header.map(u16::to_be);
    if trill.ecn_ingress == 0 {
        skb.put(ETHERNET_LEN, [header[0], header[1], header[2]])?;
    } else {
        skb.put(ETHERNET_LEN, header)?;
    }
    skb.put(inner_at + 12, [ethertype::C_TAG.to_be(), tci.to_be()])
}

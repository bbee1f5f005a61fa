//! Native frames from end stations (RFC 6325 section 4.6.1).

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::{ETHERNET_LEN, Frame, Payload, TAG_LEN, ethertype};
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::{Port, Tables, Trill};
use ecnctl_common::traffic::payload_ecn;
use ecnctl_common::trill::header::FirstWord;
use ecnctl_common::trill::rfc9600;

use super::ports::{self, Flood};
use super::stations::{Location, Stations};
use crate::edit::wrap_frame;
use crate::forward::{GsoSurplus, copy_to_host};
use crate::maps::count;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// For [`encapsulate`]: no nickname, but every RBridge on the tree.
const EVERYONE: u16 = 0;

subprogram! {
    #[feature = TRILL]
    pub fn receive_native(skb: Skb, frame: &Frame, port: &Port, tables: &Tables, counters: &mut Counters) -> Verdict {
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
        let surplus = GsoSurplus::of(skb, frame);
        let ecn = payload_ecn(frame, &tables.marking);
        let tci = take_vlan(skb, port)?;

        let stations = Stations::in_vlan(tci);
        stations.learn(source, port.ifindex, 0);
        match stations.locate(destination, tables) {
            Location::Remote(nickname, route) => {
                encapsulate(skb, &tables.trill, nickname, tci, ecn)?;
                let action = ports::send_to_next_hop(skb, route, tables, tci, surplus)?;
                count(skb, counters, Counter::TrillEncapsulated);
                Ok(action)
            }
            Location::Local(out) if out.ifindex == port.ifindex => Err(Reason::NoPort),
            Location::Local(out) => {
                let action = ports::send(skb, out, tci, surplus)?;
                count(skb, counters, Counter::TrillSwitchedLocally);
                Ok(action)
            }
            Location::Unknown => {
                let mut flood = Flood { surplus: surplus.0, tci, copies: 0 };
                ports::flood_ports(skb, &tables.trill.access, &mut flood, tables, counters)?;
                if tables.trill.tree.len != 0 {
                    encapsulate(skb, &tables.trill, EVERYONE, tci, ecn)?;
                    count(skb, counters, Counter::TrillEncapsulated);
                    ports::flood_ports(skb, &tables.trill.tree, &mut flood, tables, counters)?;
                }
                flood.verdict()
            }
        }
    }
}

/// Removes the frame's C-tag, and returns its priority and VLAN. Any other tag is payload.
#[inline(always)]
fn take_vlan(skb: Skb, port: &Port) -> Result<u16, Reason> {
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
    skb.pop_tag()?;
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

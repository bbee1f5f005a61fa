//! TRILL frames from other RBridges (RFC 6325 section 4.6.2).

use ecnctl_common::bounds;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame};
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic::payload_ecn;
use ecnctl_common::trill::header::is_usable_nickname;
use ecnctl_common::trill::receive::{Outer, Path, check_egress, receive};
use ecnctl_common::trill::rfc9600;

use super::ports::{self, Flood};
use super::stations::{Location, Stations};
use crate::edit::{remove_headers, remove_tags};
use crate::forward::GsoSurplus;
use crate::maps::count;
use crate::skb::{Edited, Skb};
use crate::verdict::Verdict;
use crate::{log, mark};

subprogram! {
    #[feature = TRILL]
    pub fn receive_trill(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &mut Counters) -> Verdict {
        let tag = skb.tag();
        let (destination, source) = skb.addresses(0)?;
        let outer = Outer { destination, source, to_this_port: skb.is_for_this_host(), vid: tag.vid() };
        let path = receive(frame, outer, port, &tables.trill)?;
        if tag.is_present() {
            remove_tags(skb)?;
            skb.describe(frame);
        }
        let surplus = GsoSurplus::of(skb, frame);
        let mut flood = Flood { surplus: surplus.0, tci: frame.inner_tci, copies: 0 };
        match path {
            Path::Egress => {}
            Path::Transit(route) => {
                count_hop(skb, frame)?;
                let action = ports::send_to_next_hop(skb, route, tables, frame.inner_tci, surplus)?;
                count(skb, counters, Counter::TrillTransit);
                return Ok(action);
            }
            Path::Tree => {
                count_hop(skb, frame)?;
                ports::flood_ports(skb, &tables.trill.tree, &mut flood, tables, counters)?;
                if tables.trill.access.len == 0 {
                    return flood.verdict();
                }
            }
        }
        egress_frame(skb, frame, &mut flood, tables, counters)
    }
}

#[inline(always)]
fn count_hop(skb: Skb, frame: &Frame) -> Edited {
    skb.write(ETHERNET_LEN, &frame.first_word.after_hop().0.to_be_bytes())
}

/// Decapsulates an untagged frame, and delivers it. `flood` has counted any copies on the tree.
#[inline(always)]
fn egress_frame(
    skb: Skb,
    frame: &mut Frame,
    flood: &mut Flood,
    tables: &Tables,
    counters: &mut Counters,
) -> Verdict {
    let inner_at = usize::from(frame.inner_at);
    let (destination, source) = skb.addresses(inner_at)?;
    let kind = skb.u16_at(inner_at + 16).ok_or(Reason::Truncated)?;
    check_egress(frame, destination, &tables.trill)?;
    if tables.trill.ecn_egress != 0 {
        propagate_ecn(skb, frame, tables, counters)?;
    }
    remove_headers(skb, inner_at + 18 - ETHERNET_LEN, kind)?;
    skb.set_addresses(0, destination, source)?;
    count(skb, counters, Counter::TrillDecapsulated);

    let tci = frame.inner_tci;
    let stations = Stations::in_vlan(tci);
    if !source.is_group() && is_usable_nickname(frame.ingress_nickname) {
        stations.learn(source, 0, frame.ingress_nickname);
    }
    if let Location::Local(out) = stations.locate(destination, tables) {
        return ports::send(skb, out, tci, GsoSurplus(flood.surplus));
    }
    ports::flood_ports(skb, &tables.trill.access, flood, tables, counters)?;
    flood.verdict()
}

/// RFC 9600 section 3.3.2.
#[inline(always)]
fn propagate_ecn(skb: Skb, frame: &mut Frame, tables: &Tables, counters: &mut Counters) -> Edited {
    let inner = payload_ecn(frame, &tables.marking);
    let outer = rfc9600::table_2(frame.flags);
    let cell = rfc9600::table_3(inner, outer);
    bounds::add(
        &mut counters.trill_egress,
        4 * inner as usize + outer as usize,
        skb.packets(),
    );
    if frame.flags.has_cce_without_summary() {
        count(skb, counters, Counter::TrillCceWithoutCrite);
    }
    if cell.log {
        let event = Event::new(
            EventKind::TrillUnexpectedEcn,
            frame.ingress_nickname.into(),
            frame.egress_nickname.into(),
        );
        log::log(
            skb,
            &log::about(frame, event, outer, inner),
            tables,
            counters,
        );
    }
    let outgoing = cell.outgoing.ok_or(Reason::MarkedNotCapable)?;
    mark::set_payload_ecn(skb, frame, &tables.marking, outgoing)
}

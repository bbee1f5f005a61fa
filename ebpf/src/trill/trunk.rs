//! TRILL frames from other RBridges (RFC 6325 section 4.6.2).

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame};
use ecnctl_common::mac::Mac;
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Route, Tables};
use ecnctl_common::traffic::payload_ecn;
use ecnctl_common::trill::header::is_usable_nickname;
use ecnctl_common::trill::receive::{Outer, Path, check_egress, receive};
use ecnctl_common::trill::rfc9600;

use super::ports::{self, Flood};
use super::stations::{Location, Stations};
use super::{findings, holds};
use crate::edit::{remove_headers, remove_tags};
use crate::forward::GsoSurplus;
use crate::maps::count;
use crate::next_hop::{self, Hop};
use crate::origins::Origin;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};
use crate::{log, mark};

#[inline(always)]
pub fn receive_trill(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    match relay_trill(skb, frame, port, tables, counters)? {
        TcAction::Passed => egress_frame(skb, frame, tables, counters)
            .inspect_err(|_| Origin::nickname(frame).count_drop(skb.packets())),
        action => Ok(action),
    }
}

subprogram! {
    /// Passes a frame that is to leave the campus here, without its outer tags.
    #[feature = TRILL]
    fn relay_trill(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &Shared<Counters>) -> Verdict {
        let tag = skb.tag();
        let (destination, source) = skb.addresses(0)?;
        let outer = Outer { destination, source, to_this_port: skb.is_for_this_host(), vid: tag.vid() };
        let verdict = match receive(frame, outer, port, &tables.trill) {
            Ok(path) => {
                if tag.is_present() {
                    remove_tags(skb)?;
                    skb.describe(frame);
                }
                follow(skb, frame, path, (port, source), tables, counters)
            }
            Err(reason) => Err(reason),
        };
        verdict.or_else(|reason| judge_drop(skb, frame, reason, port, tables, counters))
    }
}

#[inline(always)]
fn follow(
    skb: Skb,
    frame: &mut Frame,
    path: Path,
    (port, neighbour): (&Port, Mac),
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let (trill, surplus) = (&tables.trill, GsoSurplus::of(skb, frame));
    match path {
        Path::Egress => {}
        Path::Transit(route) => {
            let mut hop = Hop::default();
            next_hop::find(skb, frame, route, frame.egress_nickname, tables, &mut hop)?;
            count_hop(skb, frame)?;
            let action = ports::send_to_next_hop(skb, hop, tables, frame.inner_tci, surplus)?;
            count(skb, counters, Counter::TrillTransit);
            return Ok(action);
        }
        Path::Tree => {
            let ingress = frame.ingress_nickname;
            if let Some(route) = trill.route(ingress)
                && route.slot == Route::BY_KERNEL
            {
                next_hop::check_route(skb, route, ingress)?;
            }
            if holds::came_first(ingress, neighbour.0, port, tables) == 0 {
                return Err(Reason::Loop);
            }
            count_hop(skb, frame)?;
            let mut flood = Flood::new(skb, surplus, frame.inner_tci);
            ports::flood_ports(skb, &trill.tree, &mut flood, tables, counters)?;
            if trill.access.len == 0 {
                return Ok(TcAction::Copied);
            }
        }
    }
    Ok(TcAction::Passed)
}

/// Leaves word of a fault. Where floods go by every path, their later copies are none.
#[inline(always)]
fn judge_drop(
    skb: Skb,
    frame: &Frame,
    reason: Reason,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let is_flood = frame.first_word.is_multi_destination();
    let is_back = is_flood && frame.ingress_nickname == tables.trill.nickname && port.on_tree != 0;
    if reason == Reason::Loop || (reason == Reason::TrillOffTree && is_back) {
        if tables.trill.floods_everywhere != 0 {
            count(skb, counters, Counter::TrillDuplicates);
            return Ok(TcAction::Copied);
        }
        findings::loop_through(port);
    } else if reason == Reason::TrillUnknownNickname {
        let nickname = if is_flood {
            frame.ingress_nickname
        } else {
            frame.egress_nickname
        };
        findings::no_route_to(nickname, port);
    }
    Err(reason)
}

#[inline(always)]
fn count_hop(skb: Skb, frame: &Frame) -> Edited {
    skb.write(ETHERNET_LEN, &frame.first_word.after_hop().0.to_be_bytes())
}

subprogram! {
    /// Decapsulates an untagged frame, and delivers it.
    #[feature = TRILL]
    fn egress_frame(skb: Skb, frame: &mut Frame, tables: &Tables, counters: &Shared<Counters>) -> Verdict {
        Origin::nickname(frame).count(skb.packets(), skb.len());
        let flood = &mut Flood::new(skb, GsoSurplus::of(skb, frame), frame.inner_tci);
        let (inner_at, trill) = (usize::from(frame.inner_at), &tables.trill);
        let (destination, source) = skb.addresses(inner_at)?;
        let kind = skb.u16_at(inner_at + 16).ok_or(Reason::Truncated)?;
        check_egress(frame, destination, trill)?;

        let is_flood = frame.first_word.is_multi_destination();
        let stations = Stations::in_vlan(frame.inner_tci);
        let location = stations.locate(destination, tables);
        if frame.first_word.is_search() && trill.has_locators() {
            // The source is not behind this ingress, and the destination is not where we took it to be.
            if let Some(from) = stations.locate(source, tables).port(tables) {
                flood.except = from.ifindex;
            }
            if location.nickname() != 0 {
                stations.forget(destination);
            }
        } else if !source.is_group() && is_usable_nickname(frame.ingress_nickname) {
            let held = stations.learn(source, frame.ingress_nickname, location, is_flood, tables);
            if held.is_known() {
                if let Some(port) = held.port(tables) {
                    findings::loop_through(port);
                }
                return Err(Reason::Loop);
            }
        }
        if location == Location::LEFT && !is_flood && trill.has_locators() {
            search_campus(skb, frame, flood, tables, counters)?;
        }

        if trill.ecn_egress != 0 {
            propagate_ecn(skb, frame, tables, counters)?;
        }
        remove_headers(skb, inner_at + 18 - ETHERNET_LEN, kind)?;
        skb.set_addresses(0, destination, source)?;
        count(skb, counters, Counter::TrillDecapsulated);
        if let Some(out) = location.port(tables) {
            return ports::send(skb, out, frame.inner_tci, GsoSurplus(flood.surplus));
        }
        ports::flood_ports(skb, &trill.access, flood, tables, counters)?;
        // A flood reaches every RBridge, whether or not it has the VLAN.
        if is_flood {
            Ok(TcAction::Copied)
        } else {
            flood.verdict()
        }
    }
}

/// The other RBridges cannot know that a station has left this one, and would send its frames here
/// until it speaks. So such a frame is flooded, and tells them to forget the station.
#[inline(always)]
fn search_campus(
    skb: Skb,
    frame: &Frame,
    flood: &mut Flood,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let trill = &tables.trill;
    let first_word = frame.first_word.for_search(trill.hop_count);
    let header = [first_word.0, trill.root, trill.nickname];
    skb.write(ETHERNET_LEN, &header.map(u16::to_be))?;
    flood.except = 0;
    ports::flood_ports(skb, &trill.tree, flood, tables, counters)
}

/// RFC 9600 section 3.3.2.
#[inline(always)]
fn propagate_ecn(
    skb: Skb,
    frame: &mut Frame,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let inner = payload_ecn(frame, &tables.marking);
    let outer = rfc9600::table_2(frame.flags);
    let cell = rfc9600::table_3(inner, outer);
    counters
        .trill_egress
        .add_at(4 * inner as usize + outer as usize, skb.packets());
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

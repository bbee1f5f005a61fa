//! Passing a mark from a label that is popped to what lies under it, and from IP to new labels.

use ecnctl_common::counters::Counters;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::Frame;
use ecnctl_common::mpls::Entry;
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Tables;

use crate::log;
use crate::skb::Skb;

/// The traffic class for labels pushed on the frame's payload.
#[inline(always)]
pub fn class_for_push(
    skb: Skb,
    tos: u8,
    named: u8,
    ecn_lsp: bool,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> u8 {
    let ecn = Ecn::from_bits(tos);
    let is_pcn = ecn.is_capable() && tables.marking.pcn.has_tos(tos);
    let (class, row) = tables
        .marking
        .classes
        .select(named, ecn, is_pcn)
        .push(ecn_lsp, ecn);
    counters.mpls.add_at(row.0, skb.packets());
    class
}

subprogram! {
    /// The last label, `frame.top`, goes. Returns the codepoint for the payload, which `frame` describes.
    #[feature = MPLS]
    pub fn into_payload(skb: Skb, frame: &Frame, ecn_lsp: bool, tables: &Tables, counters: &Shared<Counters>) -> Result<Ecn, Reason> {
        let class = tables.marking.classes.get(frame.top.class());
        let (cell, row) = class.pop_to_payload(ecn_lsp, frame.has_ip().then_some(frame.ip_ecn()));
        counters.mpls.add_at(row.0, skb.packets());
        if cell.log {
            let event = Event::new(kind(class, EventKind::MplsInnerCe), frame.top.label(), 0);
            log::log(skb, &log::about(frame, event, class.ecn(), frame.ip_ecn()), tables, counters);
        }
        cell.outgoing.ok_or(Reason::MarkedNotCapable)
    }
}

/// An outer label goes. Returns the traffic class for the exposed one.
#[inline(always)]
pub fn into_label(
    skb: Skb,
    outer: Entry,
    inner: Entry,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Result<u8, Reason> {
    let outer_class = tables.marking.classes.get(outer.class());
    let inner_class = tables.marking.classes.get(inner.class());
    let (cell, row) = outer_class.pop_to_label(inner_class);
    counters.mpls.add_at(row.0, skb.packets());
    if cell.log {
        let event = Event {
            outer: outer_class.ecn() as u8,
            inner: inner_class.ecn() as u8,
            ..Event::new(
                kind(outer_class, EventKind::MplsInnerLabelMarked),
                outer.label(),
                inner.label(),
            )
        };
        log::log(skb, &event, tables, counters);
    }
    cell.outgoing
        .map(|ecn| inner_class.taking(ecn))
        .ok_or(Reason::MarkedNotCapable)
}

#[inline(always)]
fn kind(class: &Class, unless_pcn: EventKind) -> EventKind {
    if class.kind == Class::PCN {
        EventKind::PcnInnerMoreSevere
    } else {
        unless_pcn
    }
}

//! Decapsulation in the driver, ahead of GRO, so that the kernel can merge segments again.
//!
//! [`strip`] takes only frames that the ingress hook would deliver to one port without a word in
//! the log, and gives each a [`Ticket`]. GRO merges only packets whose tickets and traffic classes
//! are equal, so no mark is lost. [`forward`] then counts and sends each merged packet.

mod buffer;
mod ending;
mod pseudowire;
mod ticket;
mod trill;

use ecnctl_common::counters::{Codepoint, Counter, Counters};
use ecnctl_common::frame::{Bytes, Frame, VID_MASK, ethertype};
use ecnctl_common::mac::Mac;
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::feature;
use ecnctl_common::tables::NO_SLOT;
use ecnctl_common::tc_index::TcIndex;
use ecnctl_common::xdp::Delivery;

pub use self::buffer::Buffer;

use self::ticket::Ticket;
use crate::maps::{self, Attached, count, enabled};
use crate::skb::Skb;
use crate::verdict::{CONTINUE, TcAction, Verdict, conclude};
use crate::{gso, rules};

/// Every frame goes on to the kernel, stripped or as it came.
#[inline(always)]
pub fn strip(buffer: Buffer) -> Option<()> {
    let tables = maps::tables()?;
    let port = tables.port(buffer.ifindex())?;
    // Rules and a download queue must see the outer header.
    if port.download != NO_SLOT || enabled(feature::RULES) && rules::are_in_force() {
        return None;
    }
    if buffer.mac_at(0)? != port.mac {
        return None;
    }
    match buffer.u16_at(12)? {
        ethertype::TRILL if enabled(feature::TRILL) => trill::strip(buffer, port, tables),
        ethertype::MPLS if enabled(feature::MPLS) => pseudowire::strip(buffer, port, tables),
        _ => None,
    }
}

/// A program of its own, so that ports without XDP pay nothing for it.
#[inline(always)]
pub fn forward(skb: Skb) -> i32 {
    let Ok(ticket) = skb.read::<12>(0).map(bytemuck::cast::<_, Ticket>) else {
        return CONTINUE;
    };
    let Some(delivery) = ticket.redeem() else {
        return CONTINUE;
    };
    let Some(Attached { counters, .. }) = maps::attached(skb.ifindex()) else {
        return CONTINUE;
    };
    // GRO has counted the segments, so nothing needs to be parsed.
    let packets = gso::count_segments(skb, &Frame::default());
    counters.ingress.arrived.add(packets);
    counters
        .ingress
        .codepoints
        .add_at(ticket.codepoint.into(), packets);
    conclude(
        send(skb, ticket, delivery, counters),
        &counters.ingress,
        packets,
    )
}

#[inline(always)]
fn send(skb: Skb, ticket: Ticket, delivery: Delivery, counters: &Shared<Counters>) -> Verdict {
    let is_trill = usize::from(ticket.codepoint) < Codepoint::mpls(0).0;
    // XDP does not see a tag that the device has taken out of the frame.
    let tag = skb.tag();
    match (is_trill, tag.vid()) {
        (true, VID_MASK) => return Err(Reason::TrillOuterVlan),
        (false, 1..) => return Err(Reason::VlanNotAllowed),
        _ if tag.is_present() => skb.pop_tag()?,
        _ => {}
    }
    if is_trill {
        counters
            .trill_egress
            .add_at(ticket.cell.into(), skb.packets());
        count(skb, counters, Counter::TrillDecapsulated);
    } else {
        counters.mpls.add_at(ticket.cell.into(), skb.packets());
        count(skb, counters, Counter::MplsPopped);
    }
    if enabled(feature::USING_TC_INDEX) {
        let fresh = TcIndex::default();
        skb.set_tc_index(if is_trill {
            fresh
        } else {
            fresh.with_own_lsp(true)
        });
    }
    skb.set_addresses(0, Mac(delivery.destination), Mac(delivery.source))?;
    if delivery.tci != 0 {
        skb.push_tag(delivery.tci as u16)?;
    }
    skb.redirect(delivery.ifindex);
    Ok(TcAction::Redirected)
}

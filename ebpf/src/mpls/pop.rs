//! Popping a label, and handing its mark and its TTL to what lies under it (RFC 3443, RFC 5129).

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame, Payload, ethertype};
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::mpls::{Entry, IPV4_EXPLICIT_NULL, IPV6_EXPLICIT_NULL};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Lsp, NO_SLOT, Tables};

use super::fold;
use super::push::{CONTROL_WORD_LEN, check_not_pause};
use super::stack::{after_top, cut_to_top, find_label, lsp_at, outgoing_ttl};
use crate::edit::remove_headers;
use crate::maps::count;
use crate::mark::{self, KEEP_TTL};
use crate::skb::{Edited, Skb};

subprogram! {
    /// Leaves the frame uncut if the exposed label is to be looked up here too.
    #[feature = MPLS]
    pub fn pop_inner_label(skb: Skb, frame: &mut Frame, lsp: &Lsp, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let (at, false) = after_top(skb, frame)? else {
            return Err(Reason::MplsPayload);
        };
        let outer = frame.top;
        let inner = Entry(skb.u32_at(at).ok_or(Reason::MplsNoBottom)?);
        let stays = lsp.next.slot == NO_SLOT;
        let inner_goes_too = stays && lsp_at(find_label(skb, inner, at, tables), tables).is_some_and(|lsp| lsp.operation != Lsp::SWAP);
        let classes = &tables.marking.classes;
        let class = if lsp.ecn == 0 && classes.get(outer.class()).kind == Class::ONE_BIT {
            // On such an LSP the bit is always set, and is no mark.
            inner.class()
        } else if inner_goes_too && !classes.get(inner.class()).is_configured() {
            // It cannot hold a mark, but need not: the mark goes on to what lies under it.
            outer.class()
        } else {
            fold::into_label(skb, outer, inner, tables, counters)?
        };
        let ttl = if tables.mpls.propagate_ttl != 0 { outgoing_ttl(outer, lsp).min(inner.ttl()) } else { inner.ttl() };
        frame.top = inner.with_class(class).with_ttl(ttl);
        frame.payload_at = at as u8;
        count(skb, counters, Counter::MplsPopped);
        if stays {
            return Ok(());
        }
        skb.set_tc_index(skb.tc_index().with_own_lsp(lsp.ecn != 0));
        cut_to_top(skb, frame)
    }
}

subprogram! {
    #[feature = MPLS]
    pub fn pop_last_label(skb: Skb, frame: &mut Frame, lsp: &Lsp, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let (at, true) = after_top(skb, frame)? else {
            return Err(Reason::MplsPayload);
        };
        let outer = frame.top;
        // Nothing has yet needed the payload to be in the linear part.
        if skb.view::<40>(at).is_none() {
            skb.pull_headers();
        }
        *frame = Frame { payload_at: at as u8, top: outer, ..Frame::default() };
        if lsp.operation == Lsp::POP_IP {
            pop_to_ip(skb, frame, lsp, tables, counters)?;
        } else {
            pop_to_ethernet(skb, frame, lsp, tables, counters)?;
        }
        count(skb, counters, Counter::MplsPopped);
        Ok(())
    }
}

#[inline(always)]
fn pop_to_ip(
    skb: Skb,
    frame: &mut Frame,
    lsp: &Lsp,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let (outer, at) = (frame.top, usize::from(frame.payload_at));
    // The label says that this is IP, so the first nibble may say which version.
    let version = skb.view::<1>(at).ok_or(Reason::Truncated)?[0] >> 4;
    let kind = match (version, outer.label()) {
        (4, label) if label != IPV6_EXPLICIT_NULL => ethertype::IPV4,
        (6, label) if label != IPV4_EXPLICIT_NULL => ethertype::IPV6,
        _ => return Err(Reason::MplsPayload),
    };
    frame.parse_payload(&skb, kind, at);
    frame.payload_fault.check()?;
    let ttl = if tables.mpls.propagate_ttl != 0 {
        // An ingress that hides the path starts the label higher than the packet.
        let ttl_at = if frame.payload == Payload::Ipv4 { 8 } else { 7 };
        let [own] = skb.view(at + ttl_at).ok_or(Reason::Truncated)?;
        outgoing_ttl(outer, lsp).min(*own).into()
    } else {
        KEEP_TTL
    };

    let ecn = fold::into_payload(skb, frame, lsp.ecn != 0, tables, counters)?;
    mark::rewrite_ip(skb, frame, ecn.into_tos(frame.tos), ttl)?;
    remove_headers(skb, at - ETHERNET_LEN, kind)?;
    frame.payload_at = ETHERNET_LEN as u8;
    Ok(())
}

#[inline(always)]
fn pop_to_ethernet(
    skb: Skb,
    frame: &mut Frame,
    lsp: &Lsp,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let mut at = usize::from(frame.payload_at);
    if lsp.control_word != 0 {
        // RFC 4385: any other first nibble is not data.
        if skb.u32_at(at).ok_or(Reason::Truncated)? >> 28 != 0 {
            return Err(Reason::MplsPayload);
        }
        at += CONTROL_WORD_LEN;
    }
    let (destination, source) = skb.addresses(at)?;
    let kind = skb.u16_at(at + 12).ok_or(Reason::Truncated)?;
    check_not_pause(kind)?;
    let class = tables.marking.classes.get(frame.top.class());
    if class.ends_in_bridged_ip(lsp.inner_ecn != 0) {
        find_bridged_ip(skb, frame, at);
    }
    let ecn = fold::into_payload(skb, frame, lsp.ecn != 0, tables, counters)?;
    if frame.has_ip() {
        mark::set_payload_ecn(skb, frame, &tables.marking, ecn)?;
    }
    remove_headers(skb, at, kind)?;
    skb.set_addresses(0, destination, source)?;
    // Any labels in the frame are the customer's, which the companion must not take for the kernel's.
    skb.set_tc_index(skb.tc_index().with_own_lsp(true));
    Ok(())
}

subprogram! {
    #[feature = MPLS]
    fn find_bridged_ip(skb: Skb, frame: &mut Frame, at: usize) {
        if skb.view::<80>(at).is_none() {
            skb.pull_headers();
        }
        let top = frame.top;
        frame.parse_bridged(&skb, at);
        // Any labels in the frame are the customer's.
        frame.top = top;
    }
}

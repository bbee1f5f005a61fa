//! Swapping and popping the labels that the configuration names (RFC 3032, RFC 3443, RFC 6790).

use ecnctl_common::bounds;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{
    Bytes, ETHERNET_LEN, Frame, MAX_STACK_DEPTH, Payload, TAG_LEN, ethertype,
};
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::mpls::{ENTROPY_LABEL_INDICATOR, Entry, IPV4_EXPLICIT_NULL, IPV6_EXPLICIT_NULL};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Lsp, Mpls, NO_SLOT, Port, Tables};

use super::fold;
use super::icmp::{self, Expiry};
use super::push::{CONTROL_WORD_LEN, check_not_pause, write_labels};
use super::too_big::{Oversize, make_fit};
use crate::edit::{remove_headers, remove_tags};
use crate::forward::{self, GsoSurplus};
use crate::maps::{count, label_table};
use crate::mark::{self, KEEP_TTL};
use crate::next_hop::{self, Hop, LABELLED, PLAIN_IP};
use crate::origins::Origin;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// Where a frame that is to go on goes, and whether it fits there.
#[derive(Default)]
#[repr(C)]
struct Onward {
    hop: Hop,
    oversize: Oversize,
}

/// While labels are popped, `frame.top` and `frame.payload_at` move down the stack; the frame itself
/// is cut once, at the end. If the frame is passed, `frame` is true to it again.
///
/// This is part of the hook's own function, so that what makes errors and fragments starts on an
/// empty stack.
#[inline(always)]
pub fn switch_labels(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let position = find_last_entry(skb, frame, tables, counters);
    position
        .and_then(|position| follow_entry(skb, frame, position, port, tables, counters))
        .inspect_err(|_| count_label_drop(skb, frame, tables))
}

subprogram! {
    #[feature = MPLS]
    fn count_label_drop(skb: Skb, frame: &Frame, tables: &Tables) {
        Origin::label(frame.top, tables).count_drop(skb.packets());
    }
}

/// `position` is what [`find_last_entry`] has returned.
#[inline(always)]
fn follow_entry(
    skb: Skb,
    frame: &mut Frame,
    position: u16,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let Some(lsp) = position
        .checked_sub(1)
        .and_then(|position| lsp_at(position.into(), tables))
    else {
        return Ok(TcAction::Passed);
    };
    let mut onward = Onward::default();
    if frame.top.ttl() <= 1 {
        check_expiry(skb, frame, lsp, port, tables, counters)?;
    } else if is_forwarded(lsp) {
        find_way(skb, frame, lsp, &mut onward, tables)?;
        if onward.oversize.excess != 0
            && make_fit(skb, &onward.oversize, port, tables, counters)? == TcAction::Copied
        {
            return Ok(TcAction::Copied);
        }
    }
    match lsp.operation {
        Lsp::SWAP => swap_label(skb, frame, lsp, counters)?,
        Lsp::POP_LABEL => pop_inner_label(skb, frame, lsp, tables, counters)?,
        _ => pop_last_label(skb, frame, lsp, tables, counters)?,
    }
    if lsp.next.slot == NO_SLOT {
        return Ok(TcAction::Passed);
    }
    send_on(skb, frame, lsp, &onward.hop, tables)
}

subprogram! {
    /// Pops labels for as long as another is to be looked up. Returns one more than the position of
    /// the entry for the last, or zero if the frame is the kernel's.
    #[feature = MPLS]
    fn find_last_entry(skb: Skb, frame: &mut Frame, tables: &Tables, counters: &Shared<Counters>) -> Result<u16, Reason> {
        if !is_for_us(skb, frame) {
            return Ok(0);
        }
        let mut position = find_label(skb, frame.top, frame.payload_at.into(), tables);
        let Some(mut lsp) = lsp_at(position, tables) else {
            return Ok(0);
        };
        Origin::label(frame.top, tables).count(skb.packets(), skb.len());
        frame.payload_fault.check()?;
        if skb.tag().is_present() {
            remove_tags(skb)?;
            frame.payload_at = ETHERNET_LEN as u8;
        }
        for _ in 0..MAX_STACK_DEPTH {
            if lsp.operation != Lsp::POP_LABEL || is_forwarded(lsp) || frame.top.ttl() == 0 {
                return Ok(position as u16 + 1);
            }
            pop_inner_label(skb, frame, lsp, tables, counters)?;
            position = find_label(skb, frame.top, frame.payload_at.into(), tables);
            let Some(exposed) = lsp_at(position, tables) else {
                // The kernel may know the label that we have exposed.
                cut_to_top(skb, frame)?;
                skb.describe(frame);
                return Ok(0);
            };
            Origin::label(frame.top, tables).count(skb.packets(), skb.len());
            lsp = exposed;
        }
        Err(Reason::MplsTooDeep)
    }
}

/// A frame in a VLAN is not: it belongs to that VLAN's device.
#[inline(always)]
pub fn is_for_us(skb: Skb, frame: &Frame) -> bool {
    let at = usize::from(frame.payload_at);
    skb.is_for_this_host()
        && skb.tag().vid() == 0
        && at <= ETHERNET_LEN + TAG_LEN * usize::from(skb.vlan_present() == 0)
        && skb.u16_at(at.wrapping_sub(2)) == Some(ethertype::MPLS)
}

/// Whether the entry sends what is left of the packet to another label switch or router.
#[inline(always)]
fn is_forwarded(lsp: &Lsp) -> bool {
    lsp.next.slot != NO_SLOT && lsp.operation != Lsp::POP_ETHERNET
}

/// RFC 3032 section 2.4.2, for a label whose TTL allows no further hop.
#[inline(always)]
fn check_expiry(
    skb: Skb,
    frame: &Frame,
    lsp: &Lsp,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Edited {
    let is_lost = frame.top.ttl() == 0 || is_forwarded(lsp);
    let ends_here = lsp.operation == Lsp::POP_IP && !is_forwarded(lsp);
    let expiry = Expiry {
        depth: frame.depth,
        ends_here,
    };
    if is_lost {
        icmp::answer_expired(skb, &expiry, port, tables, counters).and(Err(Reason::MplsTtl))
    } else if ends_here {
        icmp::answer_expired(skb, &expiry, port, tables, counters)
    } else {
        Ok(())
    }
}

subprogram! {
    #[feature = MPLS]
    fn find_way(skb: Skb, frame: &mut Frame, lsp: &Lsp, onward: &mut Onward, tables: &Tables) -> Edited {
        // The flow is read from the labels that are left.
        let depth = frame.depth;
        frame.depth = depth.wrapping_sub(frame.payload_at.wrapping_sub(ETHERNET_LEN as u8) / 4);
        let leaves = if lsp.operation == Lsp::POP_IP { PLAIN_IP } else { LABELLED };
        next_hop::find(skb, frame, &lsp.next, leaves, tables, &mut onward.hop)?;
        frame.depth = depth;
        onward.oversize = measure(skb, frame, lsp, onward.hop.port(tables)?)?;
        Ok(())
    }
}

/// Holds the frame, as the entry will leave it, against the next link.
#[inline(always)]
fn measure(skb: Skb, frame: &Frame, lsp: &Lsp, out: &Port) -> Result<Oversize, Reason> {
    let link_mtu = skb.mtu_of(out.ifindex).ok_or(Reason::DeviceGone)?;
    let at = (ETHERNET_LEN + 4 * usize::from(frame.depth)) as u32;
    let kept_at = match lsp.operation {
        Lsp::SWAP => usize::from(frame.payload_at) + 4,
        _ => after_top(skb, frame)?.0,
    };
    let stack_len = at.saturating_sub(kept_at as u32) + 4 * u32::from(lsp.label_count);
    let mtu = link_mtu.saturating_sub(stack_len);
    Ok(Oversize::new(skb, at, mtu, unchecked_if_gso(skb)))
}

#[inline(always)]
fn lsp_at(position: u32, tables: &Tables) -> Option<&Lsp> {
    bounds::at(&label_table(tables)?.entries, position as usize)
}

subprogram! {
    /// Returns a position in the table of labels, or one beyond it.
    #[feature = MPLS]
    fn find_label(skb: Skb, entry: Entry, at: usize, tables: &Tables) -> u32 {
        let position = if entry.is_explicit_null() {
            let is_last = entry.is_bottom() || ends_with_entropy(skb, at + 4);
            Some(if is_last { Mpls::RESERVED_POP_IP } else { Mpls::RESERVED_POP_LABEL })
        } else if entry.label() == ENTROPY_LABEL_INDICATOR {
            // With no label under the entropy label, nothing says what the payload is.
            let has_more = !entry.is_bottom() && skb.u32_at(at + 4).is_some_and(|next| !Entry(next).is_bottom());
            has_more.then_some(Mpls::RESERVED_POP_LABEL)
        } else {
            label_table(tables).and_then(|table| table.index.get(entry.label()))
        };
        position.map_or(u32::MAX, |position| position as u32)
    }
}

/// Whether the stack from `at` on is only an entropy label and its indicator.
#[inline(always)]
fn ends_with_entropy(skb: Skb, at: usize) -> bool {
    let entry_at = |at| Entry(skb.u32_at(at).unwrap_or(0));
    entry_at(at).label() == ENTROPY_LABEL_INDICATOR && entry_at(at + 4).is_bottom()
}

/// The offset after the top label and any entropy label that goes with it, and whether the stack
/// ends there.
#[inline(always)]
fn after_top(skb: Skb, frame: &Frame) -> Result<(usize, bool), Reason> {
    let entry_at = |at| skb.u32_at(at).map(Entry).ok_or(Reason::MplsNoBottom);
    let mut at = usize::from(frame.payload_at) + 4;
    if frame.top.is_bottom() {
        return Ok((at, true));
    }
    if frame.top.label() != ENTROPY_LABEL_INDICATOR {
        let next = entry_at(at)?;
        if next.label() != ENTROPY_LABEL_INDICATOR {
            return Ok((at, false));
        }
        if next.is_bottom() {
            return Err(Reason::MplsPayload);
        }
        at += 4;
    }
    Ok((at + 4, entry_at(at)?.is_bottom()))
}

/// Removes the labels above `frame.top`, and writes that one.
#[inline(always)]
fn cut_to_top(skb: Skb, frame: &Frame) -> Edited {
    remove_headers(
        skb,
        usize::from(frame.payload_at) - ETHERNET_LEN,
        ethertype::MPLS,
    )?;
    skb.write(ETHERNET_LEN, &frame.top.0.to_be_bytes())
}

/// The TTL of the top label, less this hop if the entry forwards. Where the kernel routes the
/// packet on, it counts the hop.
#[inline(always)]
fn outgoing_ttl(top: Entry, lsp: &Lsp) -> u8 {
    top.ttl().saturating_sub(is_forwarded(lsp).into())
}

subprogram! {
    /// Sends what the entry has left of the frame.
    #[feature = MPLS]
    fn send_on(skb: Skb, frame: &Frame, lsp: &Lsp, hop: &Hop, tables: &Tables) -> Verdict {
        if lsp.operation == Lsp::POP_ETHERNET {
            let circuit = tables.port_in(lsp.next.slot).ok_or(Reason::DeviceGone)?;
            return forward::send(skb, circuit, unchecked_if_gso(skb));
        }
        let out = hop.port(tables)?;
        let kind = match frame.payload {
            Payload::Ipv4 => ethertype::IPV4,
            Payload::Ipv6 => ethertype::IPV6,
            _ => ethertype::MPLS,
        };
        hop.address(skb, out, kind)?;
        skb.redirect(out.ifindex);
        Ok(TcAction::Redirected)
    }
}

/// A labelled GSO packet comes only from a virtual link, and its segment size is not known here.
#[inline(always)]
pub fn unchecked_if_gso(skb: Skb) -> GsoSurplus {
    GsoSurplus(if skb.gso_size() == 0 { 0 } else { u32::MAX })
}

subprogram! {
    /// The new labels all take the traffic class of the old (RFC 5129 section 4.2).
    #[feature = MPLS]
    fn swap_label(skb: Skb, frame: &Frame, lsp: &Lsp, counters: &Shared<Counters>) -> Edited {
        let ttl = outgoing_ttl(frame.top, lsp);
        if usize::from(frame.payload_at) != ETHERNET_LEN {
            cut_to_top(skb, frame)?;
        }
        if lsp.label_count > 1 {
            skb.grow_head(4 * usize::from(lsp.label_count - 1))?;
        }
        write_labels(skb, lsp, frame.top.with_ttl(ttl))?;
        count(skb, counters, Counter::MplsSwapped);
        Ok(())
    }
}

subprogram! {
    /// Leaves the frame uncut if the exposed label is to be looked up here too.
    #[feature = MPLS]
    fn pop_inner_label(skb: Skb, frame: &mut Frame, lsp: &Lsp, tables: &Tables, counters: &Shared<Counters>) -> Edited {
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
    fn pop_last_label(skb: Skb, frame: &mut Frame, lsp: &Lsp, tables: &Tables, counters: &Shared<Counters>) -> Edited {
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

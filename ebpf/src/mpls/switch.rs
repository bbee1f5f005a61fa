//! Switching the labels that the configuration names (RFC 3032).

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{
    Bytes, ETHERNET_LEN, Frame, MAX_STACK_DEPTH, Payload, TAG_LEN, ethertype,
};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Lsp, NO_SLOT, Port, Tables};

use super::icmp::{self, Expiry};
use super::pop::{pop_inner_label, pop_last_label};
use super::push::write_labels;
use super::stack::{after_top, cut_to_top, find_label, is_forwarded, lsp_at, outgoing_ttl};
use super::too_big::{Oversize, make_fit};
use crate::edit::remove_tags;
use crate::forward::{self, GsoSurplus};
use crate::maps::count;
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

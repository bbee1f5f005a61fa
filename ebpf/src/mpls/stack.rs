//! The top of a label stack, and its entry in the table (RFC 3032, RFC 6790).

use ecnctl_common::bounds;
use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame, ethertype};
use ecnctl_common::mpls::{ENTROPY_LABEL_INDICATOR, Entry};
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::{Lsp, Mpls, NO_SLOT, Tables};

use crate::edit::remove_headers;
use crate::maps::label_table;
use crate::skb::{Edited, Skb};

#[inline(always)]
pub fn lsp_at(position: u32, tables: &Tables) -> Option<&Lsp> {
    bounds::at(&label_table(tables)?.entries, position as usize)
}

subprogram! {
    /// Returns a position in the table of labels, or one beyond it.
    #[feature = MPLS]
    pub fn find_label(skb: Skb, entry: Entry, at: usize, tables: &Tables) -> u32 {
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
pub fn after_top(skb: Skb, frame: &Frame) -> Result<(usize, bool), Reason> {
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
pub fn cut_to_top(skb: Skb, frame: &Frame) -> Edited {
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
pub fn outgoing_ttl(top: Entry, lsp: &Lsp) -> u8 {
    top.ttl().saturating_sub(is_forwarded(lsp).into())
}

/// Whether the entry sends what is left of the packet to another label switch or router.
#[inline(always)]
pub fn is_forwarded(lsp: &Lsp) -> bool {
    lsp.next.slot != NO_SLOT && lsp.operation != Lsp::POP_ETHERNET
}

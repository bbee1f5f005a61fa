//! Carrying marks across the kernel's label switching, which writes traffic class 0 into each new
//! label and ignores the class of each label that it pops.
//!
//! What the kernel did is read off the packet, by comparing the stack that leaves with the one that
//! arrived. No route is copied, so none can go stale.

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::{Bytes, Frame, MAX_STACK_DEPTH, Payload};
use ecnctl_common::mpls::Entry;
use ecnctl_common::mpls::classes::Classes;
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Tables;
use ecnctl_common::tc_index::TcIndex;

use super::fold;
use crate::maps::count;
use crate::mark;
use crate::skb::{Edited, Skb};

/// The bytes under the label stack, if there is one.
#[inline(always)]
fn payload_len(skb: Skb, frame: &Frame) -> u32 {
    skb.len()
        .wrapping_sub(u32::from(frame.payload_at) + 4 * u32::from(frame.depth))
}

#[inline(always)]
pub fn remember(skb: Skb, frame: &Frame) {
    if frame.payload == Payload::Mpls {
        skb.set_tc_index(TcIndex::of_stack(
            frame.top.class(),
            frame.depth,
            payload_len(skb, frame),
        ));
    }
}

/// Whether the kernel may have pushed, swapped or popped a label of this frame.
#[inline(always)]
pub fn may_have_switched(skb: Skb, frame: &Frame) -> bool {
    let tc_index = skb.tc_index();
    frame.payload != Payload::Other
        && !tc_index.is_own_lsp()
        && (!frame.has_ip() || tc_index.stack(payload_len(skb, frame)).is_some())
}

subprogram! {
    #[feature = MPLS]
    pub fn restore_marks(skb: Skb, frame: &mut Frame, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let Some((class, depth)) = skb.tc_index().stack(payload_len(skb, frame)) else {
            return after_kernel_push(skb, frame, tables, counters);
        };
        let classes = &tables.marking.classes;
        let is_configured = classes.get(class).is_configured();
        if frame.depth >= depth {
            // The kernel's zero must not turn a class without ECN into one with it.
            if frame.top.class() == 0 && (is_configured || classes.get(0).is_configured()) {
                count(skb, counters, Counter::KernelSwap);
                return set_classes(skb, frame, frame.depth - depth + 1, class);
            }
            return Ok(());
        }
        if !is_configured {
            return Ok(());
        }
        count(skb, counters, Counter::KernelPop);
        // The popped label's value is gone, and is logged as zero.
        let outer = Entry(0).with_class(class);
        if frame.has_ip() {
            frame.top = outer;
            let ecn = fold::into_payload(skb, frame, true, tables, counters)?;
            mark::set_payload_ecn(skb, frame, &tables.marking, ecn)
        } else {
            let class = fold::into_label(skb, outer, frame.top, tables, counters)?;
            mark::set_top_entry(skb, frame, frame.top.with_class(class))
        }
    }
}

subprogram! {
    /// The packet arrived as IP, or is our own, and the kernel pushes on nothing but IP. The header
    /// is checked against the length all the same, for frames that a raw socket sends.
    #[feature = MPLS]
    fn after_kernel_push(skb: Skb, frame: &mut Frame, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let at = usize::from(frame.payload_at) + 4 * usize::from(frame.depth);
        let (0, Ok(ip)) = (frame.top.class(), skb.read::<6>(at)) else {
            return Ok(());
        };
        let (tos, len) = match ip[0] >> 4 {
            4 => (ip[1], u32::from(u16::from_be_bytes([ip[2], ip[3]]))),
            6 => (ip[0] << 4 | ip[1] >> 4, u32::from(u16::from_be_bytes([ip[4], ip[5]])) + 40),
            _ => return Ok(()),
        };
        // A GSO packet over 64 KiB has no room for its length.
        if len != payload_len(skb, frame) && skb.gso_size() == 0 {
            return Ok(());
        }
        count(skb, counters, Counter::KernelPush);
        let class = fold::class_for_push(skb, tos, Classes::NONE, true, tables, counters);
        set_classes(skb, frame, frame.depth, class)
    }
}

subprogram! {
    /// Sets the class of the top labels, as far as they are the kernel's.
    #[feature = MPLS]
    fn set_classes(skb: Skb, frame: &mut Frame, count: u8, class: u8) -> Edited {
        frame.top = frame.top.with_class(class);
        for index in 0..MAX_STACK_DEPTH {
            let at = usize::from(frame.payload_at) + 4 * index;
            if index >= usize::from(count) {
                break;
            }
            let entry = Entry(skb.u32_at(at).ok_or(Reason::Truncated)?);
            if entry.class() != 0 {
                break;
            }
            skb.write(at, &entry.with_class(class).0.to_be_bytes())?;
        }
        Ok(())
    }
}

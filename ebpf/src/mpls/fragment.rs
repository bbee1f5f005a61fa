//! Fragmenting IPv4, with or without labels over it (RFC 791, RFC 3032 section 3.4).
//!
//! A program cannot make a packet, only copy one. So each copy has a fragment's header over all the
//! data that is left, and meets the hook again, where it is found too big and is trimmed.
//!
//! The verifier goes through every turn of a loop, so the loops' bodies are functions.

use ecnctl_common::datagram::Datagram;
use ecnctl_common::ecn::updated_checksum;
use ecnctl_common::frame::{ETHERNET_LEN, MAX_STACK_DEPTH, ethertype};
use ecnctl_common::reason::Reason;

use crate::datagram::{checksum_at, is_checksum_unfinished};
use crate::edit::remove_headers;
use crate::helper::sum;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// Enough for a jumbo frame on any link that carries IPv4.
const MAX_FRAGMENTS: u32 = 32;
/// What the kernel removes in one call.
const MAX_REMOVED_LEN: u32 = 0xff8;
const MAX_PIECE_LEN: u32 = 4 * MAX_REMOVED_LEN;

#[inline(always)]
fn is_labelled(datagram: &Datagram) -> bool {
    datagram.at != ETHERNET_LEN as u32
}

subprogram! {
    /// At the egress hook a copy leaves at once, and the frame itself becomes the last fragment. At
    /// the ingress hook copies arrive later, so the last fragment is one too.
    #[feature = MPLS]
    pub fn fragment(skb: Skb, datagram: &Datagram, mtu: u32) -> Verdict {
        let piece_len = mtu.saturating_sub(datagram.upper_at - datagram.at) & !7;
        if !(datagram.upper_at..=MAX_PIECE_LEN).contains(&piece_len)
            || datagram.end - datagram.upper_at > MAX_FRAGMENTS * piece_len {
            return Err(Reason::TooBig);
        }
        finish_checksum_early(skb, datagram, piece_len)?;
        let mut rest = *datagram;
        for _ in 0..MAX_FRAGMENTS {
            if rest.end - rest.at <= mtu {
                break;
            }
            send_piece(skb, &mut rest, piece_len)?;
        }
        rewrite_word(skb, rest.at, 2, (rest.end - rest.at) as u16)?;
        rewrite_word(skb, rest.at, 6, rest.fragment)?;
        if is_labelled(&rest) { skb.receive_copy().map(|()| TcAction::Copied) } else { Ok(TcAction::Passed) }
    }
}

subprogram! {
    /// Sends the first `len` bytes of data, and removes them.
    #[feature = MPLS]
    fn send_piece(skb: Skb, rest: &mut Datagram, len: u32) -> Edited {
        rewrite_word(skb, rest.at, 2, (rest.upper_at - rest.at + len) as u16)?;
        rewrite_word(skb, rest.at, 6, rest.fragment | Datagram::MORE_FRAGMENTS)?;
        // A copy that the queue refuses has been counted there.
        if is_labelled(rest) { skb.receive_copy() } else { skb.send_copy(skb.ifindex()) }.ok();

        blank_uncopied_options(skb, rest);
        if is_labelled(rest) {
            repeat(skb, ETHERNET_LEN as u32, rest.at, len)?;
        }
        repeat(skb, rest.at, rest.upper_at, len)?;
        let kind = if is_labelled(rest) { ethertype::MPLS } else { ethertype::IPV4 };
        for removed in (0..MAX_PIECE_LEN).step_by(MAX_REMOVED_LEN as usize) {
            if removed < len {
                remove_headers(skb, (len - removed).min(MAX_REMOVED_LEN) as usize, kind)?;
            }
        }
        rest.end -= len;
        rest.fragment += (len / 8) as u16;
        Ok(())
    }
}

subprogram! {
    /// Copies a label stack or an IP header to `shift` bytes further on.
    #[feature = MPLS]
    fn repeat(skb: Skb, at: u32, end: u32, shift: u32) -> Edited {
        let (from, to, len) = (at as usize, (at + shift) as usize, (end - at) as usize);
        skb.copy_within(from, to, len, &mut [0; 4 * MAX_STACK_DEPTH])
    }
}

subprogram! {
    /// Sets a word of the IPv4 header at `at`, and its checksum.
    #[feature = MPLS]
    fn rewrite_word(skb: Skb, at: u32, offset: u32, new: u16) -> Edited {
        let (word_at, checksum_at) = ((at + offset) as usize, at as usize + 10);
        let read = |at| skb.read(at).map(u16::from_be_bytes);
        let checksum = updated_checksum(read(checksum_at)?, read(word_at)?, new);
        skb.write(word_at, &new.to_be())?;
        skb.write(checksum_at, &checksum.to_be())
    }
}

/// How far a walk through the options of an IPv4 header has come. Offsets are from the header.
#[repr(C)]
struct OptionWalk {
    offset: u32,
    option_end: u32,
    is_copied: bool,
}

/// An option without the "copied" flag belongs in the first fragment alone.
#[inline(always)]
fn blank_uncopied_options(skb: Skb, datagram: &Datagram) {
    let mut walk = OptionWalk {
        offset: 20,
        option_end: 20,
        is_copied: true,
    };
    for _ in 20..60 {
        blank_next_byte(skb, datagram, &mut walk);
    }
}

subprogram! {
    #[feature = MPLS]
    fn blank_next_byte(skb: Skb, datagram: &Datagram, walk: &mut OptionWalk) {
        const END: u8 = 0;
        const NO_OPERATION: u8 = 1;
        const COPIED: u8 = 0x80;
        let (offset, at) = (walk.offset, datagram.at + walk.offset);
        let (true, Ok([before, byte, after])) = (at < datagram.upper_at, skb.read(at as usize - 1)) else {
            return;
        };
        walk.offset += 1;
        if offset >= walk.option_end {
            walk.option_end = offset + if byte <= NO_OPERATION { 1 } else { u32::from(after) };
            walk.is_copied = byte == END || byte & COPIED != 0;
        }
        if !walk.is_copied {
            let word = if offset & 1 == 0 { [NO_OPERATION, after] } else { [before, NO_OPERATION] };
            rewrite_word(skb, datagram.at, offset & !1, u16::from_be_bytes(word)).ok();
        }
    }
}

subprogram! {
    /// A device that is to finish the checksum will see only the first fragment. So the sum of the
    /// others is added to the field that it starts from.
    #[feature = MPLS]
    fn finish_checksum_early(skb: Skb, datagram: &Datagram, piece_len: u32) -> Edited {
        let (false, Some(field_at)) = (datagram.is_fragment(), checksum_at(datagram)) else {
            return Ok(());
        };
        if !is_checksum_unfinished(skb, field_at)? {
            return Ok(());
        }
        let (start, end) = (datagram.upper_at + piece_len, datagram.end);
        let mut total = u16::from_ne_bytes(skb.read(field_at as usize)?);
        skb.resize(end)?;
        skb.resize(end + CHUNK_LEN)?;
        for offset in (0..=u32::from(u16::MAX)).step_by(BLOCK_LEN as usize) {
            if start + offset >= end {
                break;
            }
            total = sum_block(skb, start + offset, end, total) as u16;
        }
        skb.resize(end)?;
        skb.write_link(field_at as usize, &total)
    }
}

const CHUNK_LEN: u32 = 64;
const BLOCK_LEN: u32 = 32 * CHUNK_LEN;

subprogram! {
    /// Adds a block to a sum. A chunk of zeroes must follow `end`.
    #[feature = MPLS]
    fn sum_block(skb: Skb, at: u32, end: u32, start: u16) -> u32 {
        let (mut total, mut chunk) = (start, [0; CHUNK_LEN as usize]);
        for offset in (0..BLOCK_LEN).step_by(CHUNK_LEN as usize) {
            if at + offset >= end || skb.read_into((at + offset) as usize, &mut chunk).is_err() {
                break;
            }
            total = sum(&chunk, total);
        }
        total.into()
    }
}

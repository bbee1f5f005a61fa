//! Writing codepoints into headers. Each function keeps the frame's description true.

use ecnctl_common::aqm::Signal;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::ecn::{Ecn, updated_checksum};
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::mpls::Entry;
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Marking;
use ecnctl_common::trill::header::Flags;
use ecnctl_common::trill::rfc9600;

use crate::edit::forget_receive_checksum;
use crate::maps::count;
use crate::skb::{Edited, Skb};

/// For [`rewrite_ip`].
pub const KEEP_TTL: u32 = u32::MAX;

/// Sets the DSCP and ECN of an IP payload, and its TTL or hop limit.
#[inline(always)]
pub fn rewrite_ip(skb: Skb, frame: &mut Frame, tos: u8, ttl: u32) -> Edited {
    frame.tos = tos;
    rewrite_ip_at(skb, frame.payload_at.into(), tos, ttl)
}

subprogram! {
    /// The same for a sound IP header anywhere.
    pub fn rewrite_ip_at(skb: Skb, at: usize, tos: u8, ttl: u32) -> Edited {
        let old = skb.read_words::<3>(at).ok_or(Reason::Truncated)?;
        let with_byte = |word: u32, shift: u32, byte: u32| match byte {
            KEEP_TTL => word,
            _ => word & !(0xff << shift) | (byte & 0xff) << shift,
        };
        let mut new = old;
        if old[0] >> 28 == 4 {
            new[0] = with_byte(old[0], 16, tos.into());
            new[2] = with_byte(old[2], 24, ttl);
            let update = |checksum, word: usize| updated_checksum(checksum, (old[word] >> 16) as u16, (new[word] >> 16) as u16);
            new[2] = new[2] & !0xffff | u32::from(update(update(old[2] as u16, 0), 2));
        } else {
            new[0] = with_byte(old[0], 20, tos.into());
            new[1] = with_byte(old[1], 0, ttl);
        }
        if (new[0] ^ old[0]) | (new[1] ^ old[1]) | (new[2] ^ old[2]) == 0 {
            return Ok(());
        }
        skb.write(at, &new.map(u32::to_be))
    }
}

#[inline(always)]
pub fn set_top_entry(skb: Skb, frame: &mut Frame, entry: Entry) -> Edited {
    if entry == frame.top {
        return Ok(());
    }
    frame.top = entry;
    skb.write(frame.payload_at.into(), &entry.0.to_be_bytes())
}

/// Sets the ECN field of IP, or the value of an MPLS class that says the same.
#[inline(always)]
pub fn set_payload_ecn(skb: Skb, frame: &mut Frame, marking: &Marking, ecn: Ecn) -> Edited {
    match frame.payload {
        Payload::Ipv4 | Payload::Ipv6 if frame.ip_ecn() != ecn => {
            rewrite_ip(skb, frame, ecn.into_tos(frame.tos), KEEP_TTL)
        }
        Payload::Mpls => {
            let class = marking.classes.get(frame.top.class()).taking(ecn);
            set_top_entry(skb, frame, frame.top.with_class(class))
        }
        _ => Ok(()),
    }
}

/// The frame must have a flags word.
#[inline(always)]
pub fn set_flags(skb: Skb, frame: &mut Frame, flags: Flags) -> Edited {
    frame.flags = flags;
    skb.write(usize::from(frame.trill_at) + 6, &flags.0.to_be_bytes())
}

/// Writes a mark into the outermost header of a frame that is markable.
#[inline(always)]
pub fn signal(
    skb: Skb,
    frame: &mut Frame,
    marking: &Marking,
    counters: &Shared<Counters>,
    signal: Signal,
) -> Edited {
    if !frame.is_trill() {
        return set_payload_ecn(skb, frame, marking, Ecn::Ce);
    }
    if !frame.first_word.has_flags() {
        insert_flags_word(skb, frame)?;
        skb.describe(frame);
        count(skb, counters, Counter::TrillFlagsWordInserted);
    }
    set_flags(skb, frame, rfc9600::transit(frame.flags, signal))
}

subprogram! {
    /// RFC 9600 section 3.2. The word starts as zero.
    fn insert_flags_word(skb: Skb, frame: &Frame) -> Edited {
        let at = usize::from(frame.trill_at);
        if let Some(mtu) = skb.mtu_of(skb.ifindex()) && skb.len() + 4 > mtu + at as u32 {
            return Err(Reason::TooBig);
        }
        let mut header = skb.read::<6>(at)?;
        [header[0], header[1]] = frame.first_word.with_flags().0.to_be_bytes();

        skb.grow_head(4)?;
        // The link header, with up to two tags, moves forward a word at a time.
        for word in (0..24).step_by(4) {
            if word < at {
                skb.write_link(word, &skb.read::<4>(word + 4)?)?;
            }
        }
        // The header now straddles the old start of the network header.
        skb.write_link(at, &[header[0], header[1], header[2], header[3]])?;
        skb.write(at + 4, &[header[4], header[5], 0, 0, 0, 0])?;
        forget_receive_checksum(skb)
    }
}

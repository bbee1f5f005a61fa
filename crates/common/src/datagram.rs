//! An IP packet at any depth in a frame, read as far as its upper-layer header.

use crate::address::Address;
use crate::rules::key::{MAX_EXTENSION_HEADERS, Source};

/// IP protocol numbers.
#[allow(missing_docs, reason = "IANA's names")]
pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const ICMP: u8 = 1;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const DCCP: u8 = 33;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const ESP: u8 = 50;
    pub const ICMPV6: u8 = 58;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const SCTP: u8 = 132;
    pub const UDP_LITE: u8 = 136;
    pub const ETHERNET: u8 = 143;
}

/// Where an IP packet's parts lie. Offsets are from the start of the frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Datagram {
    /// The IP header.
    pub at: u32,
    /// What follows the options or extension headers.
    pub upper_at: u32,
    /// Where the packet ends by its own length field.
    pub end: u32,
    /// The flags and the fragment offset, laid out as in IPv4 for both families.
    pub fragment: u16,
    /// Of what lies at `upper_at`.
    pub protocol: u8,
    /// DSCP and ECN.
    pub tos: u8,
    /// Otherwise it is IPv4.
    pub is_ipv6: bool,
    /// A routing header names further stops.
    pub has_segments_left: bool,
}

impl Datagram {
    /// A bit of [`Self::fragment`].
    pub const DONT_FRAGMENT: u16 = 0x4000;
    /// A bit of [`Self::fragment`].
    pub const MORE_FRAGMENTS: u16 = 0x2000;
    const OFFSET: u16 = 0x1fff;

    /// Reads the packet at `at`. `None` if its headers contradict themselves or run past `limit`.
    #[inline(always)]
    pub fn read<S: Source + ?Sized>(&mut self, frame: &S, at: u32, limit: u32) -> Option<()> {
        self.read_fixed_header(frame, at, limit)?;
        for _ in 0..=MAX_EXTENSION_HEADERS {
            use protocol::{DESTINATION_OPTIONS, FRAGMENT, HOP_BY_HOP, ROUTING};
            let is_extension = matches!(
                self.protocol,
                HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS
            );
            if !self.is_ipv6 || !is_extension || self.is_later_fragment() {
                return (self.upper_at <= self.end).then_some(());
            }
            let [word] = frame.words(self.upper_at)?;
            if self.protocol == FRAGMENT {
                self.fragment |= word as u16 >> 3 | (word as u16 & 1) << 13;
            } else {
                self.has_segments_left |= self.protocol == ROUTING && word & 0xff != 0;
                self.upper_at += 8 * (word >> 16 & 0xff);
            }
            self.upper_at += 8;
            self.protocol = (word >> 24) as u8;
        }
        None
    }

    /// As [`Self::read`], but takes an extension header for the upper layer.
    #[inline(always)]
    pub fn read_fixed_header<S: Source + ?Sized>(
        &mut self,
        frame: &S,
        at: u32,
        limit: u32,
    ) -> Option<()> {
        let [first, second, third] = frame.words(at)?;
        *self = Self::default();
        let (header_len, stated_len, uncounted) = match first >> 24 {
            0x45..=0x4f => {
                (self.tos, self.fragment) = ((first >> 16) as u8, second as u16);
                self.protocol = (third >> 16) as u8;
                (4 * (first >> 24 & 15), first & 0xffff, 0)
            }
            0x60..=0x6f => {
                (self.tos, self.is_ipv6) = ((first >> 20) as u8, true);
                self.protocol = (second >> 8) as u8;
                (40, second >> 16, 40)
            }
            _ => return None,
        };
        (self.at, self.upper_at) = (at, at + header_len);
        // A GSO packet over 64 KiB has no room for its length.
        self.end = match stated_len {
            0 if limit > 0xffff => limit,
            len => at + uncounted + len,
        };
        (self.upper_at <= self.end && self.end <= limit).then_some(())
    }

    /// Whether this is one of several fragments.
    #[inline(always)]
    pub const fn is_fragment(&self) -> bool {
        self.fragment & (Self::MORE_FRAGMENTS | Self::OFFSET) != 0
    }

    /// Whether this is a fragment that has no upper-layer header.
    #[inline(always)]
    pub const fn is_later_fragment(&self) -> bool {
        self.fragment & Self::OFFSET != 0
    }

    /// Whether a router may fragment it.
    #[inline(always)]
    pub const fn may_fragment(&self) -> bool {
        !self.is_ipv6 && self.fragment & Self::DONT_FRAGMENT == 0
    }

    /// The sender's address.
    #[inline(always)]
    pub fn source<S: Source + ?Sized>(&self, frame: &S) -> Address {
        self.address(frame, 12, 8)
    }

    /// The address in the fixed header, whatever a routing header adds.
    #[inline(always)]
    pub fn destination<S: Source + ?Sized>(&self, frame: &S) -> Address {
        self.address(frame, 16, 24)
    }

    #[inline(always)]
    fn address<S: Source + ?Sized>(&self, frame: &S, in_v4: u32, in_v6: u32) -> Address {
        if self.is_ipv6 {
            Address(frame.words(self.at + in_v6).unwrap_or_default())
        } else {
            Address::ipv4(frame.words(self.at + in_v4).map_or(0, |[address]| address))
        }
    }

    /// Whether bytes that no header declares to be IP are so beyond doubt: IPv4 by its checksum,
    /// and IPv6, which has none, by filling the frame.
    #[inline(always)]
    pub fn is_convincing<S: Source + ?Sized>(&self, frame: &S, frame_len: u32) -> bool {
        const SHORTEST_FRAME: u32 = 60;
        if self.is_ipv6 {
            return self.end.max(SHORTEST_FRAME) >= frame_len;
        }
        let mut sum = 0;
        for index in 0..15 {
            let at = self.at + 4 * index;
            if at >= self.upper_at {
                break;
            }
            let [word] = frame.words(at).unwrap_or([0]);
            sum += (word >> 16) + (word & 0xffff);
        }
        (sum >> 16) + (sum & 0xffff) == 0xffff
    }

    /// Whether an ICMP error may be sent about it (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4).
    #[inline(always)]
    pub fn may_be_answered<S: Source + ?Sized>(&self, frame: &S) -> bool {
        if self.is_later_fragment()
            || !self.source(frame).is_remote_host()
            || !self.destination(frame).is_remote_host()
        {
            return false;
        }
        let kind = || frame.words(self.upper_at).map(|[word]| word >> 24);
        match (self.is_ipv6, self.protocol) {
            // Echo, router discovery, timestamp, information and address mask.
            (false, protocol::ICMP) => matches!(kind(), Some(0 | 8..=10 | 13..=18)),
            // All that is informational, but for a redirect.
            (true, protocol::ICMPV6) => matches!(kind(), Some(128..=136 | 138..)),
            _ => true,
        }
    }
}

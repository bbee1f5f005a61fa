//! Parses a frame once, into one description.

use crate::ecn::Ecn;
use crate::mac::Mac;
use crate::mpls::Entry;
pub use crate::payload::Payload;
use crate::pppoe;
use crate::reason::{Fault, Reason};
use crate::trill::header::{FirstWord, Flags};

/// Two addresses and an ethertype.
pub const ETHERNET_LEN: usize = 14;
/// A VLAN tag.
pub const TAG_LEN: usize = 4;
/// The VLAN ID within a tag's control information.
pub const VID_MASK: u16 = 0x0fff;
/// A stack is followed this far in search of its bottom.
pub const MAX_STACK_DEPTH: usize = 16;
/// The parser reads nothing beyond this offset.
pub const MAX_HEADERS_LEN: usize = 160;

/// The ethertypes that the parser knows.
pub mod ethertype {
    /// RFC 894.
    pub const IPV4: u16 = 0x0800;
    /// RFC 2464.
    pub const IPV6: u16 = 0x86dd;
    /// A customer's VLAN tag (802.1Q).
    pub const C_TAG: u16 = 0x8100;
    /// A provider's VLAN tag (802.1ad).
    pub const S_TAG: u16 = 0x88a8;
    /// RFC 6325.
    pub const TRILL: u16 = 0x22f3;
    /// Each half of TRILL's 24-bit label (RFC 7172).
    pub const FINE_GRAINED_LABEL: u16 = 0x893b;
    /// RFC 3032.
    pub const MPLS: u16 = 0x8847;
    /// With an upstream-assigned label (RFC 5332).
    pub const MPLS_MULTICAST: u16 = 0x8848;
    /// The session stage of PPPoE (RFC 2516).
    pub const PPPOE_SESSION: u16 = 0x8864;

    /// Either kind of VLAN tag.
    #[inline(always)]
    pub const fn is_tag(ethertype: u16) -> bool {
        ethertype == C_TAG || ethertype == S_TAG
    }
}

/// The bytes of a frame, from its Ethernet header on.
pub trait Bytes {
    /// `N` bytes from this offset, unless the frame ends before.
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]>;

    /// In network byte order.
    #[inline(always)]
    fn u16_at(&self, at: usize) -> Option<u16> {
        self.view(at).map(|bytes| u16::from_be_bytes(*bytes))
    }

    /// In network byte order.
    #[inline(always)]
    fn u32_at(&self, at: usize) -> Option<u32> {
        self.view(at).map(|bytes| u32::from_be_bytes(*bytes))
    }

    /// The address at this offset.
    #[inline(always)]
    fn mac_at(&self, at: usize) -> Option<Mac> {
        self.view(at).map(|bytes| Mac::new(*bytes))
    }
}

impl Bytes for [u8] {
    #[inline(always)]
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        self.get(at..)?.first_chunk()
    }
}

/// A frame is an optional TRILL header around a payload, which may be IP in PPPoE. What lies under
/// a label stack is not parsed, since only configuration can tell what it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Frame {
    /// Of the inner frame, where there is one.
    pub payload: Payload,
    /// What is wrong with the payload's header.
    pub payload_fault: Fault,
    /// The payload's ethertype is in the two bytes before this offset, except for IP in PPPoE.
    pub payload_at: u8,
    /// DSCP and ECN of an IP payload.
    pub tos: u8,
    /// The top entry of an MPLS payload, even if the stack is malformed.
    pub top: Entry,
    /// How many entries that stack has.
    pub depth: u8,
    /// Zero where the frame is not TRILL.
    pub trill_at: u8,
    /// What is wrong with the TRILL header or the inner Ethernet header.
    pub trill_fault: Fault,
    /// Where the inner Ethernet header starts.
    pub inner_at: u8,
    /// Zero where there is no flags word.
    pub flags: Flags,
    /// Of the TRILL header.
    pub first_word: FirstWord,
    /// The RBridge that the frame goes to, or the root of its tree.
    pub egress_nickname: u16,
    /// The RBridge that encapsulated it.
    pub ingress_nickname: u16,
    /// Priority, DEI and VLAN ID of the inner tag, or of a fine-grained label's high half.
    pub inner_tci: u16,
    /// The inner label is a fine-grained one, and not a VLAN tag.
    pub fine_grained: bool,
    /// Where the PPPoE header around an IP payload starts; zero if there is none.
    pub pppoe_at: u8,
}

impl Frame {
    /// Fills in a description that is still at its default.
    #[inline(always)]
    pub fn parse<B: Bytes + ?Sized>(&mut self, bytes: &B) {
        let Some((mut kind, mut at)) = skip_tags(bytes, 12) else {
            self.payload_fault = Fault::of(Reason::Truncated);
            return;
        };
        if kind == ethertype::TRILL {
            self.trill_at = at as u8;
            match self.parse_trill(bytes, at) {
                Ok(inner) => (kind, at) = inner,
                Err(reason) => {
                    self.trill_fault = Fault::of(reason);
                    return;
                }
            }
        }
        self.parse_payload(bytes, kind, at);
    }

    /// As [`Frame::parse`], for the usual frames only: sound IP, plain or in TRILL, or a single
    /// label, without outer tags. Their offsets are constants, so one bounds check serves every
    /// field. If it returns false, the description is to be started afresh.
    #[inline(always)]
    pub fn parse_usual<B: Bytes + ?Sized>(&mut self, bytes: &B) -> bool {
        const INNER_AT: usize = ETHERNET_LEN + 10;
        const PAYLOAD_AT: usize = INNER_AT + ETHERNET_LEN + TAG_LEN;
        let Some(head) = bytes.view::<{ ETHERNET_LEN + 40 }>(0) else {
            return false;
        };
        let word = |at| head.u16_at(at).unwrap_or(0);
        if word(12) == ethertype::MPLS {
            self.top = Entry(head.u32_at(ETHERNET_LEN).unwrap_or(0));
            (self.payload, self.payload_at, self.depth) = (Payload::Mpls, ETHERNET_LEN as u8, 1);
            return self.top.is_bottom();
        }
        if word(12) != ethertype::TRILL {
            return self.parse_usual_ip(head, ETHERNET_LEN);
        }
        self.first_word = FirstWord(word(ETHERNET_LEN));
        (self.egress_nickname, self.ingress_nickname) = (word(16), word(18));
        self.flags = Flags(head.u32_at(20).unwrap_or(0));
        (self.trill_at, self.inner_at) = (ETHERNET_LEN as u8, INNER_AT as u8);
        self.inner_tci = word(INNER_AT + 14);
        self.first_word.check().is_ok()
            && self.first_word.has_flags()
            && word(INNER_AT + 12) == ethertype::C_TAG
            && (bytes.view::<{ PAYLOAD_AT + 40 }>(0))
                .is_some_and(|head| self.parse_usual_ip(head, PAYLOAD_AT))
    }

    #[inline(always)]
    fn parse_usual_ip(&mut self, head: &[u8], at: usize) -> bool {
        let payload = match head.u16_at(at - 2) {
            Some(ethertype::IPV4) => self.parse_ipv4(head, at),
            Some(ethertype::IPV6) => self.parse_ipv6(head, at),
            _ => return false,
        };
        self.payload_at = at as u8;
        payload.map(|payload| self.payload = payload).is_ok()
    }

    /// Describes the header at `at` as the payload.
    #[inline(always)]
    pub fn parse_payload<B: Bytes + ?Sized>(&mut self, bytes: &B, kind: u16, at: usize) {
        self.payload_at = at as u8;
        let payload = match kind {
            ethertype::IPV4 => self.parse_ipv4(bytes, at),
            ethertype::IPV6 => self.parse_ipv6(bytes, at),
            ethertype::PPPOE_SESSION => self.parse_pppoe(bytes, at),
            ethertype::MPLS | ethertype::MPLS_MULTICAST => self.parse_stack(bytes, at),
            _ => Ok(Payload::Other),
        };
        (self.payload, self.payload_fault) = match payload {
            Ok(payload) => (payload, Fault::NONE),
            Err(reason) => (Payload::Other, Fault::of(reason)),
        };
    }

    /// Describes the payload of the Ethernet frame at `at`, as a pseudowire carries one.
    #[inline(always)]
    pub fn parse_bridged<B: Bytes + ?Sized>(&mut self, bytes: &B, at: usize) {
        match skip_tags(bytes, at + 12) {
            Some((kind, at)) => self.parse_payload(bytes, kind, at),
            None => self.payload_fault = Fault::of(Reason::Truncated),
        }
    }

    #[inline(always)]
    fn parse_pppoe<B: Bytes + ?Sized>(&mut self, bytes: &B, at: usize) -> Result<Payload, Reason> {
        let header = bytes.view(at).ok_or(Reason::Truncated)?;
        let (payload, ip_at) = match pppoe::carried(header)? {
            (Payload::Ipv4, len) => (self.parse_ipv4(bytes, at + len)?, at + len),
            (Payload::Ipv6, len) => (self.parse_ipv6(bytes, at + len)?, at + len),
            _ => return Ok(Payload::Other),
        };
        (self.pppoe_at, self.payload_at) = (at as u8, ip_at as u8);
        Ok(payload)
    }

    #[inline(always)]
    fn parse_trill<B: Bytes + ?Sized>(
        &mut self,
        bytes: &B,
        at: usize,
    ) -> Result<(u16, usize), Reason> {
        let nicknames = bytes.u32_at(at + 2).ok_or(Reason::Truncated)?;
        self.first_word = FirstWord(bytes.u16_at(at).ok_or(Reason::Truncated)?);
        self.egress_nickname = (nicknames >> 16) as u16;
        self.ingress_nickname = nicknames as u16;
        self.first_word.check()?;

        let mut inner_at = at + 6;
        if self.first_word.has_flags() {
            self.flags = Flags(bytes.u32_at(inner_at).ok_or(Reason::Truncated)?);
            inner_at += 4;
        }
        self.inner_at = inner_at as u8;

        let label = bytes.u32_at(inner_at + 12).ok_or(Reason::Truncated)?;
        self.inner_tci = label as u16;
        let mut after_label = inner_at + 16;
        match (label >> 16) as u16 {
            ethertype::C_TAG => {}
            ethertype::FINE_GRAINED_LABEL => {
                let second = bytes.u16_at(after_label).ok_or(Reason::Truncated)?;
                if second != ethertype::FINE_GRAINED_LABEL {
                    return Err(Reason::TrillInnerLabel);
                }
                self.fine_grained = true;
                after_label += TAG_LEN;
            }
            _ => return Err(Reason::TrillInnerLabel),
        }
        skip_tags(bytes, after_label).ok_or(Reason::Truncated)
    }

    #[inline(always)]
    fn parse_ipv4<B: Bytes + ?Sized>(&mut self, bytes: &B, at: usize) -> Result<Payload, Reason> {
        let header = bytes.view::<20>(at).ok_or(Reason::Truncated)?;
        if !(0x45..=0x4f).contains(&header[0]) {
            return Err(Reason::BadIpHeader);
        }
        self.tos = header[1];
        Ok(Payload::Ipv4)
    }

    #[inline(always)]
    fn parse_ipv6<B: Bytes + ?Sized>(&mut self, bytes: &B, at: usize) -> Result<Payload, Reason> {
        let header = bytes.view::<40>(at).ok_or(Reason::Truncated)?;
        if header[0] >> 4 != 6 {
            return Err(Reason::BadIpHeader);
        }
        self.tos = header[0] << 4 | header[1] >> 4;
        Ok(Payload::Ipv6)
    }

    #[inline(always)]
    fn parse_stack<B: Bytes + ?Sized>(&mut self, bytes: &B, at: usize) -> Result<Payload, Reason> {
        let mut entry = Entry(bytes.u32_at(at).ok_or(Reason::Truncated)?);
        self.top = entry;
        self.depth = 1;
        let mut depth = 1;
        while !entry.is_bottom() {
            if depth == MAX_STACK_DEPTH {
                return Err(Reason::MplsTooDeep);
            }
            entry = Entry(bytes.u32_at(at + 4 * depth).ok_or(Reason::MplsNoBottom)?);
            depth += 1;
        }
        self.depth = depth as u8;
        Ok(Payload::Mpls)
    }

    /// By its ethertype, even if the header is malformed.
    #[inline(always)]
    pub const fn is_trill(&self) -> bool {
        self.trill_at != 0
    }

    /// Whether the payload is IP in a PPPoE session.
    #[inline(always)]
    pub const fn is_pppoe(&self) -> bool {
        self.pppoe_at != 0
    }

    /// The payload is IPv4 or IPv6.
    #[inline(always)]
    pub const fn has_ip(&self) -> bool {
        matches!(self.payload, Payload::Ipv4 | Payload::Ipv6)
    }

    /// Nothing is wrong with the headers.
    #[inline(always)]
    pub const fn is_sound(&self) -> bool {
        self.trill_fault.is_none() && self.payload_fault.is_none()
    }

    /// Not-ECT where the payload is not IP.
    #[inline(always)]
    pub const fn ip_ecn(&self) -> Ecn {
        Ecn::from_bits(self.tos)
    }
}

/// Steps over up to two VLAN tags. Returns the ethertype and the offset after it.
#[inline(always)]
fn skip_tags<B: Bytes + ?Sized>(bytes: &B, mut at: usize) -> Option<(u16, usize)> {
    let mut kind = bytes.u16_at(at)?;
    for _ in 0..2 {
        if !ethertype::is_tag(kind) {
            break;
        }
        at += TAG_LEN;
        kind = bytes.u16_at(at)?;
    }
    Some((kind, at + 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_parser_agrees_with_the_full_one_or_declines() {
        let mut random = fastrand::Rng::with_seed(9600);
        let mut accepted = [0; 3];
        for _ in 0..100_000 {
            let mut bytes = [0; 90];
            random.fill(&mut bytes);
            let (kind, version) =
                [(ethertype::IPV4, 0x4500), (ethertype::IPV6, 0x6000)][random.usize(..2)];
            let in_trill = [
                (12, ethertype::TRILL),
                (14, 0x007f),
                (36, ethertype::C_TAG),
                (40, kind),
                (42, version),
            ];
            let plain = [(12, kind), (14, version)];
            let shape = random.usize(..3);
            for &(at, word) in [&in_trill[..], &plain, &[(12, ethertype::MPLS)]][shape] {
                let damage = u16::from(random.u8(..8) == 0) << random.u8(..16);
                bytes[at..][..2].copy_from_slice(&(word ^ damage).to_be_bytes());
            }
            let bytes = &bytes[..random.usize(50..=bytes.len())];
            let (mut quick, mut full) = (Frame::default(), Frame::default());
            full.parse(bytes);
            if quick.parse_usual(bytes) {
                assert_eq!(quick, full, "{bytes:02x?}");
                accepted[shape] += 1;
            }
        }
        assert!(accepted.iter().all(|&count| count > 1000), "{accepted:?}");
    }
}

//! Which flow a frame belongs to, by its innermost addresses and ports.

use crate::datagram::protocol;
use crate::frame::{Frame, MAX_STACK_DEPTH, Payload, ethertype};
use crate::rules::key::Source;

named_enum! {
    /// The protocols that keep a link working. Each counts as one flow.
    pub enum Control {
        /// RFC 826.
        Arp = "arp",
        /// RFC 4861.
        NeighborDiscovery = "neighbor-discovery",
        /// IEEE 802.3's slow protocols.
        Lacp = "lacp",
        /// The spanning tree protocols.
        Stp = "stp",
        /// Over LLC, or TRILL's own.
        IsIs = "is-is",
        /// PPPoE discovery, and all that a session carries besides IP.
        Ppp = "ppp",
        /// LLDP, EAPOL and connectivity fault management.
        Ieee8021 = "ieee-802.1",
    }
}

impl Control {
    /// `next` is the byte after the ethertype, which under LLC names the protocol.
    #[inline(always)]
    const fn of(kind: u16, next: u8) -> Option<Self> {
        const LONGEST_LLC: u16 = 1500;
        const JUMBO_LLC: u16 = 0x8870;
        Some(match (kind, next) {
            (0x0806, _) => Self::Arp,
            (0x8809, _) => Self::Lacp,
            // Per-VLAN spanning tree uses SNAP.
            (..=LONGEST_LLC, 0x42 | 0xaa) => Self::Stp,
            (..=LONGEST_LLC | JUMBO_LLC, 0xfe) | (0x22f4, _) => Self::IsIs,
            (0x8863 | ethertype::PPPOE_SESSION, _) => Self::Ppp,
            (0x88cc | 0x888e | 0x8902, _) => Self::Ieee8021,
            _ => return None,
        })
    }
}

/// What tells one flow from another.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct FlowId {
    /// Starts as a seed.
    pub hash: u64,
    /// Source, then destination; zero where there are none.
    pub ports: u32,
    /// Where the innermost IP header is, if `family` is not zero.
    pub ip_at: u8,
    /// 4, 6, or 0 where no IP header was found.
    pub family: u8,
    /// DSCP and ECN of that header.
    pub tos: u8,
    /// One more than its [`Control`], or zero.
    pub control: u8,
}

impl FlowId {
    /// Adds a field to the hash.
    #[inline(always)]
    pub fn mix(&mut self, word: u64) {
        let product = (self.hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.hash = product ^ product >> 32;
    }

    #[inline(always)]
    fn mix_pair(&mut self, high: u32, low: u32) {
        self.mix(u64::from(high) << 32 | u64::from(low));
    }

    /// The hash so far, with that IP header's source address or its destination.
    #[doc(hidden)]
    #[inline(always)]
    pub fn host<S: Source>(mut self, packet: &S, is_destination: bool) -> Option<u64> {
        let (at, which) = (u32::from(self.ip_at), u32::from(is_destination));
        if self.family == 4 {
            let [address] = packet.words(at + 12 + 4 * which)?;
            self.mix(address.into());
        } else {
            let [first, second, third, fourth] = packet.words(at + 8 + 16 * which)?;
            self.mix_pair(first, second);
            self.mix_pair(third, fourth);
        }
        Some(self.hash)
    }

    /// Reads the IP header that `ip_at` and `family` name. Returns whether it carries a tunnel,
    /// whose flows only a look inside can tell apart.
    #[inline(always)]
    pub fn read_ip<S: Source>(&mut self, packet: &S) -> Option<bool> {
        use protocol::*;
        let at = u32::from(self.ip_at);
        let (protocol, transport_at, flow_label);
        if self.family == 4 {
            let [first, second, third, source, destination] = packet.words(at)?;
            self.tos = (first >> 16) as u8;
            self.mix_pair(source, destination);
            // Only a first fragment has ports, and all must stay together.
            if second & 0x3fff != 0 {
                return Some(false);
            }
            (protocol, transport_at, flow_label) =
                ((third >> 16) as u8, at + (first >> 24 & 15) * 4, 0);
        } else {
            let [first, second, s0, s1, s2, s3] = packet.words(at)?;
            self.tos = (first >> 20) as u8;
            self.mix_pair(s0, s1);
            self.mix_pair(s2, s3);
            (protocol, transport_at, flow_label) = ((second >> 8) as u8, at + 40, first & 0xf_ffff);
            let [d0, d1, d2, d3] = packet.words(at + 24)?;
            self.mix_pair(d0, d1);
            self.mix_pair(d2, d3);
        }
        let [first] = packet.words(transport_at).unwrap_or([0]);
        let distinction = match protocol {
            TCP | UDP | DCCP | SCTP | UDP_LITE => {
                self.ports = first;
                first
            }
            ESP => first,
            ICMPV6 if matches!(first >> 24, 133..=137) => {
                self.control = Control::NeighborDiscovery as u8 + 1;
                0
            }
            _ => flow_label,
        };
        self.mix_pair(protocol.into(), distinction);
        Some(matches!(protocol, IPV4 | IPV6 | ROUTING | GRE))
    }

    /// Reads a label stack, with any entropy label, and looks for IP under it, bare or in a
    /// pseudowire. Nothing says what lies there, so a header counts only if its length fits.
    #[inline(always)]
    pub fn read_labels<S: Source>(&mut self, packet: &S, frame: &Frame, frame_len: u32) {
        /// Bare, then behind an Ethernet header with up to three words of control word and tags.
        const IP_OFFSETS: [u32; 5] = [0, 14, 18, 22, 26];
        /// What is left of a frame that has been padded to Ethernet's least size.
        const PADDED_LEN: u32 = 46;
        let (top_at, depth) = (u32::from(frame.payload_at), u32::from(frame.depth));
        for index in 0..MAX_STACK_DEPTH as u32 {
            if index == depth {
                break;
            }
            let [entry] = packet.words(top_at + 4 * index).unwrap_or([0]);
            self.mix((entry >> 12).into());
        }
        for offset in IP_OFFSETS {
            let at = top_at + 4 * depth + offset;
            let Some([before, first, second]) = packet.words(at.wrapping_sub(4)) else {
                return;
            };
            let (kind, len) = match first >> 28 {
                4 => (ethertype::IPV4, first & 0xffff),
                6 => (ethertype::IPV6, 40 + (second >> 16)),
                _ => continue,
            };
            let rest = frame_len.wrapping_sub(at);
            let fits = len == rest || (len < rest && rest <= PADDED_LEN);
            if fits && (offset == 0 || before as u16 == kind) {
                (self.ip_at, self.family) = (at as u8, (first >> 28) as u8);
                return;
            }
        }
    }

    /// Reads a frame that is neither IP nor MPLS.
    #[inline(always)]
    pub fn read_other<S: Source>(&mut self, packet: &S, frame: &Frame) -> Option<()> {
        let [around_ethertype] = packet.words(u32::from(frame.payload_at).checked_sub(2)?)?;
        let kind = (around_ethertype >> 16) as u16;
        if let Some(control) = Control::of(kind, (around_ethertype >> 8) as u8) {
            self.control = control as u8 + 1;
        }
        let [first, second, third] = packet.words(frame.inner_at.into())?;
        self.mix_pair(first, second);
        self.mix_pair(third, kind.into());
        Some(())
    }

    /// Takes the place of the IP header from a parsed frame, if it has one.
    #[inline(always)]
    pub fn point_at_payload(&mut self, frame: &Frame) {
        self.ip_at = frame.payload_at;
        self.family = match frame.payload {
            Payload::Ipv4 => 4,
            Payload::Ipv6 => 6,
            Payload::Mpls | Payload::Other => 0,
        };
    }
}

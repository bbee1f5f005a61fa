//! The fields of a packet that rules match on (RFC 8955 section 4.2.2, RFC 8956 section 3).

use bytemuck::{Pod, Zeroable};

/// Positions in a [`Key`].
pub mod word {
    /// Addresses take four words, most significant first; IPv4 uses the first.
    pub const DESTINATION: usize = 0;
    /// Like the destination.
    pub const SOURCE: usize = 4;
    /// In IPv6, the first header that is not an extension header.
    pub const PROTOCOL: usize = 8;
    /// Of TCP or UDP.
    pub const DESTINATION_PORT: usize = 9;
    /// Of TCP or UDP.
    pub const SOURCE_PORT: usize = 10;
    /// Of ICMP in IPv4, or ICMPv6 in IPv6.
    pub const ICMP_TYPE: usize = 11;
    /// Like the type.
    pub const ICMP_CODE: usize = 12;
    /// The twelve bits after the data offset.
    pub const TCP_FLAGS: usize = 13;
    /// From the IP header on.
    pub const LENGTH: usize = 14;
    /// Six bits.
    pub const DSCP: usize = 15;
    /// See [`fragment`](super::fragment).
    pub const FRAGMENT: usize = 16;
    /// Of IPv6.
    pub const FLOW_LABEL: usize = 17;
    /// Two bits.
    pub const ECN: usize = 18;
}

/// A field that the packet lacks holds one more than its largest value, which no rule accepts.
const NO_BYTE: u32 = 0x100;
const NO_PORT: u32 = 0x1_0000;
const NO_TCP_FLAGS: u32 = 0x1000;
/// The longest IPv6 packet short of a jumbogram. Anything longer reads as this.
pub const MAX_LENGTH: u32 = IPV6_HEADER_LEN + 0xffff;
/// Behind more extension headers than this, the protocol counts as not found.
pub const MAX_EXTENSION_HEADERS: usize = 12;

/// Without options.
pub const IPV4_HEADER_LEN: u32 = 20;
/// Without extension headers.
pub const IPV6_HEADER_LEN: u32 = 40;
const UDP_HEADER_LEN: u32 = 8;
const FRAGMENT_HEADER_LEN: u32 = 8;

/// The bits of the fragment component (RFC 8955 section 4.2.2.12).
pub mod fragment {
    /// DF, which only IPv4 has.
    pub const DONT: u32 = 0x01;
    /// IsF: a fragment other than the first.
    pub const LATER: u32 = 0x02;
    /// FF
    pub const FIRST: u32 = 0x04;
    /// LF
    pub const LAST: u32 = 0x08;
}

/// ICMP's protocol number.
pub const ICMP: u8 = 1;
/// TCP's protocol number.
pub const TCP: u8 = 6;
/// UDP's protocol number.
pub const UDP: u8 = 17;
/// ICMPv6's protocol number.
pub const ICMPV6: u8 = 58;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const IPV6_FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const NO_NEXT_HEADER: u8 = 59;
const DESTINATION_OPTIONS: u8 = 60;
const MOBILITY: u8 = 135;
const HOST_IDENTITY: u8 = 139;
const SHIM6: u8 = 140;
const EXPERIMENT_1: u8 = 253;
const EXPERIMENT_2: u8 = 254;

/// Whether IPv6 steps over a header of this type in search of the protocol (RFC 7045).
#[inline(always)]
pub const fn is_extension_header(protocol: u32) -> bool {
    protocol < NO_BYTE
        && matches!(
            protocol as u8,
            HOP_BY_HOP
                | ROUTING
                | IPV6_FRAGMENT
                | AUTHENTICATION
                | DESTINATION_OPTIONS
                | MOBILITY
                | HOST_IDENTITY
                | SHIM6
                | EXPERIMENT_1
                | EXPERIMENT_2
        )
}

/// A packet's bytes. Extension headers can put what is wanted at any depth.
pub trait Source {
    /// Big-endian words, as numbers.
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]>;
}

/// One packet, as rules see it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Key {
    /// By the positions in [`word`](mod@word).
    pub words: [u32; 32],
    /// Zero or one.
    pub is_ipv6: u32,
    /// The offset of the IP header in the frame.
    pub ip_at: u32,
    /// The offset of the header after IP and its extensions; zero where there is none to read.
    pub transport_at: u32,
    /// The offset at which the IP header says that the packet ends.
    pub ip_end: u32,
    /// From the IP header to the end of the TCP or UDP header: what each GSO segment repeats.
    pub headers_len: u32,
    /// IPv4's time to live, or IPv6's hop limit.
    pub hop_limit: u32,
}

impl Key {
    /// The field at a position of [`word`](mod@word).
    #[inline(always)]
    pub fn word(&self, index: u8) -> u32 {
        self.words[usize::from(index) % 32]
    }

    /// Reads the IP header at `at`, and what it says about the next. `frame_len` stands in for a
    /// length of zero, which the largest GSO packets have.
    #[inline(always)]
    pub fn read_network<S: Source + ?Sized>(
        &mut self,
        packet: &S,
        at: u32,
        is_ipv6: bool,
        frame_len: u32,
    ) -> Option<()> {
        self.is_ipv6 = is_ipv6.into();
        self.ip_at = at;
        let stated_len = if is_ipv6 {
            self.read_ipv6(packet, at)?
        } else {
            self.read_ipv4(packet, at)?
        };
        let len = stated_len.unwrap_or(frame_len.saturating_sub(at));
        self.ip_end = at + len;
        self.words[word::LENGTH] = len.min(MAX_LENGTH);
        Some(())
    }

    #[inline(always)]
    fn read_ipv4<S: Source + ?Sized>(&mut self, packet: &S, at: u32) -> Option<Option<u32>> {
        let [first, second, third, source, destination] = packet.words(at)?;
        if !(0x45..=0x4f).contains(&(first >> 24)) {
            return None;
        }
        self.set_addresses([source, 0, 0, 0], [destination, 0, 0, 0]);
        self.set_traffic_class(first >> 16);
        self.words[word::PROTOCOL] = third >> 16 & 0xff;
        self.hop_limit = third >> 24;
        let offset = second & 0x1fff;
        self.words[word::FRAGMENT] = second >> 14 & 1 | fragment_bits(offset, second >> 13 & 1);
        self.transport_at = if offset == 0 {
            at + (first >> 24 & 0x0f) * 4
        } else {
            0
        };
        Some(Some(first & 0xffff).filter(|&len| len != 0))
    }

    #[inline(always)]
    fn read_ipv6<S: Source + ?Sized>(&mut self, packet: &S, at: u32) -> Option<Option<u32>> {
        let [first, second, s0, s1, s2, s3, d0, d1, d2, d3] = packet.words(at)?;
        if first >> 28 != 6 {
            return None;
        }
        self.set_addresses([s0, s1, s2, s3], [d0, d1, d2, d3]);
        self.set_traffic_class(first >> 20);
        self.words[word::FLOW_LABEL] = first & 0xf_ffff;
        self.words[word::PROTOCOL] = second >> 8 & 0xff;
        self.hop_limit = second & 0xff;
        self.words[word::FRAGMENT] = 0;
        self.transport_at = at + IPV6_HEADER_LEN;
        let (payload_len, next) = (second >> 16, (second >> 8) as u8);
        // "No next header" is the one payload that is really empty.
        Some((payload_len != 0 || next == NO_NEXT_HEADER).then_some(IPV6_HEADER_LEN + payload_len))
    }

    #[inline(always)]
    fn set_addresses(&mut self, source: [u32; 4], destination: [u32; 4]) {
        self.words[word::SOURCE..][..4].copy_from_slice(&source);
        self.words[word::DESTINATION..][..4].copy_from_slice(&destination);
    }

    #[inline(always)]
    fn set_traffic_class(&mut self, bits: u32) {
        self.words[word::DSCP] = bits >> 2 & 0x3f;
        self.words[word::ECN] = bits & 3;
    }

    /// DSCP and ECN, as in the IP header.
    #[inline(always)]
    pub fn traffic_class(&self) -> u8 {
        (self.words[word::DSCP] << 2 | self.words[word::ECN]) as u8
    }

    /// Whether the protocol found so far is an IPv6 extension header.
    #[inline(always)]
    pub fn is_at_extension_header(&self) -> bool {
        self.is_ipv6 != 0 && is_extension_header(self.words[word::PROTOCOL])
    }

    /// Steps over one IPv6 extension header. Where that cannot be done, no protocol is found.
    #[inline(always)]
    pub fn skip_extension_header<S: Source + ?Sized>(&mut self, packet: &S) {
        let Some([header]) = self.transport(packet) else {
            return self.lose_protocol();
        };
        let len = header >> 16 & 0xff;
        let kind = self.words[word::PROTOCOL] as u8;
        self.words[word::PROTOCOL] = header >> 24;
        self.transport_at += match kind {
            IPV6_FRAGMENT => FRAGMENT_HEADER_LEN,
            AUTHENTICATION => (len + 2) * 4,
            _ => (len + 1) * 8,
        };
        if kind == IPV6_FRAGMENT {
            let offset = header >> 3 & 0x1fff;
            self.words[word::FRAGMENT] |= fragment_bits(offset, header & 1);
            if offset != 0 {
                self.transport_at = 0;
            }
        }
    }

    #[inline(always)]
    fn lose_protocol(&mut self) {
        self.words[word::PROTOCOL] = NO_BYTE;
        self.transport_at = 0;
    }

    /// Reads ports, flags, type and code, once the extension headers have been stepped over.
    /// A GSO packet, with a `segment_len` above zero, gets the length of its segments.
    #[inline(always)]
    pub fn read_transport<S: Source + ?Sized>(&mut self, packet: &S, segment_len: u32) {
        if self.is_at_extension_header() {
            self.lose_protocol();
        }
        self.words[word::SOURCE_PORT] = NO_PORT;
        self.words[word::DESTINATION_PORT] = NO_PORT;
        self.words[word::ICMP_TYPE] = NO_BYTE;
        self.words[word::ICMP_CODE] = NO_BYTE;
        self.words[word::TCP_FLAGS] = NO_TCP_FLAGS;
        self.headers_len = 0;

        let protocol = self.words[word::PROTOCOL];
        let Some([first]) = self.transport(packet) else {
            return;
        };
        if protocol == u32::from(if self.is_ipv6 != 0 { ICMPV6 } else { ICMP }) {
            self.words[word::ICMP_TYPE] = first >> 24;
            self.words[word::ICMP_CODE] = first >> 16 & 0xff;
        }
        if protocol != u32::from(TCP) && protocol != u32::from(UDP) {
            return;
        }
        self.words[word::SOURCE_PORT] = first >> 16;
        self.words[word::DESTINATION_PORT] = first & 0xffff;
        let mut transport_len = UDP_HEADER_LEN;
        if protocol == u32::from(TCP)
            && let Some([_, _, _, flags]) = self.transport(packet)
        {
            self.words[word::TCP_FLAGS] = flags >> 16 & 0x0fff;
            transport_len = (flags >> 28) * 4;
        }
        self.headers_len = self.transport_at - self.ip_at + transport_len;
        if segment_len != 0 {
            self.words[word::LENGTH] = self.words[word::LENGTH].min(self.headers_len + segment_len);
        }
    }

    /// The first words at `transport_at`, unless they are only the link's padding.
    #[inline(always)]
    pub fn transport<const N: usize, S: Source + ?Sized>(&self, packet: &S) -> Option<[u32; N]> {
        if self.transport_at == 0 || self.transport_at + 4 * N as u32 > self.ip_end {
            return None;
        }
        packet.words(self.transport_at)
    }

    /// IP bytes on the wire, once the packet has been cut into `segments`.
    #[inline(always)]
    pub fn wire_len(&self, segments: u32, frame_len: u32) -> u64 {
        let len = self.ip_end.min(frame_len).saturating_sub(self.ip_at);
        u64::from(len) + u64::from(segments.saturating_sub(1)) * u64::from(self.headers_len)
    }
}

/// The fragment component's IsF, FF and LF bits.
#[inline(always)]
fn fragment_bits(offset: u32, more: u32) -> u32 {
    match (offset, more) {
        (0, 0) => 0,
        (0, _) => fragment::FIRST,
        (_, 0) => fragment::LATER | fragment::LAST,
        _ => fragment::LATER,
    }
}

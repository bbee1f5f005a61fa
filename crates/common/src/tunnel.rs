//! Tunnels whose end in Linux discards the outer ECN field: SRv6 (RFC 8754, RFC 8986) and GTP-U
//! (3GPP TS 29.281).

use bytemuck::{Pod, Zeroable};

use crate::address::{Address, Prefix};
use crate::datagram::{Datagram, protocol};
use crate::frame::ethertype;
use crate::rules::key::Source;

/// Of each kind of tunnel.
pub const MAX_ENDPOINTS: usize = 64;
const GTP_U_PORT: u32 = 2152;
const MAX_GTP_EXTENSIONS: usize = 8;

/// The addresses at which one kind of tunnel ends on this node.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Endpoints {
    /// How many of `prefixes` count.
    pub len: u64,
    /// In any order.
    pub prefixes: [Prefix; MAX_ENDPOINTS],
}

impl Endpoints {
    /// Whether any of the prefixes holds `address`.
    #[inline(always)]
    pub fn contains(&self, address: &Address) -> bool {
        let mut prefixes = self.prefixes.iter().take(self.len as usize);
        prefixes.any(|prefix| prefix.contains(address))
    }
}

/// `[tunnels]`, compiled.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tunnels {
    /// Segment identifiers that decapsulate.
    pub srv6: Endpoints,
    /// Addresses that GTP-U is sent to.
    pub gtp_u: Endpoints,
    /// Not zero if the kernel can split a merged packet that has been made linear.
    pub may_linearize: u64,
}

/// What a packet for an endpoint turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// Its tunnel does not end here, or it is in none.
    Unrelated,
    /// Only the reassembled packet has an inner header.
    Fragment,
    /// Its headers are cut short or contradict each other.
    Malformed,
    /// It carries the IP packet that has been read into `inner`.
    Ip,
    /// It carries something that has no ECN field.
    NotIp,
}

/// For a packet whose destination is an SRv6 endpoint. With one segment it may have no routing header.
#[inline(always)]
pub fn srv6<S: Source + ?Sized>(frame: &S, outer: &Datagram, inner: &mut Datagram) -> Arrival {
    let (kind, at) = match outer.protocol {
        _ if outer.has_segments_left => return Arrival::Unrelated,
        _ if outer.is_fragment() => return Arrival::Fragment,
        protocol::IPV4 => (ethertype::IPV4, outer.upper_at),
        protocol::IPV6 => (ethertype::IPV6, outer.upper_at),
        protocol::ETHERNET => match bridged(frame, outer.upper_at) {
            Some((kind, at)) if at <= outer.end => (kind, at),
            _ => return Arrival::Malformed,
        },
        _ => return Arrival::Unrelated,
    };
    if kind != ethertype::IPV4 && kind != ethertype::IPV6 {
        return Arrival::NotIp;
    }
    match inner.read_fixed_header(frame, at, outer.end) {
        Some(()) if inner.is_ipv6 == (kind == ethertype::IPV6) => Arrival::Ip,
        _ => Arrival::Malformed,
    }
}

/// The ethertype of the frame at `at`, after up to two VLAN tags, and where its payload starts.
#[inline(always)]
fn bridged<S: Source + ?Sized>(frame: &S, mut at: u32) -> Option<(u16, u32)> {
    let mut kind = 0;
    at += 10;
    for _ in 0..3 {
        kind = frame.words(at).map(|[word]| word as u16)?;
        at += 4;
        if !ethertype::is_tag(kind) {
            break;
        }
    }
    Some((kind, at))
}

/// For a packet whose destination is a GTP-U endpoint.
///
/// ```text
/// | version (3) | PT | 0 | E | S | PN | type (8) | length (16) | TEID (32) |
/// | sequence (16) | N-PDU (8) | next extension (8) |   if any of E, S and PN is set
/// | words (8) | contents | next extension (8) |        for each extension
/// ```
#[inline(always)]
pub fn gtp_u<S: Source + ?Sized>(frame: &S, outer: &Datagram, inner: &mut Datagram) -> Arrival {
    if outer.protocol != protocol::UDP || outer.has_segments_left {
        return Arrival::Unrelated;
    }
    if outer.is_later_fragment() {
        return Arrival::Fragment;
    }
    match frame.words(outer.upper_at) {
        Some([ports]) if ports & 0xffff == GTP_U_PORT => {}
        _ => return Arrival::Unrelated,
    }
    if outer.is_fragment() {
        return Arrival::Fragment;
    }
    match frame.words(outer.upper_at + 4) {
        Some([udp]) if outer.upper_at + (udp >> 16) <= outer.end => g_pdu(
            frame,
            outer.upper_at + 8,
            outer.upper_at + (udp >> 16),
            inner,
        ),
        _ => Arrival::Malformed,
    }
}

/// For the payload of one UDP datagram, which lies from `at` to `end`.
#[doc(hidden)]
#[inline(always)]
pub fn g_pdu<S: Source + ?Sized>(frame: &S, at: u32, end: u32, inner: &mut Datagram) -> Arrival {
    const G_PDU: u32 = 255;
    let Some([gtp]) = frame.words(at) else {
        return Arrival::Malformed;
    };
    // Version 1 of GTP proper. Echoes, errors and end markers carry no packet.
    if gtp >> 28 != 0b0011 || gtp >> 16 & 0xff != G_PDU {
        return Arrival::Unrelated;
    }
    if end != at + 8 + (gtp & 0xffff) {
        return Arrival::Malformed;
    }
    // Nothing in GTP-U says what the payload is, so only a header that fits it exactly is believed.
    let payload_at = after_gtp_options(frame, gtp >> 24, at + 8);
    match payload_at.and_then(|at| inner.read_fixed_header(frame, at, end)) {
        Some(()) if inner.end == end => Arrival::Ip,
        _ => Arrival::Malformed,
    }
}

#[inline(always)]
fn after_gtp_options<S: Source + ?Sized>(frame: &S, flags: u32, mut at: u32) -> Option<u32> {
    const HAS_EXTENSIONS: u32 = 4;
    if flags & 7 != 0 {
        at += 4;
    }
    if flags & HAS_EXTENSIONS == 0 {
        return Some(at);
    }
    for _ in 0..=MAX_GTP_EXTENSIONS {
        let [before, word] = frame.words(at - 4)?;
        match (before & 0xff, word >> 24) {
            (0, _) => return Some(at),
            (_, 0) => return None,
            (_, words) => at += 4 * words,
        }
    }
    None
}

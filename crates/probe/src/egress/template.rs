//! A probe as it left encapsulated, from which others are made.

use std::net::IpAddr;

use ecnctl_common::ecn::{Ecn, updated_checksum};
use ecnctl_common::frame::{Bytes, Frame, Payload};
use ecnctl_common::trill::header::Flags;
use etherparse::IpNumber;
use etherparse::checksum::Sum16BitWords;

use super::table::{Encapsulation, State};
use super::{ClassPair, Outer};

const UDP_HEADER_LEN: usize = 8;

/// An IP header with no options or extensions, as a probe and most tunnels have.
#[derive(Clone, Copy)]
struct IpHeader {
    at: usize,
    is_v6: bool,
}

impl IpHeader {
    const fn len(is_v6: bool) -> usize {
        if is_v6 { 40 } else { 20 }
    }

    fn has_udp(self, frame: &[u8]) -> bool {
        let (is_plain, protocol_at) = match self.is_v6 {
            true => (frame[self.at] >> 4 == 6, 6),
            false => (frame[self.at] == 0x45, 9),
        };
        is_plain && frame[self.at + protocol_at] == IpNumber::UDP.0
    }

    /// The source, and then the destination.
    fn addresses(self, frame: &[u8]) -> &[u8] {
        &frame[self.at..][if self.is_v6 { 8..40 } else { 12..20 }]
    }

    fn ecn(self, frame: &[u8]) -> Ecn {
        Ecn::from_bits(frame[self.at + 1] >> if self.is_v6 { 4 } else { 0 })
    }

    fn set_ecn(self, frame: &mut [u8], ecn: Ecn) {
        let header = &mut frame[self.at..];
        if self.is_v6 {
            header[1] = header[1] & !0x30 | (ecn as u8) << 4;
            return;
        }
        let word = |header: &[u8], at| header.u16_at(at).unwrap_or(0);
        let old = word(header, 0);
        header[1] = ecn.into_tos(header[1]);
        let checksum = updated_checksum(word(header, 10), old, word(header, 0));
        header[10..12].copy_from_slice(&checksum.to_be_bytes());
    }

    /// Computes it afresh, since a captured frame may have left that to the device.
    fn finish_udp_checksum(self, frame: &mut [u8]) {
        let udp_at = self.at + Self::len(self.is_v6);
        let checksum = udp_at + 6..udp_at + UDP_HEADER_LEN;
        if !self.has_udp(frame) || frame[checksum.clone()] == [0, 0] {
            return;
        }
        frame[checksum.clone()].fill(0);
        let sum = Sum16BitWords::new()
            .add_slice(self.addresses(frame))
            .add_2bytes([0, IpNumber::UDP.0])
            .add_slice(&frame[udp_at + 4..][..2])
            .add_slice(&frame[udp_at..])
            .to_ones_complement_with_no_zero();
        frame[checksum].copy_from_slice(&sum.to_ne_bytes());
    }
}

pub struct Template {
    bytes: Vec<u8>,
    frame: Frame,
    inner: IpHeader,
}

impl Template {
    /// `None` unless the frame ends in a datagram of `request_len` bytes for `target`.
    pub fn new(bytes: Vec<u8>, target: IpAddr, request_len: usize) -> Option<Self> {
        let is_v6 = target.is_ipv6();
        let at = (bytes.len()).checked_sub(request_len + UDP_HEADER_LEN + IpHeader::len(is_v6))?;
        let inner = IpHeader { at, is_v6 };
        let is_for_target = match target {
            IpAddr::V4(target) => inner.addresses(&bytes).ends_with(&target.octets()),
            IpAddr::V6(target) => inner.addresses(&bytes).ends_with(&target.octets()),
        };
        let mut frame = Frame::default();
        frame.parse(bytes.as_slice());
        (inner.has_udp(&bytes) && is_for_target && frame.is_sound()).then_some(Self {
            bytes,
            frame,
            inner,
        })
    }

    pub fn inner_ecn(&self) -> Ecn {
        self.inner.ecn(&self.bytes)
    }

    /// The header of an IP tunnel.
    fn outer_ip(&self) -> Option<IpHeader> {
        let (at, is_v6) = (
            self.frame.payload_at.into(),
            self.frame.payload == Payload::Ipv6,
        );
        (self.frame.has_ip() && at + IpHeader::len(is_v6) <= self.inner.at)
            .then_some(IpHeader { at, is_v6 })
    }

    fn pair(&self, outer: &Outer) -> Option<ClassPair> {
        let class = self.frame.top.class();
        (outer.classes.iter().copied()).find(|pair| [pair.unmarked, pair.marked].contains(&class))
    }

    /// The outermost one, or why it cannot be tested.
    pub fn encapsulation(&self, outer: &Outer) -> Result<Encapsulation, String> {
        match self.frame.payload {
            _ if self.frame.is_trill() => Ok(Encapsulation::Trill),
            Payload::Mpls if self.pair(outer).is_none() => Err(format!(
                "the probes leave in MPLS traffic class {}, which is in no pair of this node's `classes`",
                self.frame.top.class()
            )),
            Payload::Mpls if outer.is_one_bit => Ok(Encapsulation::MplsOneBit),
            Payload::Mpls => Ok(Encapsulation::Mpls),
            _ if self.outer_ip().is_some() => Ok(Encapsulation::IpTunnel),
            _ => Err("the probes leave here with no TRILL, MPLS or tunnel header".to_owned()),
        }
    }

    /// The same frame around another request of the same length, with its outer header in `state`.
    pub fn frame(&self, request: &[u8], state: State, outer: &Outer) -> Vec<u8> {
        let mut bytes = [&self.bytes[..self.bytes.len() - request.len()], request].concat();
        self.inner.finish_udp_checksum(&mut bytes);
        if let Some(tunnel) = self.outer_ip() {
            tunnel.finish_udp_checksum(&mut bytes);
        }
        match state {
            State::TrillEcn(ecn) => self.set_flags(&mut bytes, self.frame.flags.with_ecn(ecn)),
            State::TrillCce => self.set_flags(&mut bytes, self.frame.flags.with_cce()),
            State::Label { marked } => {
                let class = self
                    .pair(outer)
                    .map_or(self.frame.top.class(), |pair| match marked {
                        true => pair.marked,
                        false => pair.unmarked,
                    });
                let entry = self.frame.top.with_class(class).0.to_be_bytes();
                bytes[self.frame.payload_at.into()..][..4].copy_from_slice(&entry);
            }
            State::Ip(ecn) => self
                .outer_ip()
                .unwrap_or(self.inner)
                .set_ecn(&mut bytes, ecn),
        }
        bytes
    }

    /// A frame with no flags word gets one, as from a transit that inserts it.
    fn set_flags(&self, bytes: &mut Vec<u8>, flags: Flags) {
        let (at, first_word) = (usize::from(self.frame.trill_at), self.frame.first_word);
        bytes[at..][..2].copy_from_slice(&first_word.with_flags().0.to_be_bytes());
        bytes.splice(at + 6..self.frame.inner_at.into(), flags.0.to_be_bytes());
    }
}

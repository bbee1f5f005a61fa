//! ICMP errors that quote a UDP probe, and the label stack that may follow (RFC 4884, RFC 4950).
//!
//! ```text
//! | type | code | checksum | 0 | quote's length | MTU | quote | extension header | objects |
//! ```

mod message;

use std::net::{Ipv4Addr, SocketAddrV4};

use ecnctl_common::frame::Bytes;
use ecnctl_common::mpls::Entry;
use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4HeaderSlice};
use serde::Serialize;

pub use self::message::{Cause, Message};

use crate::Tos;

/// Where routers older than RFC 4884 start the extension, without saying so.
pub(crate) const CUSTOMARY_QUOTE_LEN: usize = 128;

/// One entry of a label stack, as a hop received it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Label {
    /// Its 20 bits.
    pub label: u32,
    /// The traffic class, which carries the mark.
    pub class: u8,
    /// Its own TTL.
    pub ttl: u8,
}

/// An ICMPv4 error about a UDP datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ErrorV4 {
    /// Who sent it.
    pub router: Ipv4Addr,
    /// Why.
    pub cause: Cause,
    /// The same, exactly.
    pub message: Message,
    /// The datagram's source.
    pub source: SocketAddrV4,
    /// The datagram's destination.
    pub destination: SocketAddrV4,
    /// The datagram's length without headers, which even the shortest quote tells.
    pub payload_len: u16,
    /// As the router received it.
    pub tos: Tos,
    /// The same, top first.
    pub labels: Vec<Label>,
}

impl ErrorV4 {
    /// Reads a packet from its IPv4 header on. Anything else, or anything broken, is `None`.
    pub fn decode(packet: &[u8]) -> Option<Self> {
        let outer = Ipv4HeaderSlice::from_slice(packet).ok()?;
        let message = packet.get(outer.slice().len()..)?;
        let (&[kind, code, _, _, _, quote_words, _, _], quote) = message.split_first_chunk()?;
        let inner = Ipv4HeaderSlice::from_slice(quote).ok()?;
        if inner.protocol() != IpNumber::UDP || !sums_to_zero(message) {
            return None;
        }
        let udp = quote.get(inner.slice().len()..)?;
        let message = Message {
            is_v6: false,
            kind,
            code,
        };
        let declared = usize::from(quote_words) * 4;
        Some(Self {
            router: outer.source_addr(),
            cause: message.cause()?,
            message,
            source: SocketAddrV4::new(inner.source_addr(), udp.u16_at(0)?),
            destination: SocketAddrV4::new(inner.destination_addr(), udp.u16_at(2)?),
            payload_len: udp.u16_at(4)?.checked_sub(8)?,
            tos: Tos(quote[1]),
            labels: (quote.get(declared.max(CUSTOMARY_QUOTE_LEN)..)).map_or(Vec::new(), labels),
        })
    }
}

fn sums_to_zero(bytes: &[u8]) -> bool {
    Sum16BitWords::new().add_slice(bytes).ones_complement() == 0
}

/// The label stack in an extension structure. Empty if there is none, or if the structure is broken.
pub fn labels(extension: &[u8]) -> Vec<Label> {
    const VERSION: u8 = 2;
    const INCOMING_LABEL_STACK: [u8; 2] = [1, 1];
    let stack = || {
        let (header, mut objects) = extension.split_first_chunk::<4>()?;
        let has_checksum = header[2..] != [0, 0];
        if header[0] >> 4 != VERSION || has_checksum && !sums_to_zero(extension) {
            return None;
        }
        loop {
            let (object, rest) = objects.split_at_checked(objects.u16_at(0)?.into())?;
            let (header, value) = object.split_first_chunk::<4>()?;
            if header[2..] == INCOMING_LABEL_STACK {
                return Some(value.as_chunks().0);
            }
            objects = rest;
        }
    };
    let label = |bytes: &[u8; 4]| {
        let entry = Entry(u32::from_be_bytes(*bytes));
        Label {
            label: entry.label(),
            class: entry.class(),
            ttl: entry.ttl(),
        }
    };
    stack().unwrap_or_default().iter().map(label).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An interface object, and then labels 100 and 200 in class 3 with a TTL of 1.
    const EXTENSION: &str = "20000000 0008020800000005 000c0101 00064601 000c8701";

    fn bytes(text: &str) -> Vec<u8> {
        hex::decode(text.replace(' ', "")).unwrap()
    }

    fn time_exceeded(quote_words: u8, quote_len: usize, extension: &[u8]) -> Vec<u8> {
        let mut message =
            bytes("0b00000000000000 45b90032000040000111 0000 c0000201 cb007102 c000829a001e0000");
        message[5] = quote_words;
        message.resize(8 + quote_len, 0);
        message.extend(extension);
        let sum = Sum16BitWords::new().add_slice(&message).ones_complement();
        message[2..4].copy_from_slice(&sum.to_ne_bytes());
        [
            bytes("45c00000000000004001 0000 c6336401 c0000201"),
            message,
        ]
        .concat()
    }

    #[test]
    fn the_shortest_quote_tells_the_flow_the_length_and_the_tos() {
        let mut packet = time_exceeded(0, 28, &[]);
        let error = ErrorV4::decode(&packet).unwrap();
        assert_eq!(error.router, Ipv4Addr::new(198, 51, 100, 1));
        assert_eq!(error.destination.to_string(), "203.0.113.2:33434");
        assert_eq!((error.payload_len, error.tos), (22, Tos(0xb9)));
        packet[29] ^= 1;
        assert_eq!(ErrorV4::decode(&packet), None);
    }

    #[test]
    fn labels_are_found_with_or_without_the_length_of_rfc_4884() {
        for (words, len) in [(32, 128), (0, 128), (40, 160)] {
            let error = ErrorV4::decode(&time_exceeded(words, len, &bytes(EXTENSION))).unwrap();
            let stack = error
                .labels
                .iter()
                .map(|entry| (entry.label, entry.class, entry.ttl));
            assert_eq!(stack.collect::<Vec<_>>(), [(100, 3, 1), (200, 3, 1)]);
        }
    }

    #[test]
    fn a_broken_extension_has_no_labels() {
        for (sound, broken) in [
            ("20000000", "10000000"),
            ("20000000", "20000001"),
            ("00080208", "00000208"),
            ("000c0101", "00100101"),
        ] {
            assert_eq!(labels(&bytes(&EXTENSION.replace(sound, broken))), []);
        }
    }
}

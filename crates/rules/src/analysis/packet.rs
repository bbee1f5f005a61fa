//! A packet to try the rules on, from words or from a capture.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use bytemuck::Zeroable;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::rules::key::{
    IPV4_HEADER_LEN, IPV6_HEADER_LEN, Key, MAX_EXTENSION_HEADERS, Source, UDP, fragment, word,
};

use crate::facts::{address_bits, key_words};
use crate::meaning::{VALUE_FIELDS, carriers, possible_fragments};
use crate::ranges::{key_word, largest};
use crate::text::condition;
use crate::{Condition, Family, Field, Match, ParseError, Term};

const DEFAULT_HOP_LIMIT: u32 = 64;
/// Room for a TCP header.
const DEFAULT_PAYLOAD_LEN: u32 = 20;

/// An IP packet, as rules see it.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    key: Key,
    may_be_redirected: bool,
}

struct Captured<'a>(&'a [u8]);

impl Source for Captured<'_> {
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]> {
        let words = self.0.get(at as usize..)?.as_chunks().0.first_chunk()?;
        Some(words.map(u32::from_be_bytes))
    }
}

impl Packet {
    /// Reads an Ethernet frame as the kernel programs do. `None` if they would find no IP in it.
    pub fn from_frame(bytes: &[u8]) -> Option<Self> {
        let mut frame = Frame::default();
        frame.parse(bytes);
        if !frame.has_ip() {
            return None;
        }
        let (source, mut key) = (Captured(bytes), Key::zeroed());
        let is_ipv6 = frame.payload == Payload::Ipv6;
        key.read_network(
            &source,
            frame.payload_at.into(),
            is_ipv6,
            bytes.len() as u32,
        )?;
        for _ in 0..MAX_EXTENSION_HEADERS {
            if key.is_at_extension_header() {
                key.skip_extension_header(&source);
            }
        }
        key.read_transport(&source, 0);
        let is_unicast = bytes[0] & 1 == 0;
        Some(Self {
            key,
            may_be_redirected: is_unicast
                && !frame.is_trill()
                && !frame.is_pppoe()
                && key.hop_limit > 1,
        })
    }

    /// IPv4 or IPv6.
    pub fn family(&self) -> Family {
        Family::ALL[usize::from(self.key.is_ipv6 != 0)]
    }

    pub(super) fn key(&self) -> &Key {
        &self.key
    }

    pub(super) fn may_be_redirected(&self) -> bool {
        self.may_be_redirected
    }

    fn address(&self, at: usize) -> IpAddr {
        match self.family() {
            Family::Ipv4 => Ipv4Addr::from_bits(self.key.words[at]).into(),
            Family::Ipv6 => Ipv6Addr::from_bits(address_bits(&self.key, at)).into(),
        }
    }

    fn set(&mut self, field: Field, condition: &Condition) -> Result<(), ParseError> {
        let words = &mut self.key.words[key_word(field)..];
        match condition {
            _ if field == Field::Port => {
                return Err(ParseError(
                    "a packet has a dport and an sport: say which".into(),
                ));
            }
            Condition::Prefix(prefix)
                if (prefix.offset, prefix.length) == (0, prefix.family.address_bits()) =>
            {
                words[..4].copy_from_slice(&key_words(prefix.bits));
            }
            Condition::Terms(terms) if terms.len() == 1 && is_plain(field, &terms[0]) => {
                words[0] = terms[0].value as u32;
            }
            _ => return Err(ParseError(format!("{field}: a packet has one value"))),
        }
        Ok(())
    }

    /// Gives the fields of other protocols the value that stands for none.
    fn remove_absent_fields(&mut self, given: &Match) -> Result<(), ParseError> {
        let protocol = self.key.words[word::PROTOCOL] as u8;
        let is_later = self.key.words[word::FRAGMENT] & fragment::LATER != 0;
        for &field in VALUE_FIELDS {
            let Some(protocols) = carriers(field, self.family()) else {
                continue;
            };
            if protocols.contains(&protocol) && !is_later {
                continue;
            }
            if given.conditions().any(|(other, _)| other == field) {
                return Err(ParseError(format!("such a packet has no {field}")));
            }
            self.key.words[key_word(field)] = largest(field) + 1;
        }
        Ok(())
    }
}

fn is_plain(field: Field, term: &Term) -> bool {
    if field.is_bitmask() {
        term.test & Term::NOT == 0
    } else {
        term.test == Term::EQUAL
    }
}

/// What is left out is zero. The protocol is the likeliest that has the given fields.
impl FromStr for Packet {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let given: Match = text.parse()?;
        let family = given.family().unwrap_or(Family::Ipv4);
        let is_ipv6 = family == Family::Ipv6;
        let mut key = Key::zeroed();
        (key.is_ipv6, key.hop_limit) = (is_ipv6.into(), DEFAULT_HOP_LIMIT);
        key.words[word::LENGTH] = DEFAULT_PAYLOAD_LEN
            + if is_ipv6 {
                IPV6_HEADER_LEN
            } else {
                IPV4_HEADER_LEN
            };
        let implied = (given.conditions()).filter_map(|(field, _)| carriers(field, family));
        key.words[word::PROTOCOL] = implied.last().map_or(UDP, |protocols| protocols[0]).into();

        let mut packet = Self {
            key,
            may_be_redirected: true,
        };
        for (field, condition) in given.conditions() {
            packet.set(field, condition)?;
        }
        let bits = &mut packet.key.words[word::FRAGMENT];
        if *bits & fragment::LAST != 0 {
            *bits |= fragment::LATER;
        }
        if !possible_fragments(is_ipv6).any(|possible| possible == *bits) {
            return Err(ParseError(
                "a first fragment is not also a later one".into(),
            ));
        }
        packet.remove_absent_fields(&given)?;
        Ok(packet)
    }
}

/// In the words that [`FromStr`] takes.
impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [destination, source] = [word::DESTINATION, word::SOURCE].map(|at| self.address(at));
        write!(f, "dst {destination} src {source}")?;
        for &field in VALUE_FIELDS {
            let value = self.key.words[key_word(field)];
            let goes_unsaid = match field {
                Field::Port => true,
                Field::TcpFlags | Field::Dscp | Field::Fragment | Field::FlowLabel => value == 0,
                _ => false,
            };
            if !goes_unsaid && value <= largest(field) {
                let term = Term {
                    and: false,
                    test: if field.is_bitmask() { 0 } else { Term::EQUAL },
                    value: value.into(),
                };
                write!(f, " {field} {}", condition::term_text(field, &term))?;
            }
        }
        Ok(())
    }
}

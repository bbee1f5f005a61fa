//! What a rule can match on: RFC 8955 4.2.2, RFC 8956 3, and the congestion draft's ECN field.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::CodePoints;

/// The address family of a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    /// RFC 8955.
    Ipv4,
    /// RFC 8956.
    Ipv6,
}

impl Family {
    /// Both.
    pub const ALL: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    /// BGP's address family identifier.
    pub fn afi(self) -> u16 {
        match self {
            Self::Ipv4 => 1,
            Self::Ipv6 => 2,
        }
    }

    /// `None` for any other address family identifier.
    pub fn from_afi(afi: u16) -> Option<Self> {
        Self::ALL.into_iter().find(|family| family.afi() == afi)
    }

    /// The length of an address.
    pub fn address_bits(self) -> u8 {
        match self {
            Self::Ipv4 => 32,
            Self::Ipv6 => 128,
        }
    }

    /// The family of an address.
    pub fn of(address: std::net::IpAddr) -> Self {
        if address.is_ipv4() {
            Self::Ipv4
        } else {
            Self::Ipv6
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ipv4 => "ipv4",
            Self::Ipv6 => "ipv6",
        })
    }
}

/// A component type. The discriminant is its number on the wire, except for `Ecn`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    /// The destination prefix.
    Destination = 1,
    /// The source prefix.
    Source,
    /// The IP protocol, or IPv6's upper-layer protocol.
    Protocol,
    /// Either port of TCP or UDP.
    Port,
    /// Of TCP or UDP.
    DestinationPort,
    /// Of TCP or UDP.
    SourcePort,
    /// Of ICMP in IPv4, or ICMPv6 in IPv6.
    IcmpType,
    /// Like the type.
    IcmpCode,
    /// A bitmask.
    TcpFlags,
    /// Of the packet, from the IP header on.
    Length,
    /// Six bits.
    Dscp,
    /// A bitmask.
    Fragment,
    /// Of IPv6.
    FlowLabel,
    /// The congestion draft's component.
    Ecn,
}

/// The fragment component's "don't fragment" bit, which IPv6 lacks.
pub(crate) const DONT_FRAGMENT: u64 = 0x01;

impl Field {
    /// In the order in which an NLRI holds them.
    pub const ALL: [Self; 14] = [
        Self::Destination,
        Self::Source,
        Self::Protocol,
        Self::Port,
        Self::DestinationPort,
        Self::SourcePort,
        Self::IcmpType,
        Self::IcmpCode,
        Self::TcpFlags,
        Self::Length,
        Self::Dscp,
        Self::Fragment,
        Self::FlowLabel,
        Self::Ecn,
    ];

    /// The key in configuration files and in rule text.
    pub fn name(self) -> &'static str {
        match self {
            Self::Destination => "dst",
            Self::Source => "src",
            Self::Protocol => "proto",
            Self::Port => "port",
            Self::DestinationPort => "dport",
            Self::SourcePort => "sport",
            Self::IcmpType => "icmp-type",
            Self::IcmpCode => "icmp-code",
            Self::TcpFlags => "tcp-flags",
            Self::Length => "length",
            Self::Dscp => "dscp",
            Self::Fragment => "fragment",
            Self::FlowLabel => "flow-label",
            Self::Ecn => "ecn",
        }
    }

    pub(crate) fn code(self, code_points: &CodePoints) -> u8 {
        match self {
            Self::Ecn => code_points.ecn_component,
            other => other as u8,
        }
    }

    pub(crate) fn from_code(code: u8, family: Family, code_points: &CodePoints) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|field| field.code(code_points) == code)
            .filter(|&field| field != Self::FlowLabel || family == Family::Ipv6)
    }

    /// Whether its condition is a [`Prefix`].
    pub fn is_prefix(self) -> bool {
        matches!(self, Self::Destination | Self::Source)
    }

    /// Whether its terms test bits, and do not compare numbers.
    pub fn is_bitmask(self) -> bool {
        matches!(self, Self::TcpFlags | Self::Fragment)
    }

    /// The largest value that a packet can hold in this field.
    pub fn max_value(self) -> u64 {
        match self {
            Self::Destination | Self::Source => u64::MAX,
            Self::Protocol | Self::IcmpType | Self::IcmpCode => 0xff,
            Self::Port | Self::DestinationPort | Self::SourcePort | Self::Length => 0xffff,
            Self::TcpFlags => 0x0fff,
            Self::Dscp => 0x3f,
            Self::Fragment => 0x0f,
            Self::FlowLabel => 0xf_ffff,
            Self::Ecn => 0x03,
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Address bits `offset..length`. Only IPv6 has an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Prefix {
    /// Of the address.
    pub family: Family,
    /// Left-aligned for both families, and zero outside the mask.
    pub bits: u128,
    /// The leading bits that are skipped.
    pub offset: u8,
    /// Counted from the start of the address.
    pub length: u8,
}

impl Prefix {
    /// The bits that count, left-aligned.
    pub fn mask(&self) -> u128 {
        leading_ones(self.length) & !leading_ones(self.offset)
    }

    pub(crate) fn address(&self) -> std::net::IpAddr {
        match self.family {
            Family::Ipv4 => std::net::Ipv4Addr::from((self.bits >> 96) as u32).into(),
            Family::Ipv6 => std::net::Ipv6Addr::from(self.bits).into(),
        }
    }
}

pub(crate) fn leading_ones(count: u8) -> u128 {
    !u128::MAX.checked_shr(count.into()).unwrap_or(0)
}

/// One operator and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Term {
    /// Joined to the term before by AND, which binds tighter than OR. Never set on the first.
    pub and: bool,
    /// `LESS`, `GREATER` and `EQUAL` for a number; `NOT` and `ALL` for a bitmask.
    pub test: u8,
    /// What the packet's field is tested against.
    pub value: u64,
}

impl Term {
    /// Holds for a field below the value.
    pub const LESS: u8 = 0x04;
    /// Holds for a field above the value.
    pub const GREATER: u8 = 0x02;
    /// Holds for a field equal to the value.
    pub const EQUAL: u8 = 0x01;
    /// Negates a bitmask's test.
    pub const NOT: u8 = 0x02;
    /// A bitmask needs all of the value's bits, and not just one.
    pub const ALL: u8 = 0x01;

    fn holds(&self, field: Field, data: u64) -> bool {
        if field.is_bitmask() {
            let common = data & self.value;
            let found = if self.test & Self::ALL != 0 {
                common == self.value
            } else {
                common != 0
            };
            return found != (self.test & Self::NOT != 0);
        }
        let relation = match data.cmp(&self.value) {
            std::cmp::Ordering::Less => Self::LESS,
            std::cmp::Ordering::Equal => Self::EQUAL,
            std::cmp::Ordering::Greater => Self::GREATER,
        };
        self.test & relation != 0
    }
}

/// Splits a list at its ORs.
pub(crate) fn alternatives(terms: &[Term]) -> impl Iterator<Item = &[Term]> {
    terms.chunk_by(|_, next| next.and)
}

/// Whether a list of terms accepts `data` as the value of `field`.
pub fn terms_hold(field: Field, terms: &[Term], data: u64) -> bool {
    alternatives(terms).any(|group| group.iter().all(|term| term.holds(field, data)))
}

/// What one component asks of its field.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    /// Of an address.
    Prefix(Prefix),
    /// Of any other field.
    Terms(Vec<Term>),
}

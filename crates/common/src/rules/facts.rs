//! What the rules must know of the node itself. A fact is a pattern, and it holds if the rule set's
//! table of facts has that pattern.

use super::exact::Pattern;
use super::key::{ICMPV6, Key, TCP, word};

const NEIGHBOR_SOLICITATION: u32 = 135;
const NEIGHBOR_ADVERTISEMENT: u32 = 136;
/// Proves that no router has forwarded a packet (RFC 4861 7.1).
const ON_LINK_HOP_LIMIT: u32 = 255;

/// An IP address.
#[derive(Clone, Copy, Debug)]
pub struct Address {
    /// As in a [`Key`].
    pub words: [u32; 4],
    /// Zero or one.
    pub is_ipv6: u32,
}

/// The VLAN IDs of a frame, the outer first. Zero stands for no tag.
pub type Vlans = [u16; 2];

/// Something that may be true of the node.
#[derive(Clone, Copy, Debug)]
pub enum Fact {
    /// The node has this address.
    OwnAddress(Address),
    /// The node connects to this port of a BGP peer.
    PeerPort(Address, u32),
    /// A BGP peer connects to this port of the node.
    ListenPort(Address, u32),
    /// Some BGP peer has an IPv6 address.
    Ipv6Peer,
    /// A bridge takes all that arrives on the interface of this index inside these tags.
    Bridged(u32, Vlans),
    /// A device on top of that interface takes what arrives inside these tags for this MAC address.
    Stacked(u32, Vlans, u64),
}

impl Fact {
    /// No two facts have the same.
    #[inline(always)]
    pub fn pattern(self) -> Pattern {
        let of_address = |kind, Address { words, is_ipv6 }, port: u32| {
            let pair = |at: usize| u64::from(words[at]) << 32 | u64::from(words[at + 1]);
            Pattern([kind, pair(0), pair(2), is_ipv6.into(), port.into()])
        };
        let of_link = |kind, ifindex: u32, [outer, inner]: Vlans, mac| {
            Pattern([kind, ifindex.into(), outer.into(), inner.into(), mac])
        };
        match self {
            Self::OwnAddress(address) => of_address(1, address, 0),
            Self::PeerPort(address, port) => of_address(2, address, port),
            Self::ListenPort(address, port) => of_address(3, address, port),
            Self::Ipv6Peer => of_link(4, 0, [0; 2], 0),
            Self::Bridged(ifindex, vlans) => of_link(5, ifindex, vlans, 0),
            Self::Stacked(ifindex, vlans, mac) => of_link(6, ifindex, vlans, mac),
        }
    }
}

/// Whether a configured BGP session needs this packet: it is one of the session's own, or neighbour
/// discovery, without which a session over IPv6 would starve.
#[inline(always)]
pub fn serves_session(key: &Key, holds: impl Fn(Fact) -> bool) -> bool {
    let protocol = key.words[word::PROTOCOL];
    if protocol == u32::from(ICMPV6) {
        let kind = key.words[word::ICMP_TYPE];
        return matches!(kind, NEIGHBOR_SOLICITATION | NEIGHBOR_ADVERTISEMENT)
            && key.hop_limit == ON_LINK_HOP_LIMIT
            && holds(Fact::Ipv6Peer);
    }
    let address = |at: usize| Address {
        words: core::array::from_fn(|index| key.words[at + index]),
        is_ipv6: key.is_ipv6,
    };
    let joins = |(own, own_port): (usize, usize), (peer, peer_port): (usize, usize)| {
        holds(Fact::OwnAddress(address(own)))
            && (holds(Fact::PeerPort(address(peer), key.words[peer_port]))
                || holds(Fact::ListenPort(address(peer), key.words[own_port])))
    };
    let source = (word::SOURCE, word::SOURCE_PORT);
    let destination = (word::DESTINATION, word::DESTINATION_PORT);
    protocol == u32::from(TCP) && (joins(destination, source) || joins(source, destination))
}

/// Whether the kernel would refuse to route a packet for its addresses alone (RFC 1812 5.3.7,
/// RFC 4291 2.5 and 2.7): one is unspecified, loopback, multicast or broadcast.
#[inline(always)]
pub fn is_martian(key: &Key) -> bool {
    let is_bad = |at: usize| {
        let first = key.words[at];
        if key.is_ipv6 == 0 {
            first == 0 || first >> 24 == 127 || first >> 28 == 0xe || first == u32::MAX
        } else {
            let upper = first | key.words[at + 1] | key.words[at + 2];
            first >> 24 == 0xff || upper | key.words[at + 3] >> 1 == 0
        }
    };
    is_bad(word::SOURCE) || is_bad(word::DESTINATION)
}

/// Whether an IPv6 packet has an address that must not leave its link (RFC 4291 2.5.6).
#[inline(always)]
pub fn is_link_local(key: &Key) -> bool {
    let is_local = |at: usize| key.words[at] >> 22 == 0xfe80 >> 6;
    key.is_ipv6 != 0 && (is_local(word::SOURCE) || is_local(word::DESTINATION))
}

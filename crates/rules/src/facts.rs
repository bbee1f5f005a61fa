//! What the rules must know of the node that enforces them.

use std::net::IpAddr;

use ecnctl_common::mac::Mac;
use ecnctl_common::rules::exact::Pattern;
use ecnctl_common::rules::facts::{Address, Fact, Vlans};
use ecnctl_common::rules::key::Key;
use serde::{Deserialize, Serialize};

/// The default describes a node with no BGP session, whose interfaces are all routed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeFacts {
    /// The sessions that peers' rules spare.
    pub sessions: Vec<Session>,
    /// The addresses that the node may use for them.
    pub addresses: Vec<IpAddr>,
    /// What takes frames from the attached interfaces, beside the interfaces themselves.
    pub upper_devices: Vec<UpperDevice>,
    /// The next hops that `strict-next-hops` rules out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lapsed_next_hops: Vec<IpAddr>,
}

/// A configured BGP session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    /// The peer's address.
    pub peer: IpAddr,
    /// The port that the node connects to, unless it only waits.
    pub peer_port: Option<u16>,
    /// The port that the peer may connect to.
    pub listen_port: Option<u16>,
}

/// A bridge, a VLAN device or a macvlan above an attached interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UpperDevice {
    /// Of the attached interface.
    pub ifindex: u32,
    /// The tags of the frames that it takes.
    pub vlans: Vlans,
    /// The destination of those frames. A bridge takes any.
    pub mac: Option<[u8; 6]>,
}

impl NodeFacts {
    /// Sorted, and each once.
    pub(crate) fn patterns(&self) -> Vec<Pattern> {
        let own = (self.addresses.iter()).map(|&own| Fact::OwnAddress(key_address(own)));
        let sessions = self.sessions.iter().flat_map(|session| {
            let peer = key_address(session.peer);
            [
                (session.peer_port).map(|port| Fact::PeerPort(peer, port.into())),
                (session.listen_port).map(|port| Fact::ListenPort(peer, port.into())),
                session.peer.is_ipv6().then_some(Fact::Ipv6Peer),
            ]
        });
        let devices = self.upper_devices.iter().map(|device| match device.mac {
            Some(mac) => Fact::Stacked(device.ifindex, device.vlans, Mac::new(mac).0),
            None => Fact::Bridged(device.ifindex, device.vlans),
        });
        let facts = own.chain(sessions.flatten()).chain(devices);
        let mut patterns: Vec<Pattern> = facts.map(Fact::pattern).collect();
        patterns.sort_unstable();
        patterns.dedup();
        patterns
    }
}

/// An address as a packet's key holds it.
pub fn key_address(address: IpAddr) -> Address {
    Address {
        words: match address {
            IpAddr::V4(address) => [address.to_bits(), 0, 0, 0],
            IpAddr::V6(address) => key_words(address.to_bits()),
        },
        is_ipv6: address.is_ipv6().into(),
    }
}

/// Left-aligned bits, as a key holds those of an address.
pub(crate) fn key_words(bits: u128) -> [u32; 4] {
    [96, 64, 32, 0].map(|shift| (bits >> shift) as u32)
}

/// The reverse, for the address that starts at word `at` of `key`.
pub(crate) fn address_bits(key: &Key, at: usize) -> u128 {
    let words = key.words[at..][..4].iter();
    words.fold(0, |bits, &word| bits << 32 | u128::from(word))
}

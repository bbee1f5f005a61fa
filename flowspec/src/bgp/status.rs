//! What the speaker reports about its peers.

use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

/// The states of RFC 4271 8.2.2, in order of progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PeerState {
    /// Refusing connections, after the peer passed its rule limit.
    Idle,
    /// Waiting for the peer, or for the next attempt.
    Active,
    Connect,
    OpenSent,
    OpenConfirm,
    Established,
}

impl PeerState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Active => "active",
            Self::Connect => "connect",
            Self::OpenSent => "open_sent",
            Self::OpenConfirm => "open_confirm",
            Self::Established => "established",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerStatus {
    pub address: IpAddr,
    pub asn: u32,
    pub state: PeerState,
    /// Seconds since the Unix epoch, while the session is established.
    pub established_at: Option<u64>,
    pub router_id: Option<Ipv4Addr>,
    pub hold_time_s: Option<u16>,
    /// Rules now held from the peer.
    pub rules: usize,
    pub max_rules: usize,
    /// Rules now announced to the peer.
    pub announced: usize,
    /// Rules of `announce` that this peer cannot be sent.
    pub withheld: usize,
    pub sessions: u64,
    pub updates: u64,
    /// Announcements treated as withdrawals, because they were malformed or not allowed.
    pub refused: u64,
    pub last_refusal: Option<String>,
    /// Why the last connection failed or ended.
    pub last_error: Option<String>,
}

impl PeerStatus {
    pub(super) fn new(peer: &super::PeerConfig) -> Self {
        Self {
            address: peer.address,
            asn: peer.asn,
            state: PeerState::Active,
            established_at: None,
            router_id: None,
            hold_time_s: None,
            rules: 0,
            max_rules: peer.max_rules,
            announced: 0,
            withheld: 0,
            sessions: 0,
            updates: 0,
            refused: 0,
            last_refusal: None,
            last_error: None,
        }
    }
}

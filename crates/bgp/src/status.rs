//! What the speaker reports about its peers.

use std::net::{IpAddr, Ipv4Addr};

use ecnctl_rules::bgp::PeerConfig;
use serde::{Deserialize, Serialize};

/// The states of RFC 4271 8.2.2, in order of progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PeerState {
    /// Refusing connections, after the peer passed its rule limit.
    Idle,
    /// Waiting for the peer, or for the next attempt.
    Active,
    /// A connection is being opened.
    Connect,
    /// Waiting for the peer's OPEN.
    OpenSent,
    /// Waiting for the peer's first KEEPALIVE.
    OpenConfirm,
    /// UPDATEs are exchanged.
    Established,
}

impl PeerState {
    /// As in JSON.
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

/// One peer, as `status` and the metrics show it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerStatus {
    /// As configured.
    pub address: IpAddr,
    /// As configured.
    pub asn: u32,
    /// Of the connection that has come furthest.
    pub state: PeerState,
    /// Seconds since the Unix epoch, while the session is established.
    pub established_at: Option<u64>,
    /// From the peer's last OPEN.
    pub router_id: Option<Ipv4Addr>,
    /// As negotiated, while the session is established.
    pub hold_time_s: Option<u16>,
    /// Rules now held from the peer.
    pub rules: usize,
    /// Those of them that are kept from an earlier session.
    #[serde(default)]
    pub stale: usize,
    /// As configured.
    pub max_rules: usize,
    /// Rules now announced to the peer.
    pub announced: usize,
    /// Rules of `announce` that this peer cannot be sent.
    pub withheld: usize,
    /// How often a session has been established.
    pub sessions: u64,
    /// UPDATE messages received.
    pub updates: u64,
    /// Announcements treated as withdrawals, because they were malformed or not allowed.
    pub refused: u64,
    /// The last of those, with the reason.
    pub last_refusal: Option<String>,
    /// Why the last connection failed or ended.
    pub last_error: Option<String>,
}

impl PeerStatus {
    pub(crate) fn new(peer: &PeerConfig) -> Self {
        Self {
            address: peer.address,
            asn: peer.asn,
            state: PeerState::Active,
            established_at: None,
            router_id: None,
            hold_time_s: None,
            rules: 0,
            stale: 0,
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

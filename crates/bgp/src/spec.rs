//! One peer's settings, as its session uses them.

use ecnctl_rules::CodePoints;
use ecnctl_rules::bgp::{Password, PeerConfig, Seconds};

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

/// All that a session depends on.
#[derive(Clone, PartialEq)]
pub struct PeerSpec {
    pub peer: PeerConfig,
    pub local_asn: u32,
    pub router_id: Ipv4Addr,
    pub local_address: Option<IpAddr>,
    pub hold_time: Seconds,
    pub connect_retry: Seconds,
    pub graceful_restart: Option<Seconds>,
    pub password: Option<Password>,
    pub code_points: CodePoints,
}

impl PeerSpec {
    /// Whether a session that runs under `self` can go on under `new`.
    pub fn can_become(&self, new: &Self) -> bool {
        let adapted = Self {
            peer: PeerConfig {
                max_rules: new.peer.max_rules,
                allowed_destinations: new.peer.allowed_destinations.clone(),
                allowed_next_hops: new.peer.allowed_next_hops.clone(),
                accepts_ecn_component: new.peer.accepts_ecn_component,
                ..self.peer.clone()
            },
            connect_retry: new.connect_retry,
            ..self.clone()
        };
        adapted == *new
    }

    /// How long a rule may be stale; zero without graceful restart.
    pub fn stale_time(&self) -> Duration {
        self.graceful_restart.map_or(Duration::ZERO, Duration::from)
    }
}

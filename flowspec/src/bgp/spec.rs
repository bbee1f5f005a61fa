//! One peer's settings, as its session uses them.

use std::net::{IpAddr, Ipv4Addr};

use super::config::{PeerConfig, Seconds};
use super::tcp::Password;
use crate::CodePoints;

/// All that a session depends on. A change to any of it restarts the session.
#[derive(Clone, PartialEq)]
pub struct PeerSpec {
    pub peer: PeerConfig,
    pub local_asn: u32,
    pub router_id: Ipv4Addr,
    pub local_address: Option<IpAddr>,
    pub hold_time: Seconds,
    pub connect_retry: Seconds,
    pub password: Option<Password>,
    pub code_points: CodePoints,
}

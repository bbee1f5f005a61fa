//! A BGP speaker for the two FlowSpec families.

mod config;

pub use config::{BgpConfig, BgpConfigError, MAX_PEERS, MAX_RULES_PER_PEER, PeerConfig, Seconds};

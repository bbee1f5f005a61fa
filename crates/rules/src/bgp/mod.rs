//! What is known of BGP without a session: the `[bgp]` table, and the rules that peers have sent.

mod advice;
mod config;
mod password;
mod route;
mod seconds;

pub use config::{BgpConfig, BgpConfigError, MAX_PEERS, MAX_RULES_PER_PEER, PeerConfig};
pub use route::PeerRoute;
pub use seconds::Seconds;
#[doc(hidden)]
pub use {
    config::AS_TRANS,
    password::Password,
    route::{DEFAULT_LOCAL_PREF, best_routes},
};

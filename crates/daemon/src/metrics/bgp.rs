//! The metrics of `serve` itself and of its peers.

use ecnctl_bgp::PeerState;

use super::page::{Metric, Scope};
use crate::report::Report;

const STRANGERS: Metric = Metric(
    "bgp_strangers",
    "Connections refused because their address is not a peer.",
);
const INSTALL_FAILING: Metric = Metric(
    "bgp_install_failing",
    "1 while the peers' rules cannot be put in the kernel.",
);
const UP: Metric = Metric("bgp_peer_up", "1 while the session is established.");
const SESSIONS: Metric = Metric("bgp_sessions", "Sessions established.");
const UPDATES: Metric = Metric("bgp_updates", "UPDATE messages received.");
const RULES: Metric = Metric("bgp_rules", "Rules now held from a peer.");
const STALE: Metric = Metric(
    "bgp_stale_rules",
    "Those of them that graceful restart keeps.",
);
const MAX_RULES: Metric = Metric("bgp_max_rules", "The most rules that a peer may send.");
const REFUSED: Metric = Metric(
    "bgp_refused_rules",
    "Rules refused as malformed or not allowed.",
);
const ANNOUNCED: Metric = Metric("bgp_announced_rules", "Rules now announced to a peer.");
const WITHHELD: Metric = Metric("bgp_withheld_rules", "Rules that a peer cannot be sent.");

pub fn add(scope: &mut Scope, report: &Report) {
    scope.counter(STRANGERS, report.strangers);
    scope.flag(INSTALL_FAILING, report.install_error.is_some());
    for peer in &report.peers {
        let mut scope = scope.with("peer", peer.address);
        scope.flag(UP, peer.state == PeerState::Established);
        scope.counter(SESSIONS, peer.sessions);
        scope.counter(UPDATES, peer.updates);
        scope.gauge(RULES, peer.rules as f64);
        scope.gauge(STALE, peer.stale as f64);
        scope.gauge(MAX_RULES, peer.max_rules as f64);
        scope.counter(REFUSED, peer.refused);
        scope.gauge(ANNOUNCED, peer.announced as f64);
        scope.gauge(WITHHELD, peer.withheld as f64);
    }
}

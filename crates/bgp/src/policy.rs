//! How far a peer's rules may reach.

use ecnctl_rules::bgp::PeerConfig;
use ecnctl_rules::{Actions, Nlri};

/// Why the peer may not send this rule, if so.
pub fn refusal(peer: &PeerConfig, nlri: &Nlri, actions: &Actions) -> Option<String> {
    // Stands in for RFC 8955 6, which needs the unicast routes that ecnctl does not have.
    if let Some(allowed) = &peer.allowed_destinations {
        let Some(destination) = nlri.destination() else {
            return Some("allowed-destinations needs a destination prefix, with no offset".into());
        };
        if !allowed.iter().any(|prefix| prefix.contains(&destination)) {
            return Some("its destination is outside allowed-destinations".into());
        }
    }
    let (allowed, next_hop) = (peer.allowed_next_hops.as_ref()?, actions.redirect?);
    let is_allowed = allowed.iter().any(|prefix| prefix.contains(&next_hop));
    (!is_allowed).then(|| format!("its next hop {next_hop} is outside allowed-next-hops"))
}

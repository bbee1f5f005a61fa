//! Values of the `[bgp]` table that are valid, but cannot work or let a peer reach far.

use std::net::IpAddr;

use super::config::{BgpConfig, BgpConfigError, PeerConfig};
use super::password::Password;
use crate::{CodePoints, analysis};

impl BgpConfig {
    /// It reads the password files. `own_addresses` are the node's, as far as they are known.
    pub fn warnings(&self, own_addresses: &[IpAddr]) -> Vec<BgpConfigError> {
        let blame = |peer| move |(key, reason)| BgpConfigError { peer, key, reason };
        let of_peers = self.peers.iter().enumerate().flat_map(|(index, peer)| {
            let warnings = self.peer_warnings(peer, own_addresses).into_iter();
            warnings.map(blame(Some((index, peer.address))))
        });
        let of_rules = self.announce_warnings().map(|reason| ("announce", reason));
        of_peers.chain(of_rules.map(blame(None))).collect()
    }

    fn peer_warnings(&self, peer: &PeerConfig, own: &[IpAddr]) -> Vec<(&'static str, String)> {
        let mut warnings = Vec::new();
        let configured = [
            self.listen.map(|listen| listen.ip()),
            peer.local_address,
            Some(self.router_id.into()),
        ];
        // On another port, a speaker on the same machine is a peer like any other.
        if (own.contains(&peer.address) || configured.contains(&Some(peer.address)))
            && self.listen.is_none_or(|listen| listen.port() == peer.port)
        {
            warnings.push(("address", "is this node's own".into()));
        }
        if let Some(path) = &peer.password_file
            && let Err(cause) = Password::read(path)
        {
            let reason = format!("{path:?}: {cause}; `serve` does not start without it");
            warnings.push(("password-file", reason));
        }
        if peer.max_rules == 0 {
            let reason = "is 0, so the peer's first rule ends its session; \
                to take no rule from it, set allowed-destinations = []";
            warnings.push(("max-rules", reason.into()));
        }
        let may_act = (peer.allowed_destinations.as_ref()).is_none_or(|list| !list.is_empty());
        if peer.asn != self.asn && may_act && peer.allowed_next_hops.is_none() {
            let reason = "is not set, so this peer of another AS can redirect traffic into any \
                network, past netfilter; list the next hops that it may use, or [] for none";
            warnings.push(("allowed-next-hops", reason.into()));
        }
        warnings
    }

    fn announce_warnings(&self) -> impl Iterator<Item = String> {
        let takes_ecn = self.peers.iter().any(|peer| peer.accepts_ecn_component);
        self.announce.iter().filter_map(move |entry| {
            let (name, rules) = (&entry.name, entry.rules(&CodePoints::default()));
            if !takes_ecn && rules.iter().any(|rule| rule.nlri.has_ecn_component()) {
                return Some(format!(
                    "{name:?} is sent to nobody: it matches on ecn, and no peer has \
                     accepts-ecn-component"
                ));
            }
            let warnings: Option<Vec<_>> = rules.iter().map(analysis::never_matches).collect();
            Some(format!("{name:?} {}", warnings?.first()?.message))
        })
    }
}

//! The record that goes with a compiled rule set. Its JSON is part of the state's format.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use ecnctl_rules::bgp::PeerRoute;
use ecnctl_rules::{
    Actions, CodePoints, Family, Nlri, NodeFacts, Origin, Rule, RuleConfig, Settings, SourcedRule,
};
use serde::{Deserialize, Serialize};

use super::facts;
use super::next_hops::NextHops;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::netns::Netns;

const DEFAULT_PATH: (u32, usize) = (100, 0);

/// Everything that a rule set is compiled from, and what became of it.
#[derive(Default, Serialize, Deserialize)]
pub struct RuleSet {
    pub local: Vec<RuleConfig>,
    pub peers: Vec<PeerRule>,
    pub settings: Settings,
    /// Only those that these rules depend on.
    #[serde(default, skip_serializing_if = "is_default")]
    pub facts: NodeFacts,
    /// The id of each of [`RuleSet::rules`].
    pub ids: Vec<u32>,
    /// Ids are not used again, so that a new rule never inherits counters.
    pub last_id: u32,
    /// Why rules are not installed, by their index in `ids`.
    pub obstacles: BTreeMap<usize, String>,
}

/// A peer's rule keeps its bytes, which decide its rank.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PeerRule {
    peer: IpAddr,
    family: Family,
    /// In hexadecimal, without its length.
    nlri: String,
    /// The code point that was in force when it arrived.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ecn_component: Option<u8>,
    actions: Actions,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unsupported: Vec<String>,
    /// LOCAL_PREF and the length of the AS path, unless they are the defaults.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    path: Option<(u32, usize)>,
    /// On the monotonic clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale_since: Option<Duration>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl PeerRule {
    pub fn new(route: PeerRoute) -> Self {
        let Rule { nlri, mut actions } = route.rule;
        let path = (route.local_pref, route.as_path_length);
        Self {
            peer: route.peer,
            path: (path != DEFAULT_PATH).then_some(path),
            stale_since: route.stale_since,
            family: nlri.family(),
            nlri: hex::encode(nlri.bytes()),
            ecn_component: nlri.ecn_component(),
            unsupported: std::mem::take(&mut actions.unsupported),
            actions,
        }
    }

    pub fn identity(&self) -> (IpAddr, Family, &str) {
        (self.peer, self.family, &self.nlri)
    }

    fn route(&self) -> Option<PeerRoute> {
        let mut code_points = CodePoints::default();
        code_points.ecn_component = self.ecn_component.unwrap_or(code_points.ecn_component);
        let nlri =
            Nlri::from_bytes(self.family, &hex::decode(&self.nlri).ok()?, &code_points).ok()?;
        let actions = Actions {
            unsupported: self.unsupported.clone(),
            ..self.actions.clone()
        };
        let (local_pref, as_path_length) = self.path.unwrap_or(DEFAULT_PATH);
        Some(PeerRoute {
            peer: self.peer,
            rule: Rule { nlri, actions },
            local_pref,
            as_path_length,
            stale_since: self.stale_since,
        })
    }
}

impl RuleSet {
    /// The ids of the rules that have no obstacle.
    pub fn ids_in_force(&self) -> impl Iterator<Item = u32> {
        (0..)
            .zip(&self.ids)
            .filter(|(index, _)| !self.obstacles.contains_key(index))
            .map(|(_, &id)| id)
    }

    pub fn new(local: Vec<RuleConfig>, peers: Vec<PeerRule>, settings: Settings) -> Self {
        Self {
            local,
            peers,
            settings,
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.local.is_empty() && self.peers.is_empty()
    }

    /// The rules of `config` and `peers`, with what they must know of this node.
    pub fn for_node(config: &Config, peers: Vec<PeerRule>, netns: &Netns) -> Result<Self> {
        let mut set = Self::new(config.rules.clone(), peers, config.flowspec.clone());
        if let Some(bgp) = config.bgp.as_ref().filter(|_| !set.peers.is_empty()) {
            set.facts = facts::of_sessions(bgp, netns)?;
        }
        if set
            .actions()
            .any(|actions| actions.redirect.is_some() || actions.sends_cnp())
        {
            set.facts.upper_devices = facts::upper_devices(config, netns);
        }
        if set.settings.strict_next_hops {
            set.facts.lapsed_next_hops = NextHops::of(set.actions()).unrouted()?;
        }
        Ok(set)
    }

    pub fn actions(&self) -> impl Iterator<Item = &Actions> {
        let local = self.local.iter().map(|rule| &rule.then);
        local.chain(self.peers.iter().map(|rule| &rule.actions))
    }

    /// What becomes of this set under `config`. The rules of a peer go when its entry does.
    pub fn under(&self, config: &Config, netns: &Netns) -> Result<Self> {
        let configured: HashSet<IpAddr> = (config.bgp.iter())
            .flat_map(|bgp| bgp.peers.iter().map(|peer| peer.address))
            .collect();
        let staying = self
            .peers
            .iter()
            .filter(|rule| configured.contains(&rule.peer));
        Self::for_node(config, staying.cloned().collect(), netns)
    }

    /// Why `wanted` must be installed in place of this set, if so.
    pub fn difference(&self, wanted: &Self) -> Option<&'static str> {
        if self.local != wanted.local
            || self.peers != wanted.peers
            || (!self.is_empty() && self.settings != wanted.settings)
        {
            return Some("the rules differ");
        }
        (self.facts != wanted.facts).then_some(
            "the links, addresses, routes or peers that the rules depend on have changed",
        )
    }

    pub fn peer_routes(&self) -> Result<Vec<PeerRoute>> {
        let routes: Option<_> = self.peers.iter().map(PeerRule::route).collect();
        routes.ok_or_else(|| Error::Damaged("a peer's rule cannot be read".to_owned()))
    }

    /// Local rules, once for each family, then the peers'.
    pub fn rules(&self) -> Result<Vec<SourcedRule>> {
        let local = self.local.iter().flat_map(|entry| {
            let rules = entry.rules(&self.settings.code_points).into_iter();
            rules.map(|rule| SourcedRule {
                origin: Origin::Local(entry.name.clone()),
                rule,
            })
        });
        let peers = self.peer_routes()?.into_iter().map(SourcedRule::from);
        Ok(local.chain(peers).collect())
    }
}

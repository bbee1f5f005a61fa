//! A rule as a peer announced it, and which of several peers' rules is taken.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::meaning::Meaning;
use crate::ranges::RangeCache;
use crate::{Origin, Rule, SourcedRule};

/// Of a path that has none.
pub const DEFAULT_LOCAL_PREF: u32 = 100;

/// A peer's rule, with all that a later speaker needs to take it over.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerRoute {
    /// Who announced it.
    pub peer: IpAddr,
    /// The rule itself.
    pub rule: Rule,
    /// The higher is preferred.
    pub local_pref: u32,
    /// Then the shorter.
    pub as_path_length: usize,
    /// When its session ended, on the monotonic clock.
    pub stale_since: Option<Duration>,
}

impl PeerRoute {
    /// With the default LOCAL_PREF and an empty AS path.
    pub fn new(peer: IpAddr, rule: Rule) -> Self {
        Self {
            peer,
            rule,
            local_pref: DEFAULT_LOCAL_PREF,
            as_path_length: 0,
            stale_since: None,
        }
    }
}

impl From<PeerRoute> for SourcedRule {
    fn from(route: PeerRoute) -> Self {
        Self {
            origin: Origin::Peer(route.peer),
            rule: route.rule,
        }
    }
}

/// Leaves out each rule that matches the same packets as one with a better path.
pub fn best_routes(mut all: Vec<PeerRoute>) -> Vec<PeerRoute> {
    if all.iter().all(|route| route.peer == all[0].peer) {
        return all;
    }
    all.sort_by_key(|route| (Reverse(route.local_pref), route.as_path_length, route.peer));
    let (mut cache, mut winners) = (RangeCache::default(), HashMap::new());
    let mut taken = Vec::new();
    for route in &all {
        match Meaning::of(&route.rule.nlri, &mut cache) {
            Ok(meaning) if route.rule.actions.obstacle().is_none() => {
                if *winners.entry(meaning).or_insert(route.peer) == route.peer {
                    taken.push(route.clone());
                }
            }
            _ => taken.push(route.clone()),
        }
    }
    taken
}

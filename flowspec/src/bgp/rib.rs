//! The rules held from each peer, and the peers' state. Shared between the speaker and its owner.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

use super::routes::{self, Routes};
use super::status::PeerStatus;
use super::update::{DEFAULT_LOCAL_PREF, Path};
use crate::meaning::Meaning;
use crate::ranges::RangeCache;
use crate::{Origin, Rule, SourcedRule};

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

/// The routing information base: every rule that peers have announced and not withdrawn.
#[derive(Default)]
pub struct Rib {
    routes: Mutex<BTreeMap<IpAddr, Routes>>,
    peers: Mutex<BTreeMap<IpAddr, PeerStatus>>,
    restart_time: Mutex<Option<Duration>>,
    strangers: AtomicU64,
    rules_changed: Notify,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Rib {
    /// The rules to hand to the kernel. Of several peers' that match the same packets, the best
    /// path's is taken: highest LOCAL_PREF, then shortest AS path, then lowest peer address. A rule
    /// that cannot be installed displaces none, and is passed on so that it can be reported.
    pub fn best_routes(&self) -> Vec<PeerRoute> {
        let mut all = Vec::new();
        for (&peer, routes) in lock(&self.routes).iter() {
            all.extend(routes.iter().map(|(nlri, path, stale_since)| PeerRoute {
                peer,
                rule: Rule {
                    nlri: nlri.clone(),
                    actions: path.actions.clone(),
                },
                local_pref: path.local_pref,
                as_path_length: path.as_path_length,
                stale_since,
            }));
        }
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

    /// The rules of [`Rib::best_routes`], in the order of RFC 8955.
    pub fn best_rules(&self) -> Vec<SourcedRule> {
        let mut routes = self.best_routes();
        routes.sort_by(|a, b| a.rule.nlri.cmp(&b.rule.nlri));
        routes.into_iter().map(SourcedRule::from).collect()
    }

    /// Takes over an earlier speaker's rules as stale. Call it before the first
    /// [`Speaker::configure`](super::Speaker::configure), which drops those that may not stay.
    pub fn inherit(&self, inherited: Vec<PeerRoute>) {
        let (mut routes, now) = (lock(&self.routes), routes::now());
        for route in inherited {
            let path = Path {
                actions: route.rule.actions,
                local_pref: route.local_pref,
                as_path_length: route.as_path_length,
            };
            let since = route.stale_since.unwrap_or(now);
            (routes.entry(route.peer).or_default()).insert_stale(route.rule.nlri, path, since);
        }
    }

    /// How long the rules are to outlive the speaker. `None` without graceful restart.
    pub fn restart_time(&self) -> Option<Duration> {
        *lock(&self.restart_time)
    }

    /// By address.
    pub fn peers(&self) -> Vec<PeerStatus> {
        lock(&self.peers).values().cloned().collect()
    }

    /// Connections refused because their address is not a configured peer.
    pub fn strangers(&self) -> u64 {
        self.strangers.load(Ordering::Relaxed)
    }

    /// Completes once `best_routes` may differ from the last time. For one waiter.
    pub async fn rules_changed(&self) {
        self.rules_changed.notified().await;
    }

    /// Changes a peer's routes as one step.
    pub(super) fn edit<T>(&self, peer: IpAddr, edit: impl FnOnce(&mut Routes) -> T) -> T {
        let result = edit(lock(&self.routes).entry(peer).or_default());
        self.rules_changed.notify_one();
        result
    }

    pub(super) fn read<T>(&self, peer: IpAddr, read: impl FnOnce(&Routes) -> T) -> T {
        read(lock(&self.routes).entry(peer).or_default())
    }

    /// Follows a new setup, and forgets every other peer.
    pub(super) fn configure(
        &self,
        restart_time: Option<Duration>,
        is_peer: impl Fn(&IpAddr) -> bool,
    ) {
        *lock(&self.restart_time) = restart_time;
        lock(&self.routes).retain(|peer, _| is_peer(peer));
        lock(&self.peers).retain(|peer, _| is_peer(peer));
        self.rules_changed.notify_one();
    }

    pub(super) fn publish(&self, status: &PeerStatus) {
        lock(&self.peers).insert(status.address, status.clone());
    }

    pub(super) fn count_stranger(&self) {
        self.strangers.fetch_add(1, Ordering::Relaxed);
    }
}

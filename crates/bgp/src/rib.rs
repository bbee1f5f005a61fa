//! The rules held from each peer, and the peers' state. Shared between the speaker and its owner.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ecnctl_rules::Rule;
use ecnctl_rules::bgp::{PeerRoute, best_routes};
use tokio::sync::Notify;

use crate::routes::{self, Routes};
use crate::status::PeerStatus;
use crate::update::Path;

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
        best_routes(all)
    }

    /// Takes over an earlier speaker's rules as stale. Call it before the first
    /// [`Speaker::configure`](crate::Speaker::configure), which drops those that may not stay.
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
    pub(crate) fn edit<T>(&self, peer: IpAddr, edit: impl FnOnce(&mut Routes) -> T) -> T {
        let result = edit(lock(&self.routes).entry(peer).or_default());
        self.rules_changed.notify_one();
        result
    }

    pub(crate) fn read<T>(&self, peer: IpAddr, read: impl FnOnce(&Routes) -> T) -> T {
        read(lock(&self.routes).entry(peer).or_default())
    }

    /// Follows a new setup, and forgets every other peer.
    pub(crate) fn configure(
        &self,
        restart_time: Option<Duration>,
        is_peer: impl Fn(&IpAddr) -> bool,
    ) {
        *lock(&self.restart_time) = restart_time;
        lock(&self.routes).retain(|peer, _| is_peer(peer));
        lock(&self.peers).retain(|peer, _| is_peer(peer));
        self.rules_changed.notify_one();
    }

    pub(crate) fn publish(&self, status: &PeerStatus) {
        lock(&self.peers).insert(status.address, status.clone());
    }

    pub(crate) fn count_stranger(&self) {
        self.strangers.fetch_add(1, Ordering::Relaxed);
    }
}

//! The rules held from each peer, and the peers' state. Shared between the speaker and its owner.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::status::PeerStatus;
use super::update::Path;
use crate::{Nlri, Origin, Rule, SourcedRule};

pub type Routes = HashMap<Nlri, Arc<Path>>;

/// The routing information base: every rule that peers have announced and not withdrawn.
#[derive(Default)]
pub struct Rib {
    routes: Mutex<BTreeMap<IpAddr, Routes>>,
    peers: Mutex<BTreeMap<IpAddr, PeerStatus>>,
    strangers: AtomicU64,
    rules_changed: Notify,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Rib {
    /// The rules to enforce, in evaluation order. Of several with one match, the best path's is
    /// taken: highest LOCAL_PREF, then shortest AS path, then lowest peer address.
    pub fn best_rules(&self) -> Vec<SourcedRule> {
        let routes = lock(&self.routes);
        let mut all: Vec<_> = routes
            .iter()
            .flat_map(|(peer, routes)| routes.iter().map(move |(nlri, path)| (nlri, path, *peer)))
            .collect();
        all.sort_unstable_by_key(|&(nlri, path, peer)| {
            (nlri, Reverse(path.local_pref), path.as_path_length, peer)
        });
        all.dedup_by_key(|(nlri, ..)| *nlri);
        all.into_iter()
            .map(|(nlri, path, peer)| SourcedRule {
                origin: Origin::Peer(peer),
                rule: Rule {
                    nlri: nlri.clone(),
                    actions: path.actions.clone(),
                },
            })
            .collect()
    }

    /// By address.
    pub fn peers(&self) -> Vec<PeerStatus> {
        lock(&self.peers).values().cloned().collect()
    }

    /// Connections refused because their address is not a configured peer.
    pub fn strangers(&self) -> u64 {
        self.strangers.load(Ordering::Relaxed)
    }

    /// Completes once `best_rules` may differ from the last time. For one waiter.
    pub async fn rules_changed(&self) {
        self.rules_changed.notified().await;
    }

    /// Changes a peer's routes as one step.
    pub(super) fn edit<T>(&self, peer: IpAddr, edit: impl FnOnce(&mut Routes) -> T) -> T {
        let result = edit(lock(&self.routes).entry(peer).or_default());
        self.rules_changed.notify_one();
        result
    }

    pub(super) fn clear(&self, peer: IpAddr) {
        lock(&self.routes).remove(&peer);
        self.rules_changed.notify_one();
    }

    pub(super) fn publish(&self, status: &PeerStatus) {
        lock(&self.peers).insert(status.address, status.clone());
    }

    pub(super) fn forget(&self, peer: IpAddr) {
        self.clear(peer);
        lock(&self.peers).remove(&peer);
    }

    pub(super) fn count_stranger(&self) {
        self.strangers.fetch_add(1, Ordering::Relaxed);
    }
}

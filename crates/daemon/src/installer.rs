//! Keeps the kernel's rules from peers the same as the speaker's.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ecnctl_bgp::{LogBudget, Rib};
use ecnctl_loader::rules::{NextHops, RuleWarning, extend_lease, set_peer_routes};
use ecnctl_loader::{Error, Node};
use ecnctl_rules::Origin;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::blocking::blocking;

/// A burst of UPDATEs becomes one rule set. So does all that arrives during an installation.
const GATHER: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_secs(2);
const RENEWAL: Duration = Duration::from_secs(1);

pub struct Installer {
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
}

struct Shared {
    rib: Arc<Rib>,
    again: Notify,
    /// Of the rules in force.
    next_hops: watch::Sender<NextHops>,
    error: watch::Sender<Option<String>>,
    /// What an earlier `serve` left has been replaced, so the lease may be renewed.
    has_installed: watch::Sender<bool>,
    is_finished: watch::Sender<bool>,
    /// The map that holds it.
    lease: watch::Sender<Option<u32>>,
}

impl Installer {
    /// Hands the speaker the rules that an earlier `serve` left. Nothing changes until `start`.
    pub async fn new(rib: Arc<Rib>) -> Result<Self, Error> {
        rib.inherit(blocking(|| Node::open()?.inherited_routes()).await?);
        let shared = Shared {
            rib,
            again: Notify::new(),
            next_hops: watch::Sender::default(),
            error: watch::Sender::default(),
            has_installed: watch::Sender::default(),
            is_finished: watch::Sender::default(),
            lease: watch::Sender::default(),
        };
        Ok(Self {
            shared: Arc::new(shared),
            tasks: JoinSet::new(),
        })
    }

    /// Call it once the speaker has its configuration. Later calls do nothing.
    pub async fn start(&mut self) {
        if !self.tasks.is_empty() {
            return;
        }
        let mut journal = Journal::default();
        self.shared.install(&mut journal).await;
        self.tasks.spawn(self.shared.clone().follow(journal));
        self.tasks.spawn(self.shared.clone().renew());
        self.tasks.spawn(self.shared.clone().watch_next_hops());
    }

    /// Why the last attempt failed, for as long as none has succeeded.
    pub fn error(&self) -> watch::Receiver<Option<String>> {
        self.shared.error.subscribe()
    }

    pub fn note_lease(&self, map: Option<u32>) {
        self.shared.lease.send_replace(map);
    }

    /// For when the node may have changed.
    pub fn install_again(&self) {
        self.shared.again.notify_one();
    }

    /// Call it once the speaker has shut down. Only what graceful restart keeps stays in force.
    pub async fn finish(self) -> Result<(), Error> {
        if self.tasks.is_empty() {
            return Ok(());
        }
        self.shared.is_finished.send_replace(true);
        // Work that is under way must not come after this.
        self.tasks.join_all().await;
        let rib = self.shared.rib.clone();
        blocking(move || {
            set_peer_routes(rib.best_routes())?;
            let lease = Node::open()?.lease_id();
            lease.map_or(Ok(()), |map| extend_lease(map, rib.restart_time()))
        })
        .await
    }
}

impl Shared {
    /// Waits for `event`, and returns false if the installer is finished first.
    async fn wait(&self, event: impl Future) -> bool {
        let mut is_finished = self.is_finished.subscribe();
        tokio::select! {
            biased;
            _ = is_finished.wait_for(|&is_finished| is_finished) => false,
            _ = event => true,
        }
    }

    async fn follow(self: Arc<Self>, mut journal: Journal) {
        let is_due = || async {
            let is_failing = self.error.borrow().is_some();
            tokio::select! {
                () = self.again.notified() => {}
                () = self.rib.rules_changed() => {}
                () = sleep(RETRY), if is_failing => {}
            }
            sleep(GATHER).await;
        };
        while self.wait(is_due()).await {
            self.install(&mut journal).await;
        }
    }

    /// It asks, since a router with a full table would bury us in word of other routes.
    async fn watch_next_hops(self: Arc<Self>) {
        let mut known = None;
        while self.wait(sleep(RENEWAL)).await {
            let next_hops = self.next_hops.borrow().clone();
            if next_hops.is_empty() {
                continue;
            }
            let unrouted = blocking(move || next_hops.unrouted()).await.ok();
            if unrouted != known {
                known = unrouted;
                self.again.notify_one();
            }
        }
    }

    async fn install(&self, journal: &mut Journal) {
        let rib = self.rib.clone();
        let result = blocking(move || set_peer_routes(rib.best_routes())).await;
        let error = result.err().map(|error| error.to_string());
        if error.is_none() {
            self.has_installed.send_replace(true);
            let read =
                || Node::open().and_then(|node| Ok((node.rule_warnings()?, node.next_hops())));
            // The monitor reports a node that cannot be read.
            if let Ok((warnings, next_hops)) = blocking(read).await {
                journal.catch_up(&warnings);
                self.next_hops.send_replace(next_hops);
            }
        }
        if self.error.send_replace(error.clone()) != error {
            match error {
                Some(error) => {
                    log::error!("cannot install the peers' rules, and will keep trying: {error}")
                }
                None => log::info!("the peers' rules are installed"),
            }
        }
    }

    /// Apart from `follow`, which can wait long for the lock.
    async fn renew(self: Arc<Self>) {
        let mut log = LogBudget::default();
        loop {
            let lease = *self.lease.borrow();
            if let Some(map) = lease.filter(|_| *self.has_installed.borrow()) {
                // After a crash the rules must last their whole time, even if a renewal was due.
                let time = self.rib.restart_time().map(|time| time + RENEWAL);
                if let Err(error) = extend_lease(map, time) {
                    log.log(log::Level::Error, format_args!("{error}"));
                }
            }
            if !self.wait(sleep(RENEWAL)).await {
                return;
            }
        }
    }
}

/// Logs each warning about a peer's rule once.
#[derive(Default)]
struct Journal {
    known: HashSet<String>,
    log: LogBudget,
}

impl Journal {
    fn catch_up(&mut self, warnings: &[RuleWarning]) {
        let of_peers = (warnings.iter()).filter(|each| matches!(each.origin, Origin::Peer(_)));
        let lines: Vec<String> = of_peers.map(ToString::to_string).collect();
        for line in lines.iter().filter(|line| !self.known.contains(*line)) {
            self.log.log(log::Level::Warn, format_args!("{line}"));
        }
        self.known = lines.into_iter().collect();
    }
}

//! Keeps the kernel's rules from peers the same as the speaker's.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ecnctl_flowspec::Origin;
use ecnctl_flowspec::bgp::{LogBudget, Rib};
use ecnctl_loader::rules::{renew_lease, set_peer_routes};
use ecnctl_loader::{Error, Node};
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::blocking;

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
    error: watch::Sender<Option<String>>,
    /// What an earlier `serve` left has been replaced, so the lease may be renewed.
    has_installed: watch::Sender<bool>,
    is_finished: watch::Sender<bool>,
}

impl Installer {
    /// Hands the speaker the rules that an earlier `serve` left. Nothing changes until `start`.
    pub async fn new(rib: Arc<Rib>) -> Result<Self, Error> {
        rib.inherit(blocking(|| Node::open()?.inherited_routes()).await?);
        let shared = Shared {
            rib,
            again: Notify::new(),
            error: watch::Sender::default(),
            has_installed: watch::Sender::default(),
            is_finished: watch::Sender::default(),
        };
        Ok(Self {
            shared: Arc::new(shared),
            tasks: JoinSet::new(),
        })
    }

    /// Call it once the speaker has its configuration.
    pub async fn start(&mut self) {
        let mut journal = Journal::default();
        self.shared.install(&mut journal).await;
        self.tasks.spawn(self.shared.clone().follow(journal));
        self.tasks.spawn(self.shared.clone().renew());
    }

    /// Why the last attempt failed, for as long as none has succeeded.
    pub fn error(&self) -> watch::Receiver<Option<String>> {
        self.shared.error.subscribe()
    }

    /// For when the kernel's maps are new, and so empty.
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
            renew_lease(rib.restart_time()).map(drop)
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

    async fn install(&self, journal: &mut Journal) {
        let rib = self.rib.clone();
        let result = blocking(move || set_peer_routes(rib.best_routes())).await;
        let error = result.err().map(|error| error.to_string());
        if error.is_none() {
            self.has_installed.send_replace(true);
            journal.catch_up().await;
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
        let (mut digest, mut log) = (None, LogBudget::default());
        loop {
            if *self.has_installed.borrow() {
                // After a crash the rules must last their whole time, even if a renewal was due.
                let time = self.rib.restart_time().map(|time| time + RENEWAL);
                match blocking(move || renew_lease(time)).await {
                    Ok(new) if digest.replace(new) != Some(new) => self.again.notify_one(),
                    // The state can seem damaged while a change replaces it.
                    Ok(_) | Err(Error::Damaged(_)) => {}
                    Err(error) => log.log(log::Level::Error, format_args!("{error}")),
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
    async fn catch_up(&mut self) {
        // The monitor reports a node that cannot be read.
        let Ok(warnings) = blocking(|| Node::open()?.rule_warnings()).await else {
            return;
        };
        let of_peers = (warnings.iter()).filter(|each| matches!(each.origin, Origin::Peer(_)));
        let lines: Vec<String> = of_peers.map(ToString::to_string).collect();
        for line in lines.iter().filter(|line| !self.known.contains(*line)) {
            self.log.log(log::Level::Warn, format_args!("{line}"));
        }
        self.known = lines.into_iter().collect();
    }
}

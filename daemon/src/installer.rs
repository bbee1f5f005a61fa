//! Keeps the kernel's rules from peers the same as the speaker's.

use std::sync::Arc;
use std::time::Duration;

use ecnctl_flowspec::bgp::Rib;
use ecnctl_loader::{Error, set_peer_rules};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::blocking;

/// A burst of UPDATEs becomes one rule set. So does all that arrives during an installation.
const GATHER: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_secs(2);

pub struct Installer {
    again: mpsc::Sender<()>,
    error: watch::Receiver<Option<String>>,
    task: JoinHandle<()>,
}

impl Installer {
    /// First removes what a `serve` that was killed left behind.
    pub async fn start(rib: Arc<Rib>) -> Result<Self, Error> {
        remove_all().await?;
        let (again, requests) = mpsc::channel(1);
        let (errors, error) = watch::channel(None);
        Ok(Self {
            again,
            error,
            task: tokio::spawn(follow(rib, requests, errors)),
        })
    }

    /// Why the last attempt failed, for as long as none has succeeded.
    pub fn error(&self) -> watch::Receiver<Option<String>> {
        self.error.clone()
    }

    /// For when the kernel's maps are new, and so empty.
    pub fn install_again(&self) {
        // If a request is waiting already, it will do.
        let _ = self.again.try_send(());
    }

    pub async fn finish(self) -> Result<(), Error> {
        drop(self.again);
        // An installation under way must not come after the removal.
        let _ = self.task.await;
        remove_all().await
    }
}

async fn remove_all() -> Result<(), Error> {
    blocking(|| set_peer_rules(Vec::new()).map(drop)).await
}

async fn follow(
    rib: Arc<Rib>,
    mut requests: mpsc::Receiver<()>,
    errors: watch::Sender<Option<String>>,
) {
    loop {
        let is_failing = errors.borrow().is_some();
        tokio::select! {
            biased;
            request = requests.recv() => if request.is_none() { return },
            () = rib.rules_changed() => {}
            () = sleep(RETRY), if is_failing => {}
        }
        sleep(GATHER).await;
        let rib = rib.clone();
        let result = blocking(move || set_peer_rules(rib.best_rules())).await;
        let error = result.err().map(|error| error.to_string());
        if errors.send_replace(error.clone()) != error {
            match error {
                Some(error) => {
                    log::error!("cannot install the peers' rules, and will keep trying: {error}")
                }
                None => log::info!("the peers' rules are installed"),
            }
        }
    }
}

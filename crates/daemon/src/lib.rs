//! `ecnctl serve`: BGP, metrics, the event log, and keeping the node as configured. Packets never pass through it.
//!
//! One thread runs the sockets and timers. Whatever waits for the kernel or its lock runs on
//! another, so that no keepalive is late because of it.
#![deny(missing_docs)]

mod blocking;
mod error;
mod installer;
mod instance;
mod journal;
mod links;
mod metrics;
mod monitor;
mod paths;
mod report;
mod server;
mod services;

use std::io;
use std::path::Path;
use std::time::Duration;

use ecnctl_bgp::Speaker;
use ecnctl_loader::Node;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval};

use self::installer::Installer;
use self::instance::Instance;
use self::report::Reporter;
use self::server::Server;
use self::services::Services;

pub use self::error::Error;
pub use self::journal::stderr_is_journal;
pub use self::report::ServeStatus;

/// Short enough that what the kernel does not announce is mended within a second.
const ROUND: Duration = Duration::from_millis(400);

/// Serves until SIGTERM or SIGINT. `file` is applied now and at each SIGHUP; without one, the
/// running configuration is used. `on_ready` is told whether starting changed the kernel.
pub fn run(
    file: Option<&Path>,
    on_ready: impl FnOnce(bool) -> io::Result<()>,
) -> Result<(), Error> {
    run_with(file, false, on_ready)
}

/// [`run`]. With `falls_back`, a file that cannot be taken up at the start is only reported, as long
/// as the node has a configuration to keep, and after a crash the file is not applied again.
#[doc(hidden)]
pub fn run_with(
    file: Option<&Path>,
    falls_back: bool,
    on_ready: impl FnOnce(bool) -> io::Result<()>,
) -> Result<(), Error> {
    // Reports missing privilege, or state from a newer ecnctl, before anything is touched.
    Node::open()?;
    let instance = Instance::claim()?.ok_or(Error::AlreadyRunning)?;
    journal::start();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime
        .enable_all()
        .build()?
        .block_on(serve(file, falls_back, &instance, on_ready))
}

async fn serve(
    file: Option<&Path>,
    falls_back: bool,
    instance: &Instance,
    on_ready: impl FnOnce(bool) -> io::Result<()>,
) -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;

    let mut link_changes = links::subscribe()?;
    let speaker = Speaker::default();
    let installer = Installer::new(speaker.rib()).await?;
    let faults = watch::Sender::default();
    let reporter = Reporter::new(speaker.rib(), installer.error(), faults.subscribe());
    let resumes = falls_back && instance.follows_a_crash();
    let answerer = reporter.clone();
    tokio::spawn(instance::answer(instance.listen()?, move || {
        answerer.report()
    }));
    let services = Services::new(speaker, reporter);
    let mut server = Server::new(file, services, installer, faults);

    let work = async {
        let changed = server.start(falls_back, resumes).await?;
        on_ready(changed)?;
        log::info!("serving {}", server.summary());
        notify(&[NotifyState::Ready]);
        let mut rounds = interval(ROUND);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hang_up.recv() => {
                    notify(&[NotifyState::Reloading]);
                    server.reload().await;
                    notify(&[NotifyState::Ready]);
                }
                Some(batch) = link_changes.recv() => server.hear(&batch).await,
                _ = rounds.tick() => server.round().await,
            }
        }
        Ok(())
    };
    let result: Result<(), Error> = work.await;
    notify(&[NotifyState::Stopping]);
    result.and(server.finish().await)
}

/// Does nothing outside systemd.
fn notify(state: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(false, state) {
        log::warn!("cannot notify systemd: {error}");
    }
}

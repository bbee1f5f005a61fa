//! `ecnctl serve`: BGP, metrics, the event log, and following links. Packets never pass through it.
//!
//! One thread runs the sockets and timers. Whatever waits for the kernel or its lock runs on
//! another, so that no keepalive is late because of it.
#![deny(missing_docs)]

mod error;
mod installer;
mod instance;
mod journal;
mod links;
mod metrics;
mod monitor;
mod paths;
mod report;
mod services;

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ecnctl_flowspec::bgp::Speaker;
use ecnctl_loader::config::{Config, Source};
use ecnctl_loader::{Mode, Node, Outcome};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval};

use self::installer::Installer;
use self::instance::Instance;
use self::monitor::Monitor;
use self::report::{Faults, Report, Reporter};
use self::services::{Services, Wanted};

pub use self::error::Error;
pub use self::report::ServeStatus;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Serves until SIGTERM or SIGINT. `file` is applied now and at each SIGHUP; without one, the
/// running configuration is used. `on_ready` is told whether starting changed the kernel.
pub fn run(
    file: Option<&Path>,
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
        .block_on(serve(file, &instance, on_ready))
}

async fn serve(
    file: Option<&Path>,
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
    tokio::spawn(instance::answer(instance.listen()?, reporter.clone()));
    let mut server = Server {
        file: file.map(Path::to_owned),
        services: Services::new(speaker, reporter),
        installer,
        monitor: Monitor::default(),
        pending: None,
        faults,
    };

    let work = async {
        let changed = server.load().await?;
        server.installer.start().await;
        on_ready(changed)?;
        log::info!("serving {}", server.services.summary());
        notify(&[NotifyState::Ready]);
        let mut rounds = interval(POLL_INTERVAL);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hang_up.recv() => server.reload().await,
                Some(batch) = link_changes.recv() => if server.monitor.hear(&batch) {
                    server.poll().await;
                },
                _ = rounds.tick() => server.poll().await,
            }
        }
        Ok(())
    };
    let result: Result<(), Error> = work.await;
    notify(&[NotifyState::Stopping]);
    server.services.shut_down().await;
    result.and(server.installer.finish().await.map_err(Error::from))
}

struct Server {
    file: Option<PathBuf>,
    services: Services,
    installer: Installer,
    monitor: Monitor,
    /// A change by another process that is yet to be followed.
    pending: Option<Wanted>,
    faults: watch::Sender<Faults>,
}

impl Server {
    /// Takes up the configuration wholly or not at all. Returns whether the kernel changed.
    async fn load(&mut self) -> Result<bool, Error> {
        let Some(path) = self.file.clone() else {
            let running = blocking(|| Node::open().map(|node| node.config())).await?;
            let wanted = if running.interfaces.is_empty() {
                // The state may only have gone with its interfaces.
                self.services.current().clone()
            } else {
                Wanted::of(&running)
            };
            self.services.switch(wanted).await?;
            self.poll().await;
            return Ok(false);
        };
        let source = blocking(move || Source::read(&path)).await?;
        if let Some(warning) = source.emptiness_warning() {
            log::warn!("{warning}");
        }
        let config = source.parse()?;
        // First, since a session that is restarted for nothing cannot be taken back.
        apply(Mode::Check, &source, &config).await?;
        let previous = self.services.switch(Wanted::of(&config)).await?;
        match apply(Mode::Apply, &source, &config).await {
            Ok(outcome) => {
                for name in outcome.removed_rules() {
                    log::warn!(
                        "removed rule {name:?}, which {} does not have",
                        source.name()
                    );
                }
                // A controller has no interface, and needs the kernel to keep nothing.
                let warnings = match &config.bgp {
                    _ if !config.interfaces.is_empty() => outcome.warnings,
                    Some(bgp) => bgp.warnings(&[]).iter().map(ToString::to_string).collect(),
                    None => Vec::new(),
                };
                warnings.iter().for_each(|warning| log::warn!("{warning}"));
                self.monitor.forget();
                self.pending = None;
                self.poll().await;
                Ok(outcome.changed)
            }
            Err(error) => self.services.switch(previous).await.and(Err(error)),
        }
    }

    async fn reload(&mut self) {
        notify(&[NotifyState::Reloading]);
        match self.load().await {
            Ok(_) => log::info!("configuration reloaded: {}", self.services.summary()),
            Err(error) => log::error!("configuration not reloaded: {error}"),
        }
        notify(&[NotifyState::Ready]);
    }

    async fn poll(&mut self) {
        let mut monitor = std::mem::take(&mut self.monitor);
        let changes;
        (changes, self.monitor) = blocking(move || (monitor.poll(), monitor)).await;
        if changes.has_new_maps {
            self.installer.install_again();
        }
        // The kernel holds the truth, so `apply` from another process counts here too.
        self.pending = changes.wanted.or(self.pending.take());
        let config_error = self.follow().await.err().map(|error| error.to_string());
        let before = self.faults.send_replace(Faults {
            config_error: config_error.clone(),
            lost_interfaces: self.monitor.lost_interfaces(),
        });
        if let Some(error) =
            config_error.filter(|error| before.config_error.as_ref() != Some(error))
        {
            log::error!("the new configuration is not followed yet: {error}");
        }
    }

    async fn follow(&mut self) -> Result<(), Error> {
        if let Some(wanted) = self
            .pending
            .as_ref()
            .filter(|wanted| *wanted != self.services.current())
        {
            self.services.switch(wanted.clone()).await?;
            log::info!("configuration changed: {}", self.services.summary());
        }
        self.pending = None;
        Ok(())
    }
}

async fn apply(mode: Mode, source: &Source, config: &Config) -> Result<Outcome, Error> {
    let wanted = config.clone();
    // Unlike `apply`, this bears with a configured interface that is away for now.
    let outcome = blocking(move || {
        ecnctl_loader::change(mode, |running| {
            *running = wanted;
            Ok(())
        })
    });
    outcome.await.map_err(|error| match error {
        ecnctl_loader::Error::Config(error) => source.locate(error).into(),
        error => error.into(),
    })
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let result = tokio::task::spawn_blocking(work).await;
    result.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}

/// Does nothing outside systemd.
fn notify(state: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(false, state) {
        log::warn!("cannot notify systemd: {error}");
    }
}

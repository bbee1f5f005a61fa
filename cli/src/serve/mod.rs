//! `ecnctl serve`: BGP, metrics and the event log. Packets never pass through it.
//!
//! One thread runs the sockets and timers. Whatever waits for the kernel or its lock runs on
//! another, so that no keepalive is late because of it.

mod installer;
mod instance;
mod journal;
mod metrics;
mod patrol;
mod report;
mod services;

use std::path::PathBuf;
use std::time::Duration;

use ecnctl_flowspec::bgp::Speaker;
use ecnctl_loader::config::{Config, Source};
use ecnctl_loader::{Error, Mode, Node, Outcome};
use sd_notify::NotifyState;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval};

use self::installer::Installer;
use self::instance::Instance;
use self::patrol::Patrol;
use self::report::{Report, Reporter, Troubles};
use self::services::{Services, Wanted};
use crate::failure::Failure;
use crate::output::Output;

pub use self::report::ServeStatus;

const PATROL_PERIOD: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// Apply FILE now and at each SIGHUP [default: use the running configuration]
    #[arg(short, long)]
    file: Option<PathBuf>,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    if args
        .file
        .as_ref()
        .is_some_and(|file| file.as_os_str() == "-")
    {
        return Err(Failure::usage(
            "serve reads its file again at SIGHUP, so it cannot be standard input",
        ));
    }
    // Reports missing privilege, or state from a newer ecnctl, before anything is touched.
    Node::open()?;
    let instance = Instance::claim()?.ok_or_else(|| {
        Failure::failed("another `ecnctl serve` is running in this network namespace")
    })?;
    journal::start();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime
        .enable_all()
        .build()?
        .block_on(serve(args, &instance, output))
}

async fn serve(args: &Args, instance: &Instance, output: Output) -> Result<(), Failure> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;

    let speaker = Speaker::default();
    let installer = Installer::start(speaker.rib()).await?;
    let troubles = watch::Sender::default();
    let reporter = Reporter::new(speaker.rib(), installer.error(), troubles.subscribe());
    tokio::spawn(instance::answer(instance.listen()?, reporter.clone()));
    let mut server = Server {
        file: args.file.clone(),
        services: Services::new(speaker, reporter),
        installer,
        patrol: Patrol::default(),
        pending: None,
        troubles,
    };

    let work = async {
        let changed = server.load().await?;
        output.report(&json!({ "changed": changed }), String::new)?;
        log::info!("serving {}", server.services.summary());
        notify(&[NotifyState::Ready]);
        let mut rounds = interval(PATROL_PERIOD);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hang_up.recv() => server.reload().await,
                _ = rounds.tick() => server.make_round().await,
            }
        }
        Ok(())
    };
    let result: Result<(), Failure> = work.await;
    notify(&[NotifyState::Stopping]);
    server.services.shut_down().await;
    result.and(server.installer.finish().await.map_err(Failure::from))
}

struct Server {
    file: Option<PathBuf>,
    services: Services,
    installer: Installer,
    patrol: Patrol,
    /// A change by another process that is yet to be followed.
    pending: Option<Wanted>,
    troubles: watch::Sender<Troubles>,
}

impl Server {
    /// Takes up the configuration wholly or not at all. Returns whether the kernel changed.
    async fn load(&mut self) -> Result<bool, Failure> {
        let Some(path) = self.file.clone() else {
            let running = blocking(|| Node::open().map(|node| node.config())).await?;
            let wanted = if running.interfaces.is_empty() {
                // The state may only have gone with its interfaces.
                self.services.current().clone()
            } else {
                Wanted::of(&running)
            };
            self.services.switch(wanted).await?;
            self.make_round().await;
            return Ok(false);
        };
        let source = blocking(move || Source::read(&path)).await?;
        let config = source.parse()?;
        // First, since a session that is restarted for nothing cannot be taken back.
        apply(Mode::Check, &source, &config).await?;
        let previous = self.services.switch(Wanted::of(&config)).await?;
        match apply(Mode::Apply, &source, &config).await {
            Ok(outcome) => {
                // A controller has no interface, and needs the kernel to keep nothing.
                if !config.interfaces.is_empty() {
                    outcome
                        .warnings
                        .iter()
                        .for_each(|warning| log::warn!("{warning}"));
                }
                self.patrol.forget();
                self.pending = None;
                self.make_round().await;
                Ok(outcome.changed)
            }
            Err(failure) => self.services.switch(previous).await.and(Err(failure)),
        }
    }

    async fn reload(&mut self) {
        notify(&[NotifyState::Reloading]);
        match self.load().await {
            Ok(_) => log::info!("configuration reloaded: {}", self.services.summary()),
            Err(failure) => log::error!("configuration not reloaded: {failure}"),
        }
        notify(&[NotifyState::Ready]);
    }

    async fn make_round(&mut self) {
        let mut patrol = std::mem::take(&mut self.patrol);
        let news;
        (news, self.patrol) = blocking(move || (patrol.make_round(), patrol)).await;
        if news.has_new_maps {
            self.installer.install_again();
        }
        // The kernel holds the truth, so `apply` from another process counts here too.
        self.pending = news.wanted.or(self.pending.take());
        let config_error = self.follow().await.err().map(|failure| failure.to_string());
        let before = self.troubles.send_replace(Troubles {
            config_error: config_error.clone(),
            lost_interfaces: self.patrol.lost_interfaces(),
        });
        if let Some(error) =
            config_error.filter(|error| before.config_error.as_ref() != Some(error))
        {
            log::error!("the new configuration is not followed yet: {error}");
        }
    }

    async fn follow(&mut self) -> Result<(), Failure> {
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

async fn apply(mode: Mode, source: &Source, config: &Config) -> Result<Outcome, Failure> {
    let wanted = config.clone();
    // Unlike `apply`, this bears with a configured interface that is away for now.
    let outcome = blocking(move || {
        ecnctl_loader::change(mode, |running| {
            *running = wanted;
            Ok(())
        })
    });
    outcome.await.map_err(|error| match error {
        Error::Config(error) => source.locate(error).into(),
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

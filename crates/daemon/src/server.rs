//! Takes up the file, and has the services follow the node's configuration.

use std::path::{Path, PathBuf};

use ecnctl_loader::config::{Config, Source};
use ecnctl_loader::{Mode, Node, Notification, Outcome};
use tokio::sync::watch;

use crate::blocking::blocking;
use crate::error::Error;
use crate::installer::Installer;
use crate::monitor::Monitor;
use crate::report::Faults;
use crate::services::{Services, Wanted};

pub struct Server {
    file: Option<PathBuf>,
    services: Services,
    installer: Installer,
    monitor: Monitor,
    /// What the node's configuration asked for at the last look. Only a change to that is followed,
    /// since a node without interfaces has a configuration in no other place than the file.
    seen: Wanted,
    /// A change that is yet to be followed.
    next: Option<Wanted>,
    faults: watch::Sender<Faults>,
}

impl Server {
    pub fn new(
        file: Option<&Path>,
        services: Services,
        installer: Installer,
        faults: watch::Sender<Faults>,
    ) -> Self {
        Self {
            file: file.map(Path::to_owned),
            services,
            installer,
            monitor: Monitor::default(),
            seen: Wanted::default(),
            next: None,
            faults,
        }
    }

    pub fn summary(&self) -> String {
        self.services.summary()
    }

    /// Returns whether the kernel changed. To resume is to keep what commands have changed since
    /// the file was last applied.
    pub async fn start(&mut self, falls_back: bool, resumes: bool) -> Result<bool, Error> {
        let outcome = self.load(resumes).await;
        if let Err(error) = &outcome {
            let running = Some(running().await?).filter(|it| !it.interfaces.is_empty());
            // Early in a boot, a sound file may only name an address that is not there yet.
            let of_controller = self.read_file().filter(|it| it.interfaces.is_empty());
            let Some(config) = running.or(of_controller).filter(|_| falls_back) else {
                return outcome;
            };
            log::error!("starting all the same: {error}");
            if self.read_file().as_ref() != Some(&config) {
                self.blame_file(Some(error));
            }
            let wanted = Wanted::of(&config);
            // What fails now is tried again at each round.
            let failure = self.services.switch(wanted.clone()).await.err();
            self.next = failure.and(Some(wanted));
        }
        self.look().await;
        Ok(outcome.unwrap_or(false))
    }

    pub async fn reload(&mut self) {
        let error = self.load(false).await.err();
        self.blame_file(error.as_ref());
        self.look().await;
        match error {
            None => log::info!("configuration reloaded: {}", self.summary()),
            Some(error) => log::error!("configuration not reloaded: {error}"),
        }
    }

    pub async fn hear(&mut self, notifications: &[Notification]) {
        if self.monitor.is_concerned(notifications) {
            self.look().await;
        }
    }

    pub async fn round(&mut self) {
        let mut monitor = std::mem::take(&mut self.monitor);
        let found;
        (found, self.monitor) = blocking(move || (monitor.round(), monitor)).await;
        if let Some(found) = found {
            let is_blamed = self.faults.borrow().file_error.is_some();
            if is_blamed && self.read_file().as_ref() == Some(&found.config) {
                self.blame_file(None);
            }
            let wanted = Wanted::of(&found.config);
            if wanted != self.seen {
                self.next = Some(wanted.clone());
                self.seen = wanted;
            }
            self.installer.note_lease(found.lease);
            // The maps may be new, or the links and addresses on which the rules depend.
            self.installer.install_again();
            (self.faults).send_modify(|faults| faults.lost_interfaces = found.pending);
        }
        let error = self.follow().await.err().map(|error| error.to_string());
        if error.is_none() {
            self.installer.start().await;
        }
        self.faults.send_modify(|faults| {
            if let Some(error) = error.as_ref().filter(|_| error != faults.config_error) {
                log::error!("the new configuration is not followed yet: {error}");
            }
            faults.config_error = error;
        });
    }

    pub async fn finish(self) -> Result<(), Error> {
        self.services.shut_down().await;
        Ok(self.installer.finish().await?)
    }

    async fn look(&mut self) {
        self.monitor.hurry();
        self.round().await;
    }

    fn read_file(&self) -> Option<Config> {
        Config::load(self.file.as_deref()?).ok()
    }

    fn blame_file(&self, error: Option<&Error>) {
        (self.faults).send_modify(|faults| faults.file_error = error.map(ToString::to_string));
    }

    /// Takes up the configuration wholly or not at all. Returns whether the kernel changed.
    async fn load(&mut self, resumes: bool) -> Result<bool, Error> {
        let file = self.file.clone();
        let source = blocking(move || file.as_deref().map(Source::read).transpose()).await?;
        // A file of comments, as the package brings, says nothing about the node.
        let source = source.filter(|source| source.emptiness_warning().is_none());
        let config = source.as_ref().map(Source::parse).transpose()?;
        let config = config.filter(|config| !resumes || config.interfaces.is_empty());
        let (Some(source), Some(config)) = (source, config) else {
            self.services.switch(Wanted::of(&running().await?)).await?;
            return Ok(false);
        };
        // First, since a session that is restarted for nothing cannot be taken back.
        apply(Mode::Check, &source, &config).await?;
        let previous = self.services.switch(Wanted::of(&config)).await?;
        let outcome = match apply(Mode::Apply, &source, &config).await {
            Ok(outcome) => outcome,
            Err(error) => return self.services.switch(previous).await.and(Err(error)),
        };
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
        (self.seen, self.next) = (Wanted::of(&outcome.after), None);
        Ok(outcome.changed)
    }

    async fn follow(&mut self) -> Result<(), Error> {
        if let Some(next) = (self.next.as_ref()).filter(|next| *next != self.services.current()) {
            self.services.switch(next.clone()).await?;
            log::info!("configuration changed: {}", self.summary());
        }
        self.next = None;
        Ok(())
    }
}

async fn running() -> Result<Config, Error> {
    Ok(blocking(|| Node::open().map(|node| node.config())).await?)
}

async fn apply(mode: Mode, source: &Source, config: &Config) -> Result<Outcome, Error> {
    let wanted = config.clone();
    let outcome = blocking(move || {
        ecnctl_loader::change_with_pending(mode, |running| {
            *running = wanted;
            Ok(())
        })
    });
    outcome.await.map_err(|error| match error {
        ecnctl_loader::Error::Config(error) => source.locate(error).into(),
        error => error.into(),
    })
}

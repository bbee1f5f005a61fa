//! The sockets that the configuration asks for: BGP's, the probes' and the metrics endpoint.

use std::io;
use std::net::SocketAddr;

use ecnctl_bgp::{Speaker, SpeakerSetup};
use ecnctl_loader::config::{Config, Metrics};
use ecnctl_rules::CodePoints;
use ecnctl_rules::bgp::BgpConfig;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::error::Error;
use crate::metrics;
use crate::paths::{self, Paths};
use crate::report::Reporter;

/// The part of a configuration that is `serve`'s.
#[derive(Clone, Default, PartialEq)]
pub struct Wanted {
    bgp: Option<BgpConfig>,
    code_points: CodePoints,
    metrics: Option<Metrics>,
    paths: paths::Wanted,
}

impl Wanted {
    pub fn of(config: &Config) -> Self {
        Self {
            bgp: config.bgp.clone(),
            code_points: config.flowspec.code_points,
            metrics: config.metrics.clone(),
            paths: paths::Wanted::of(config),
        }
    }

    fn metrics_address(&self) -> SocketAddr {
        self.metrics.clone().unwrap_or_default().listen()
    }
}

pub struct Services {
    current: Wanted,
    speaker: Speaker,
    endpoint: Option<(SocketAddr, JoinHandle<()>)>,
    paths: Paths,
    reporter: Reporter,
}

impl Services {
    pub fn new(speaker: Speaker, reporter: Reporter) -> Self {
        Self {
            current: Wanted::default(),
            speaker,
            endpoint: None,
            paths: Paths::new(reporter.paths.clone()),
            reporter,
        }
    }

    pub fn current(&self) -> &Wanted {
        &self.current
    }

    pub fn summary(&self) -> String {
        let peers = self.current.bgp.as_ref().map_or(0, |bgp| bgp.peers.len());
        let peers = format!("{peers} BGP peer{}", if peers == 1 { "" } else { "s" });
        let peers = peers + &self.paths.summary();
        match &self.endpoint {
            Some((address, _)) => format!("{peers}, and metrics on http://{address}/metrics"),
            None => peers,
        }
    }

    /// Returns what was in force before. After an error, that is still in force.
    pub async fn switch(&mut self, wanted: Wanted) -> Result<Wanted, Error> {
        let setup = match &wanted.bgp {
            Some(bgp) => SpeakerSetup::new(bgp, wanted.code_points)?,
            None => SpeakerSetup::default(),
        };
        self.paths.switch(&wanted.paths)?;
        let previous = self.endpoint.as_ref().map(|(address, _)| *address);
        let result = match self.move_endpoint(Some(wanted.metrics_address())).await {
            Err(error) if wanted.metrics.is_some() => Err(error),
            moved => {
                // Where nobody asked for metrics, a port that is taken is no reason to stop.
                if let Err(error) = moved {
                    log::warn!("{error}");
                }
                self.speaker.configure(setup).await.map_err(Error::from)
            }
        };
        match result {
            Ok(()) => Ok(std::mem::replace(&mut self.current, wanted)),
            Err(error) => {
                let restored = self.paths.switch(&self.current.paths);
                self.move_endpoint(previous)
                    .await
                    .and(restored)
                    .and(Err(error))
            }
        }
    }

    pub async fn shut_down(self) {
        self.speaker.shut_down().await;
    }

    async fn move_endpoint(&mut self, address: Option<SocketAddr>) -> Result<(), Error> {
        // The two may want the same port, so the old one must go first.
        if let Some((_, task)) = self.endpoint.take_if(|(old, _)| Some(*old) != address) {
            task.abort();
            let _ = task.await;
        }
        if let (None, Some(address)) = (&self.endpoint, address) {
            let listener = TcpListener::bind(address).await.map_err(|error| {
                io::Error::other(format!("metrics: cannot listen on {address}: {error}"))
            })?;
            let task = tokio::spawn(metrics::serve(listener, self.reporter.clone()));
            self.endpoint = Some((address, task));
        }
        Ok(())
    }
}

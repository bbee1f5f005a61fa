//! `[reflect]` and `[probe]`: answering probes, and probing a list of hosts.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use ecnctl_loader::config::{Config, Probe};
use ecnctl_probe::reflector::{self, Counters, Reflector, Tally};
use ecnctl_probe::{Target, sender};
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// The most that one host's probes start after those of the host before.
const STAGGER: Duration = Duration::from_millis(250);

#[derive(Clone, Default, PartialEq)]
pub struct Wanted {
    reflect: Option<reflector::Settings>,
    probe: Option<Probe>,
}

impl Wanted {
    pub fn of(config: &Config) -> Self {
        Self {
            reflect: config.reflect.clone(),
            probe: config.probe.clone(),
        }
    }
}

/// The last probe of a host.
#[derive(Clone)]
pub struct Finding {
    pub ended: SystemTime,
    pub report: Result<sender::Report, String>,
}

impl Finding {
    pub fn is_ok(&self) -> bool {
        self.report.as_ref().is_ok_and(|report| report.ok)
    }

    fn summary(&self) -> &str {
        self.report
            .as_ref()
            .map_or_else(|error| error, |report| &report.summary)
    }
}

/// The last probe of a host, as `status` shows it.
#[derive(Serialize, Deserialize)]
pub struct PathStatus {
    /// As configured.
    pub host: String,
    /// The path carries ECN.
    pub ok: bool,
    /// What was found, or why nothing was.
    pub summary: String,
}

#[derive(Default)]
struct Shared {
    reflector: Option<Tally>,
    /// Each host that is configured, with nothing until its first probe has ended.
    hosts: BTreeMap<String, Option<Finding>>,
}

/// What the threads have found, for metrics and `status`.
#[derive(Clone, Default)]
pub struct Findings(Arc<Mutex<Shared>>);

impl Findings {
    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn reflector(&self) -> Option<Counters> {
        self.lock().reflector.as_ref().map(Tally::read)
    }

    pub fn hosts(&self) -> Vec<(String, Finding)> {
        let hosts = self.lock().hosts.clone().into_iter();
        hosts
            .filter_map(|(host, finding)| Some((host, finding?)))
            .collect()
    }

    pub fn statuses(&self) -> Vec<PathStatus> {
        let status = |(host, finding): (String, Finding)| PathStatus {
            host,
            ok: finding.is_ok(),
            summary: finding.summary().to_owned(),
        };
        self.hosts().into_iter().map(status).collect()
    }

    /// Logs a path that breaks, breaks differently, or is mended.
    fn record(&self, host: &Target, finding: Finding) {
        let mut shared = self.lock();
        let Some(last) = shared.hosts.get_mut(&host.to_string()) else {
            return;
        };
        let fault = |finding: &Finding| (!finding.is_ok()).then(|| finding.summary().to_owned());
        let has_changed = last.as_ref().and_then(fault) != fault(&finding);
        *last = Some(finding.clone());
        drop(shared);
        if has_changed {
            let level = if finding.is_ok() {
                log::Level::Info
            } else {
                log::Level::Warn
            };
            log::log!(level, "path to {host}: {}", finding.summary());
        }
    }
}

pub struct Paths {
    current: Wanted,
    findings: Findings,
    reflector: Option<Reflector>,
    /// Each host's thread ends when its channel is closed.
    watchers: Vec<mpsc::Sender<Infallible>>,
}

impl Paths {
    pub fn new(findings: Findings) -> Self {
        Self {
            current: Wanted::default(),
            findings,
            reflector: None,
            watchers: Vec::new(),
        }
    }

    /// To follow the number of BGP peers.
    pub fn summary(&self) -> String {
        let reflector =
            (self.reflector.as_ref()).map(|it| format!(", a reflector on {}", it.address()));
        let probes = match self.watchers.len() {
            0 => None,
            1 => Some(", probes of 1 host".to_owned()),
            hosts => Some(format!(", probes of {hosts} hosts")),
        };
        reflector.into_iter().chain(probes).collect()
    }

    /// After an error, what was in force still is.
    pub fn switch(&mut self, wanted: &Wanted) -> Result<(), Error> {
        let previous = self.current.clone();
        self.take_up(wanted)
            .or_else(|error| self.take_up(&previous).and(Err(error)))
    }

    fn take_up(&mut self, wanted: &Wanted) -> Result<(), Error> {
        if wanted.reflect != self.current.reflect {
            self.reflect(wanted.reflect.as_ref())?;
        }
        if wanted.probe != self.current.probe {
            self.watch(wanted.probe.as_ref())?;
        }
        Ok(())
    }

    fn reflect(&mut self, settings: Option<&reflector::Settings>) -> Result<(), Error> {
        // The two may want the same port, so the old one must go first.
        (self.reflector, self.current.reflect) = (None, None);
        let Some(settings) = settings else {
            self.findings.lock().reflector = None;
            return Ok(());
        };
        let tally = self
            .findings
            .lock()
            .reflector
            .get_or_insert_default()
            .clone();
        self.reflector = Some(Reflector::start(settings, tally).inspect_err(|_| {
            self.findings.lock().reflector = None;
        })?);
        self.current.reflect = Some(settings.clone());
        Ok(())
    }

    fn watch(&mut self, probe: Option<&Probe>) -> Result<(), Error> {
        self.watchers.clear();
        self.current.probe = probe.cloned();
        // A host that stays keeps its last result, so that an alert on it is not reset.
        let mut shared = self.findings.lock();
        let mut before = std::mem::take(&mut shared.hosts);
        let Some(probe) = probe else { return Ok(()) };
        let interval = probe.interval().duration();
        let stagger = STAGGER.min(interval / probe.hosts.len().max(1) as u32);
        for (host, place) in probe.hosts.iter().cloned().zip(0..) {
            let name = host.to_string();
            shared
                .hosts
                .insert(name.clone(), before.remove(&name).flatten());
            let (watcher, stopped) = mpsc::channel();
            let (findings, port, options) = (self.findings.clone(), probe.port(), probe.options());
            let mut pause = stagger * place;
            thread::Builder::new().spawn(move || {
                while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                    let started = Instant::now();
                    let address = host.resolve(port, None);
                    let report = address.and_then(|address| sender::probe(address, options, None));
                    let finding = Finding {
                        ended: SystemTime::now(),
                        report: report.map_err(|error| error.to_string()),
                    };
                    findings.record(&host, finding);
                    pause = interval.saturating_sub(started.elapsed());
                }
            })?;
            self.watchers.push(watcher);
        }
        Ok(())
    }
}

//! What `serve` says about itself, and how `status` shows it.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ecnctl_bgp::{PeerStatus, Rib};
use ecnctl_loader::config::{Config, printable};
use ecnctl_loader::status::{Finding, Severity, Status};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{instance, paths};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub pid: Option<u32>,
    pub peers: Vec<PeerStatus>,
    /// Connections refused because their address is not a peer.
    pub strangers: u64,
    /// Why the peers' rules are not in the kernel.
    pub install_error: Option<String>,
    /// What the reflector has done, where there is one.
    pub reflector: Option<ecnctl_probe::reflector::Counters>,
    /// The last result for each host of `[probe]`.
    pub paths: Vec<paths::PathStatus>,
    #[serde(flatten)]
    pub faults: Faults,
}

/// What the last round found amiss.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Faults {
    /// Why the running `[bgp]` or `[metrics]` is not in force.
    pub config_error: Option<String>,
    /// Why the file was not taken up, when that was last tried.
    pub file_error: Option<String>,
    /// The pending interfaces.
    pub lost_interfaces: Vec<String>,
}

impl Report {
    /// What it lacks.
    pub(crate) fn problems(&self) -> impl Iterator<Item = Finding> {
        let faults = [
            (
                "rules-not-installed",
                "the peers' rules are not installed",
                &self.install_error,
                None,
            ),
            (
                "config-not-followed",
                "the configuration is not followed",
                &self.faults.config_error,
                None,
            ),
            (
                "file-refused",
                "serve has refused its file",
                &self.faults.file_error,
                Some(
                    "correct the file, and run `systemctl reload-or-restart ecnctl` or send serve SIGHUP",
                ),
            ),
        ];
        faults.into_iter().filter_map(|(code, what, cause, fix)| {
            let message = format!("{what}: {}", cause.as_ref()?);
            Some(Finding::new(Severity::Problem, code, message, fix))
        })
    }
}

#[derive(Clone)]
pub struct Reporter {
    rib: Arc<Rib>,
    install_error: watch::Receiver<Option<String>>,
    faults: watch::Receiver<Faults>,
    pub(crate) paths: paths::Findings,
}

impl Reporter {
    pub fn new(
        rib: Arc<Rib>,
        install_error: watch::Receiver<Option<String>>,
        faults: watch::Receiver<Faults>,
    ) -> Self {
        Self {
            rib,
            install_error,
            faults,
            paths: paths::Findings::default(),
        }
    }

    pub fn report(&self) -> Report {
        Report {
            pid: Some(std::process::id()),
            peers: self.rib.peers(),
            strangers: self.rib.strangers(),
            install_error: self.install_error.borrow().clone(),
            reflector: self.paths.reflector(),
            paths: self.paths.statuses(),
            faults: self.faults.borrow().clone(),
        }
    }
}

/// `serve` as another process finds it.
#[derive(Serialize)]
pub struct ServeStatus {
    /// One runs in this network namespace.
    pub running: bool,
    /// The configuration has a table that only `serve` acts on.
    pub needed: bool,
    /// Why it gave no answer.
    pub error: Option<String>,
    /// What it said.
    #[serde(flatten)]
    pub report: Report,
}

impl ServeStatus {
    /// Asks this network namespace's `serve`, if there is one.
    pub fn ask(config: &Config) -> Self {
        let answer = instance::ask::<Report>();
        Self {
            running: !matches!(answer, Ok(None)),
            needed: config.bgp.is_some()
                || config.metrics.is_some()
                || config.reflect.is_some()
                || config.probe.is_some(),
            error: answer.as_ref().err().map(ToString::to_string),
            report: answer.ok().flatten().unwrap_or_default(),
        }
    }

    /// Adds what `serve` lacks, or the lack of `serve`, to the node's findings.
    #[doc(hidden)]
    pub fn judge(&self, status: &mut Status) {
        // These say so already, and what it means for the rules.
        let is_told = (status.findings.iter())
            .any(|it| ["orphaned-rules", "stale-rules"].contains(&&*it.code));
        let absence = match &self.error {
            Some(error) => Some(format!("serve does not answer: {error}")),
            None => (self.needed && !self.running && !is_told).then(|| {
                "serve is not running, so there are no BGP sessions, probes or metrics".to_owned()
            }),
        };
        let fix = Some("run `systemctl restart ecnctl-serve`, or start `ecnctl serve`");
        let absence = absence.map(|it| Finding::new(Severity::Problem, "serve-down", it, fix));
        for problem in absence.into_iter().chain(self.report.problems()) {
            status.findings.push(problem);
            status.healthy = false;
        }
    }

    /// Empty where `serve` gave no answer.
    pub fn text(&self) -> String {
        let pid = self.report.pid.iter();
        let mut lines: Vec<String> = pid
            .map(|pid| format!("serve is running as process {pid}"))
            .collect();
        for peer in &self.report.peers {
            lines.push(peer_line(peer));
            lines.extend(
                peer.last_refusal
                    .as_ref()
                    .map(|what| format!("    last refused: {what}")),
            );
            lines.extend(
                peer.last_error
                    .as_ref()
                    .map(|what| format!("    last error: {what}")),
            );
        }
        if let count @ 1.. = self.report.strangers {
            lines.push(format!("  connections refused as not from a peer: {count}"));
        }
        if let Some(counters) = self.report.reflector {
            lines.push(format!("  probes reflected: {}", counters.reflected));
        }
        for path in &self.report.paths {
            lines.push(format!("  path to {}: {}", path.host, path.summary));
        }
        lines.iter().map(|line| printable(line) + "\n").collect()
    }
}

fn peer_line(peer: &PeerStatus) -> String {
    let mut line = format!(
        "  peer {}, AS {}: {}",
        peer.address,
        peer.asn,
        peer.state.name()
    );
    if let Some(since) = peer.established_at {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let age =
            humantime::format_duration(Duration::from_secs(now.as_secs().saturating_sub(since)));
        let _ = write!(
            line,
            " for {age}, {} of {} rules",
            peer.rules, peer.max_rules
        );
    }
    for (count, what) in [
        (peer.stale as u64, "stale"),
        (peer.refused, "refused"),
        (peer.announced as u64, "announced"),
        (peer.withheld as u64, "withheld"),
    ] {
        if count > 0 {
            let _ = write!(line, ", {count} {what}");
        }
    }
    line
}

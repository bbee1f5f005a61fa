//! What is attached, whether it is whole, and why nothing is being marked where that is so.

mod traffic;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::change::{DIVERT_PRIORITY, advice};
use crate::compile::{self, queue_rate};
use crate::config::{Aqm, Hook, Interface, Queue, TrillRole};
use crate::error::{Error, Result};
use crate::kernel::filter::Direction;
use crate::netns::{is_ours, queue_name};
use crate::node::Node;
use crate::state::{Binding, Role};
use crate::stats::DualQueueStats;
use traffic::traffic_findings;

const MEND: &str = "run `ecnctl upgrade`, or apply the configuration again";

/// What `ecnctl status` prints.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// Absent where nothing is attached.
    pub state_version: Option<u32>,
    /// No finding is a problem.
    pub healthy: bool,
    /// The running programs are from another build of ecnctl.
    pub upgrade_pending: bool,
    /// By name.
    pub interfaces: BTreeMap<String, InterfaceStatus>,
    /// Those that concern no attached interface.
    pub findings: Vec<Finding>,
}

/// One interface, with the settings in effect.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfaceStatus {
    /// Absent where the interface has gone.
    pub ifindex: Option<u32>,
    /// False for the loopback device, which the MPLS companion attaches by itself.
    pub configured: bool,
    /// Its role in the campus.
    pub trill: Option<TrillRole>,
    /// Where the programs are attached.
    pub hook: Hook,
    /// Of the filters.
    pub priority: u16,
    /// Where the AQM learns the delay.
    pub queue: Queue,
    /// The discipline.
    pub aqm: Aqm,
    /// Configured, or else the link's speed. Absent where the interface only counts.
    pub rate_bits_per_second: Option<u64>,
    /// The device that holds a shaped queue.
    pub ifb: Option<String>,
    /// Congestion would be signalled. A finding says so if there has been none.
    pub marking: bool,
    /// As in `stats`.
    pub queue_state: Option<DualQueueStats>,
    /// The queue for what arrives: shaped, or off.
    pub download_queue: Queue,
    /// Its rate.
    pub download_rate_bits_per_second: Option<u64>,
    /// Its device.
    pub download_ifb: Option<String>,
    /// As `download_queue` in `stats`.
    pub download_queue_state: Option<DualQueueStats>,
    /// Those that concern this interface.
    pub findings: Vec<Finding>,
}

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Nothing is wrong.
    Note,
    /// The node is as configured, but may not do what was meant.
    Warning,
    /// The node is not as configured.
    Problem,
}

/// Something that an operator should know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// Stable, for scripts.
    pub code: String,
    /// What was found.
    pub message: String,
    /// What to do about it.
    pub fix: Option<String>,
}

impl Finding {
    fn new(severity: Severity, code: &str, message: impl Into<String>, fix: Option<&str>) -> Self {
        Self {
            severity,
            code: code.to_owned(),
            message: message.into(),
            fix: fix.map(str::to_owned),
        }
    }
}

impl Node {
    /// Why `attach` would refuse this interface with the settings that it has now, if it would.
    pub fn refusal(&self, name: &str) -> Option<String> {
        let config = &self.installed.config;
        let interface = config.interfaces.get(name).cloned().unwrap_or_default();
        crate::device::refusal(config, &interface, self.netns.named(name)?)
    }

    /// Of one attached interface, or of all.
    pub fn status(&self, only: Option<&str>) -> Result<Status> {
        self.check_attached(only)?;
        let is_asked = |name: &str| only.is_none_or(|only| only == name);
        let config = &self.installed.config;
        let mut status = Status {
            state_version: self.state.version(),
            healthy: true,
            upgrade_pending: self.state.is_from_another_build(),
            interfaces: BTreeMap::new(),
            findings: Vec::new(),
        };
        for name in config
            .interfaces
            .keys()
            .chain(self.installed.bindings.keys())
            .filter(|name| is_asked(name))
        {
            if !status.interfaces.contains_key(name) {
                status
                    .interfaces
                    .insert(name.clone(), self.interface_status(name)?);
            }
        }
        for (interface, finding) in self.faults(status.upgrade_pending)? {
            match interface {
                Some(name) if status.interfaces.contains_key(&name) => {
                    status
                        .interfaces
                        .entry(name)
                        .and_modify(|interface| interface.findings.push(finding));
                }
                Some(name) if only.is_none() => {
                    status.findings.push(Finding {
                        message: format!("{name}: {}", finding.message),
                        ..finding
                    });
                }
                Some(_) => {}
                None => status.findings.push(finding),
            }
        }
        if only.is_none() {
            status
                .findings
                .extend(self.rule_advice()?.into_iter().map(|advice| {
                    let severity = if advice.is_problem {
                        Severity::Problem
                    } else {
                        Severity::Warning
                    };
                    Finding::new(severity, &advice.code, advice.message, advice.fix)
                }));
        }
        let mut findings = status
            .interfaces
            .values()
            .flat_map(|interface| &interface.findings)
            .chain(&status.findings);
        status.healthy = findings.all(|finding| finding.severity != Severity::Problem);
        Ok(status)
    }

    fn faults(&self, upgrade_pending: bool) -> Result<Vec<(Option<String>, Finding)>> {
        let mut node = Self::open()?;
        let config = node.config();
        let mut faults = Vec::new();
        match node.repairs() {
            Ok(steps) => {
                // `advice` speaks for an interface that has gone.
                let is_gone = |name: &String| self.netns.named(name).is_none();
                let steps = steps
                    .into_iter()
                    .filter(|step| !step.interface.as_ref().is_some_and(is_gone));
                faults.extend(steps.map(|step| {
                    (
                        step.interface,
                        Finding::new(Severity::Problem, "needs-repair", step.because, Some(MEND)),
                    )
                }));
            }
            Err(error @ (Error::Conflict(_) | Error::Config(_))) => {
                faults.push((
                    None,
                    Finding::new(Severity::Problem, "conflict", error.to_string(), None),
                ));
            }
            Err(error) => return Err(error),
        }
        if upgrade_pending {
            let message = "the running programs are from another build of ecnctl";
            faults.push((
                None,
                Finding::new(
                    Severity::Note,
                    "upgrade-pending",
                    message,
                    Some("run `ecnctl upgrade`"),
                ),
            ));
        }
        faults.extend(advice(&config, &self.netns).into_iter().map(|advice| {
            let severity = if advice.code == "interface-missing" {
                Severity::Problem
            } else {
                Severity::Warning
            };
            (
                Some(advice.interface),
                Finding::new(severity, advice.code, advice.message, Some(&advice.fix)),
            )
        }));
        Ok(faults)
    }

    fn interface_status(&self, name: &str) -> Result<InterfaceStatus> {
        let interface = compile::settings(&self.installed.config, name);
        let binding = self
            .installed
            .bindings
            .get(name)
            .filter(|binding| self.netns.link(binding.ifindex).is_some());
        let rate = binding.and_then(|binding| queue_rate(&interface, binding));
        let mut status = InterfaceStatus {
            ifindex: binding.map(|binding| binding.ifindex),
            configured: self.installed.config.interfaces.contains_key(name),
            trill: interface.trill,
            hook: interface.hook(),
            priority: interface.priority(),
            queue: interface.queue(),
            aqm: interface.aqm(),
            rate_bits_per_second: rate.map(|rate| rate.bits_per_second()),
            ifb: binding
                .filter(|binding| binding.ifb != 0)
                .map(|binding| queue_name(binding.ifindex, Direction::Egress)),
            download_queue: interface
                .download_rate
                .map_or(Queue::Off, |_| Queue::Shaped),
            download_rate_bits_per_second: interface
                .download_rate
                .map(|rate| rate.bits_per_second()),
            download_ifb: binding
                .and_then(Binding::download)
                .map(|queue| queue_name(queue.ifindex, Direction::Ingress)),
            download_queue_state: None,
            marking: rate.is_some() || (binding.is_some() && interface.download_rate.is_some()),
            queue_state: None,
            findings: Vec::new(),
        };
        if let Some(binding) = binding {
            let reading = self.reading(name, binding)?;
            status.findings = self.rivals(&interface, binding)?;
            let is_up = self
                .netns
                .link(binding.ifindex)
                .is_some_and(|link| link.is_up);
            status.findings.extend(traffic_findings(&reading, is_up));
            status.queue_state = DualQueueStats::new(&reading);
            if let Some(download) = &reading.download {
                let findings = traffic_findings(download, true).into_iter();
                status
                    .findings
                    .extend(
                        findings
                            .filter(|finding| finding.code != "pinned")
                            .map(|finding| Finding {
                                code: format!("download-{}", finding.code),
                                message: format!("for downloads, {}", finding.message),
                                fix: finding
                                    .fix
                                    .map(|fix| fix.replace("--rate", "--download-rate")),
                                ..finding
                            }),
                    );
                status.download_queue_state = DualQueueStats::new(download);
            }
        }
        Ok(status)
    }

    /// Programs that run ahead of ours, and can hide packets from it with a final verdict.
    fn rivals(&self, interface: &Interface, binding: &Binding) -> Result<Vec<Finding>> {
        let mut findings = Vec::new();
        for direction in Direction::BOTH {
            let chain = self.netns.chain(binding.ifindex, direction)?;
            let diverts = match direction {
                Direction::Egress => interface.queue() == Queue::Shaped,
                Direction::Ingress => interface.download_rate.is_some(),
            };
            let mut warn = |rival: String, is_ahead: bool| {
                let (of, fix) = match (is_ahead, diverts) {
                    (true, _) => ("ecnctl", "use a lower --priority, or --hook tcx"),
                    (false, true) => (
                        "the shaped queue",
                        "have it continue rather than pass, or use --queue virtual",
                    ),
                    (false, false) => return,
                };
                let message = format!(
                    "{rival} runs ahead of {of} at {direction}, and hides the packets that it gives a final verdict"
                );
                findings.push(Finding::new(
                    Severity::Warning,
                    "runs-ahead",
                    message,
                    Some(fix),
                ));
            };
            let mut is_ahead = true;
            for program in &chain.tcx {
                if is_ours(&program.name) {
                    is_ahead &= program.name == Role::Rejoin.name();
                } else {
                    warn(format!("the TCX program {:?}", program.name), is_ahead);
                }
            }
            let mut rivals: Vec<_> = chain
                .filters
                .iter()
                .filter(|filter| filter.chain == 0 && !is_ours(&filter.name))
                .collect();
            rivals.dedup_by_key(|filter| filter.place.priority);
            for filter in rivals
                .into_iter()
                .filter(|filter| filter.place.priority < DIVERT_PRIORITY)
            {
                let is_ahead = is_ahead && filter.place.priority <= interface.priority();
                warn(
                    format!(
                        "a {} filter at priority {}",
                        filter.kind, filter.place.priority
                    ),
                    is_ahead,
                );
            }
        }
        Ok(findings)
    }
}

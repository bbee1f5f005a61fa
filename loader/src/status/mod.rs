//! What is attached, whether it is whole, and why nothing is being marked where that is so.

mod faults;
mod finding;
mod firewall;
mod links;
mod rivals;
mod traffic;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::compile::{self, queue_rate};
use crate::config::{Aqm, Hook, Queue, TrillRole};
use crate::error::Result;
use crate::kernel::filter::Direction;
use crate::netns::queue_name;
use crate::node::Node;
use crate::state::Binding;
use crate::stats::DualQueueStats;
use traffic::traffic_findings;

pub use finding::{Finding, Severity};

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
    /// The names of the tables that are patterns.
    #[serde(default)]
    pub patterns: Vec<String>,
    /// Those that concern no attached interface.
    pub findings: Vec<Finding>,
}

/// One interface, with the settings in effect.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfaceStatus {
    /// Absent where the interface has gone.
    pub ifindex: Option<u32>,
    /// It is absent, and is attached when it comes.
    #[serde(default)]
    pub pending: bool,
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

impl Node {
    /// Why `attach` would refuse this interface with the settings that it has now, if it would.
    pub fn refusal(&self, name: &str) -> Option<String> {
        let config = &self.wanted;
        let interface = config.interfaces.get(name).cloned().unwrap_or_default();
        crate::device::refusal(config, &interface, self.netns.named(name)?)
    }

    /// Of one attached interface, or of all.
    pub fn status(&self, only: Option<&str>) -> Result<Status> {
        self.check_attached(only)?;
        let is_asked = |name: &str| only.is_none_or(|only| only == name);
        let config = &self.wanted;
        let bound = self.installed.bindings.keys();
        let mut status = Status {
            state_version: self.state.version(),
            healthy: true,
            upgrade_pending: self.state.is_from_another_build(),
            interfaces: BTreeMap::new(),
            patterns: (self.config().patterns())
                .map(|(name, _)| name.clone())
                .collect(),
            findings: Vec::new(),
        };
        for name in config
            .interfaces
            .keys()
            .chain(bound.filter(|name| self.netns.named(name).is_some()))
            .filter(|name| is_asked(name))
        {
            if !status.interfaces.contains_key(name) {
                status
                    .interfaces
                    .insert(name.clone(), self.interface_status(name)?);
            }
        }
        for (interface, finding) in self.faults()? {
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

    fn interface_status(&self, name: &str) -> Result<InterfaceStatus> {
        let interface = compile::settings(&self.wanted, name);
        let binding = self
            .installed
            .bindings
            .get(name)
            .filter(|binding| self.netns.link(binding.ifindex).is_some());
        let rate = binding.and_then(|binding| queue_rate(&interface, binding));
        let mut status = InterfaceStatus {
            ifindex: binding.map(|binding| binding.ifindex),
            pending: self.netns.named(name).is_none(),
            configured: self.wanted.interfaces.contains_key(name),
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
            status
                .findings
                .extend(self.link_findings(&interface, binding)?);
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
}

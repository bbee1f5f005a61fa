//! `ecnctl doctor`.

mod offloads;
mod parts;
mod system;

use std::fmt::{self, Display};

use ecnctl_loader::config::printable;
use ecnctl_loader::status::{Finding, Severity};
use ecnctl_loader::{Error, Node};
use serde::Serialize;
use serde_json::json;

use crate::change::interface_exists;
use crate::failure::Failure;
use crate::output::{Output, counted};

#[derive(clap::Args)]
pub struct Args {
    /// Interfaces to check, attached or not [default: those attached]
    #[arg(value_name = "IFACE")]
    interfaces: Vec<String>,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    if let Some(name) = args.interfaces.iter().find(|name| !interface_exists(name)) {
        return Err(Error::NoSuchInterface(name.clone()).into());
    }
    let privileges = system::privileges();
    let is_privileged = privileges.result != Verdict::Problem;
    let mut checks = vec![system::kernel(), privileges];
    if is_privileged {
        checks.extend(system::trials());
        checks.extend(
            interfaces(&args.interfaces)
                .unwrap_or_else(|error| vec![Check::problem("state", error.to_string())]),
        );
    } else {
        checks.push(Check::skipped("state", "the other checks need privileges"));
    }

    let count = |verdict| {
        checks
            .iter()
            .filter(|check| check.result == verdict)
            .count()
    };
    let (problems, warnings) = (count(Verdict::Problem), count(Verdict::Warning));
    output.report(&json!({ "ok": problems == 0, "checks": checks }), || {
        let lines: String = checks.iter().map(Check::to_string).collect();
        format!(
            "{lines}{}, {}\n",
            counted(problems, "problem"),
            counted(warnings, "warning")
        )
    })?;
    match problems {
        0 => Ok(()),
        _ => Err(Failure::Reported {
            status: Failure::FAILED,
        }),
    }
}

fn interfaces(named: &[String]) -> Result<Vec<Check>, Error> {
    let node = Node::open()?;
    let (config, status) = (node.config(), node.status(None)?);
    let names: Vec<&String> = match named {
        [] => status.interfaces.keys().collect(),
        _ => named.iter().collect(),
    };
    let firewall = node.firewall_findings()?;
    let mut checks: Vec<Check> = (status.findings.iter().chain(&firewall))
        .filter_map(Check::of_finding)
        .collect();
    for name in names {
        let mut found = Vec::new();
        if let Some(attached) = status.interfaces.get(name) {
            found.extend(attached.findings.iter().filter_map(Check::of_finding));
            if found.is_empty() {
                found.push(Check::ok("attachment", "as configured, with no warning"));
            }
        }
        if let Some(refusal) = node.refusal(name) {
            found.push(Check::problem("device", refusal));
        } else if interface_exists(name) {
            found.extend(offloads::check(&config, name));
        }
        checks.extend(found.into_iter().map(|check| check.on(name)));
    }
    Ok(checks)
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Verdict {
    Ok,
    Skipped,
    Warning,
    Problem,
}

#[derive(Serialize)]
struct Check {
    name: String,
    interface: Option<String>,
    result: Verdict,
    detail: String,
    fix: Option<String>,
}

impl Check {
    fn new(result: Verdict, name: &str, detail: impl Into<String>) -> Self {
        Self {
            name: name.to_owned(),
            interface: None,
            result,
            detail: detail.into(),
            fix: None,
        }
    }

    /// Notes, such as that a queue is idle, are left to `status`.
    fn of_finding(finding: &Finding) -> Option<Self> {
        let result = match finding.severity {
            Severity::Note => return None,
            Severity::Warning => Verdict::Warning,
            Severity::Problem => Verdict::Problem,
        };
        Some(Self {
            fix: finding.fix.clone(),
            ..Self::new(result, &finding.code, &finding.message)
        })
    }

    fn ok(name: &str, detail: impl Into<String>) -> Self {
        Self::new(Verdict::Ok, name, detail)
    }

    fn skipped(name: &str, detail: impl Into<String>) -> Self {
        Self::new(Verdict::Skipped, name, detail)
    }

    fn warning(name: &str, detail: impl Into<String>) -> Self {
        Self::new(Verdict::Warning, name, detail)
    }

    fn problem(name: &str, detail: impl Into<String>) -> Self {
        Self::new(Verdict::Problem, name, detail)
    }

    fn fix(self, fix: impl Into<String>) -> Self {
        Self {
            fix: Some(fix.into()),
            ..self
        }
    }

    fn on(self, interface: &str) -> Self {
        Self {
            interface: Some(interface.to_owned()),
            ..self
        }
    }

    fn is_ok(&self) -> bool {
        self.result == Verdict::Ok
    }
}

impl Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match self.result {
            Verdict::Ok => "ok",
            Verdict::Skipped => "skipped",
            Verdict::Warning => "warning",
            Verdict::Problem => "PROBLEM",
        };
        let subject = match &self.interface {
            Some(interface) => format!("{interface} {}", self.name),
            None => self.name.clone(),
        };
        writeln!(
            f,
            "{verdict:<8} {}",
            printable(&format!("{subject}: {}", self.detail))
        )?;
        match &self.fix {
            Some(fix) => writeln!(f, "{:<8} fix: {}", "", printable(fix)),
            None => Ok(()),
        }
    }
}

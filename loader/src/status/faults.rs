//! What the node lacks.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::finding::{Finding, Severity};
use crate::change::{RESOLVE, advice};
use crate::config::{Config, DEFAULT_PATH, Interface};
use crate::error::{Error, Result};
use crate::node::Node;

const MEND: &str = "run `ecnctl upgrade`, or apply the configuration again";

impl Node {
    /// Each with its interface, where it has one.
    pub(super) fn faults(&self) -> Result<Vec<(Option<String>, Finding)>> {
        let problem = |code, message, fix| Finding::new(Severity::Problem, code, message, fix);
        let mut faults = Vec::new();
        match Self::open()?.repairs() {
            Ok(plan) => {
                // `advice` speaks for an interface that has gone.
                let is_gone = |name: &String| self.netns.named(name).is_none();
                let steps = plan.steps.into_iter();
                let steps = steps.filter(|step| !step.interface.as_ref().is_some_and(is_gone));
                faults.extend(steps.map(|step| {
                    // A pulled cable does this, and frames go on to the address that was last known.
                    let finding = match step.action.starts_with(RESOLVE) {
                        true => Finding::new(
                            Severity::Note,
                            "next-hop-not-kept",
                            step.because,
                            Some(MEND),
                        ),
                        false => problem("needs-repair", step.because, Some(MEND)),
                    };
                    (step.interface, finding)
                }));
                faults.extend(plan.passed_over.into_iter().map(|(name, cause)| {
                    (Some(name), problem("conflict", cause.to_string(), None))
                }));
            }
            Err(error @ (Error::Conflict(_) | Error::Config(_))) => {
                faults.push((None, problem("conflict", error.to_string(), None)));
            }
            Err(error) => return Err(error),
        }
        if self.config() == Config::default() && is_in_first_namespace() {
            let fix = "run `systemctl restart ecnctl`, or `ecnctl apply`";
            faults.extend(
                unapplied_file().map(|it| (None, problem("file-not-applied", it, Some(fix)))),
            );
        }
        if self.state.is_from_another_build() {
            let message = "the running programs are from another build of ecnctl";
            let fix = Some("run `ecnctl upgrade`");
            faults.push((
                None,
                Finding::new(Severity::Note, "upgrade-pending", message, fix),
            ));
        }
        faults.extend(advice(&self.wanted, &self.netns).into_iter().map(|advice| {
            let interface = self.wanted.interfaces.get(&advice.interface);
            let severity = match advice.code {
                "interface-missing" if interface.is_some_and(Interface::optional) => Severity::Note,
                "interface-missing" | "forwarding-off" | "no-locator" => Severity::Problem,
                _ => Severity::Warning,
            };
            let finding = Finding::new(severity, advice.code, advice.message, Some(&advice.fix));
            (Some(advice.interface), finding)
        }));
        Ok(faults)
    }
}

/// The default file speaks for the host, and not for every namespace on it.
fn is_in_first_namespace() -> bool {
    let of = |process| fs::metadata(format!("/proc/{process}/ns/net")).map(|it| it.ino());
    matches!((of("1"), of("thread-self")), (Ok(first), Ok(own)) if first == own)
}

/// Why a node that runs nothing should be running something.
fn unapplied_file() -> Option<String> {
    let path = Some(Path::new(DEFAULT_PATH)).filter(|path| path.exists())?;
    match Config::load(path) {
        Ok(config) if config.interfaces.is_empty() => None,
        Ok(_) => Some(format!(
            "nothing is attached, though {DEFAULT_PATH} names interfaces"
        )),
        Err(error) => Some(format!(
            "nothing is attached, and the file is refused: {error}"
        )),
    }
}

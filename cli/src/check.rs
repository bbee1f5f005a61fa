//! `ecnctl check`.

use std::path::PathBuf;

use ecnctl_loader::config::Source;
use ecnctl_loader::domain::{self, Member, Severity};
use serde_json::json;

use crate::change::warn_if_empty;
use crate::failure::Failure;
use crate::output::{Output, counted};

#[derive(clap::Args)]
pub struct Args {
    /// One configuration for each node
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let members = args
        .files
        .iter()
        .map(|path| Member::new(Source::read(path).inspect(warn_if_empty)?))
        .collect::<Result<Vec<_>, _>>()?;
    let findings = domain::check(&members);
    let errors = findings
        .iter()
        .filter(|finding| finding.severity == Severity::Error)
        .count();
    output.report(&json!({ "ok": errors == 0, "findings": findings }), || {
        let lines: String = findings
            .iter()
            .map(|finding| format!("{finding}\n"))
            .collect();
        let warnings = counted(findings.len() - errors, "warning");
        format!(
            "{lines}{}: {}, {warnings}\n",
            counted(members.len(), "file"),
            counted(errors, "error")
        )
    })?;
    match errors {
        0 => Ok(()),
        _ => Err(Failure::Reported {
            status: Failure::BAD_INPUT,
        }),
    }
}

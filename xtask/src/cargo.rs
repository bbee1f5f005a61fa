//! Builds as the user, and finds what was built so that it can be run as root or in a VM.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::shell::{self, Environment};

pub struct Executable {
    pub name: String,
    pub path: PathBuf,
    pub package_directory: PathBuf,
    pub is_test: bool,
}

impl Executable {
    fn from_message(line: &str) -> Option<Self> {
        let message: Value = serde_json::from_str(line).ok()?;
        Some(Self {
            name: message["target"]["name"].as_str()?.to_owned(),
            path: message["executable"].as_str()?.into(),
            package_directory: Path::new(message["manifest_path"].as_str()?)
                .parent()?
                .to_owned(),
            is_test: message["profile"]["test"].as_bool()?,
        })
    }
}

pub struct Built(pub Vec<Executable>);

/// Always builds for the whole workspace, so that every task shares one set of compiled dependencies.
pub fn build(targets: &[&str]) -> Result<Built> {
    build_with(shell::command("cargo build"), targets)
}

pub fn build_with(mut cargo: Command, targets: &[&str]) -> Result<Built> {
    cargo.args(["--workspace", "--message-format=json-render-diagnostics"]);
    Ok(Built(
        shell::read(cargo.args(targets))?
            .lines()
            .filter_map(Executable::from_message)
            .collect(),
    ))
}

impl Built {
    fn find(&self, name: &str, is_test: bool) -> Result<&Path> {
        let found = self
            .0
            .iter()
            .find(|built| built.name == name && built.is_test == is_test);
        Ok(&found
            .with_context(|| format!("cargo built no {name}"))?
            .path)
    }

    pub fn program(&self, name: &str) -> Result<&Path> {
        self.find(name, false)
    }

    pub fn test(&self, name: &str) -> Result<&Path> {
        self.find(name, true)
    }

    /// What the lab must be told, since neither sudo nor a VM passes our environment on.
    pub fn lab_environment(&self) -> Result<Environment> {
        let mut environment = vec![
            ("PATH".to_owned(), shell::search_path()),
            (
                "ECNCTL_BIN".to_owned(),
                self.program("ecnctl")?.display().to_string(),
            ),
        ];
        environment.extend(
            std::env::vars()
                .filter(|(name, _)| name.starts_with("ECNCTL_") || name == "RUST_BACKTRACE"),
        );
        Ok(environment)
    }
}

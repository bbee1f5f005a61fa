//! Holds the libraries to the public items of every release.
//!
//! `tests/api/promised.txt` has a line for each item, which `tests/api/main.rs` turns into code that
//! uses it. So the compiler is the judge, and rustdoc's unstable JSON is read only once a release.

mod libraries;
mod record;
mod syntax;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::setup;
use crate::{cargo, releases, shell};
use libraries::Libraries;

const PROMISED: &str = "tests/api/promised.txt";
const EXCEPTIONS: &str = "tests/api/exceptions.txt";

/// The libraries that are there to test the others, or that have only a macro for `common`'s own use.
const UNPROMISED: [&str; 3] = ["ecnctl_tests", "ecnctl_fuzz", "ecnctl_derive"];

#[derive(Args, Default)]
pub struct Options {
    /// First record the items of each release in tests/releases.txt that has no record yet
    #[arg(long)]
    record: bool,
}

pub fn run(options: &Options) -> Result<()> {
    setup::ensure(&[])?;
    for commit in releases::commits() {
        let (promised, heading) = (fs::read_to_string(PROMISED)?, format!("// {commit}"));
        if promised.lines().any(|line| line == heading) {
            continue;
        }
        ensure!(
            options.record,
            "the release {commit} has no record: run `cargo xtask api --record`"
        );
        let exceptions = fs::read_to_string(EXCEPTIONS)?;
        let known: HashSet<_> = promised.lines().chain(exceptions.lines()).collect();
        let mut lines = record::lines(&releases::with_source(commit, document)?)?;
        lines.retain(|line| !known.contains(line.as_str()));
        let lines = lines.join("\n");
        fs::write(PROMISED, format!("{promised}\n{heading}\n{lines}\n"))?;
    }
    cargo::build(&["--test", "api"])
        .context("a program written for a release would not compile")?;
    Ok(())
}

fn document(source: &Path) -> Result<Libraries> {
    // Set for cargo, the variable would make every dependency compile again.
    let rustdoc = source.join("rustdoc-json");
    let script = "RUSTC_BOOTSTRAP=1 exec rustdoc -Zunstable-options --output-format=json \"$@\"";
    fs::write(&rustdoc, format!("#!/bin/sh\n{script}\n"))?;
    fs::set_permissions(&rustdoc, fs::Permissions::from_mode(0o755))?;
    shell::run(releases::cargo(source, "doc --lib --no-deps").env("RUSTDOC", rustdoc))?;

    let mut documents = Vec::new();
    for entry in fs::read_dir(source.join("target/doc"))? {
        let path = entry?.path();
        let name = path
            .file_name()
            .and_then(|it| it.to_str()?.strip_suffix(".json"));
        if name.is_some_and(|name| !UNPROMISED.contains(&name)) {
            documents.push(path);
        }
    }
    Libraries::read(&documents, source)
}

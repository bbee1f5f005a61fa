//! Builds the releases that `tests/releases.txt` names from git history, for the tests that take
//! over from them.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::shell::{self, ask, command, kept};

const RELEASES: &str = include_str!("../../tests/releases.txt");

/// Call it after a debug build, whose compiled dependencies it borrows. A release that this
/// checkout's history lacks is left out, and its tests say so.
pub fn build() -> Result<()> {
    for commit in RELEASES.lines() {
        let directory = kept("releases").join(commit);
        let is_in_history = || ask(command("git cat-file -e").arg(commit)).is_some();
        if !directory.join("ecnctl").exists() && is_in_history() {
            eprintln!("building the release {commit}, once, in target/releases");
            let source = directory.join("source");
            fs::remove_dir_all(&source).ok();
            build_in(&source, commit)?;
            fs::rename(source.join("target/debug/ecnctl"), directory.join("ecnctl"))?;
            fs::remove_dir_all(source)?;
        }
    }
    Ok(())
}

fn build_in(source: &Path, commit: &str) -> Result<()> {
    fs::create_dir_all(source.join("target"))?;
    let mut borrow =
        command("cp --archive --parents debug/deps debug/build debug/.fingerprint ebpf");
    shell::run(borrow.arg(source.join("target")).current_dir(kept("")))?;

    // Cargo cannot tell the two trees' crates apart, so these sources must look newer than the copy.
    let archive = source.join("source.tar");
    shell::run(command("git archive --output").arg(&archive).arg(commit))?;
    shell::run(command("tar --extract --touch --file source.tar").current_dir(source))?;
    shell::run(
        command("cargo build --quiet --locked --workspace --bin ecnctl --target-dir target")
            .env("CARGO_INCREMENTAL", "0")
            .current_dir(source),
    )
}

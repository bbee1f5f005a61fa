//! Builds the releases that `tests/releases.txt` names from git history, for the tests that take
//! over from them.

use std::env::consts::ARCH;
use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::shell::{self, ask, command, kept};

pub fn commits() -> impl Iterator<Item = &'static str> {
    include_str!("../../tests/releases.txt").lines()
}

/// All at once, since much of a build keeps only one CPU busy.
pub fn build() -> Result<()> {
    shell::side_by_side(commits(), build_one)
        .into_iter()
        .collect()
}

/// A release that this checkout's history lacks is left out, and its tests say so.
fn build_one(commit: &str) -> Result<()> {
    let binary = kept(&format!("releases/{commit}/ecnctl-{ARCH}"));
    if binary.exists() || ask(command("git cat-file -e").arg(commit)).is_none() {
        return Ok(());
    }
    eprintln!("building the release {commit}, once, in target/releases");
    with_source(commit, |source| {
        shell::run(&mut cargo(source, "build --bin ecnctl"))?;
        Ok(fs::rename(source.join("target/debug/ecnctl"), &binary)?)
    })
}

/// A cargo command for the whole of a release's workspace.
pub fn cargo(source: &Path, task: &str) -> std::process::Command {
    let options = "--quiet --locked --workspace --target-dir target";
    let mut cargo = command(&format!("cargo {task} {options}"));
    cargo.env("CARGO_INCREMENTAL", "0").current_dir(source);
    cargo
}

/// Unpacks a release for the time of `work`. Call it after a debug build, whose compiled
/// dependencies it borrows.
pub fn with_source<T>(commit: &str, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    let source = &kept("releases").join(commit).join("source");
    fs::remove_dir_all(source).ok();
    fs::create_dir_all(source.join("target"))?;
    let mut borrow =
        command("cp --archive --parents debug/deps debug/build debug/.fingerprint ebpf");
    shell::run(borrow.arg(source.join("target")).current_dir(kept("")))?;

    // Cargo cannot tell the two trees' crates apart, so these sources must look newer than the copy.
    let archive = source.join("source.tar");
    shell::run(command("git archive --output").arg(&archive).arg(commit))?;
    shell::run(command("tar --extract --touch --file source.tar").current_dir(source))?;
    // The releases' own build scripts want compilers that only some systems have.
    shell::run(command("cp loader/build.rs loader/toolchain.rs").arg(source.join("loader")))?;
    let outcome = work(source)?;
    fs::remove_dir_all(source)?;
    Ok(outcome)
}

//! Running other programs.

use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{panic, thread};

use anyhow::{Context, Result, ensure};

pub type Environment = Vec<(String, String)>;

pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask is inside the workspace")
}

/// A path under `target/`, where all that a task downloads or makes is kept.
pub fn kept(name: &str) -> PathBuf {
    workspace().join("target").join(name)
}

/// The user's `PATH`, then the system directories that it may lack, then the tools that `setup` unpacked.
pub fn search_path() -> String {
    let (user, tools) = (std::env::var("PATH").unwrap_or_default(), kept("tools"));
    format!(
        "{user}:/usr/sbin:/sbin:{0}/usr/bin:{0}/usr/sbin:{0}/conda/bin",
        tools.display()
    )
}

pub fn find(program: &str) -> Option<PathBuf> {
    std::env::split_paths(&search_path())
        .map(|directory| directory.join(program))
        .find(|path| path.is_file())
}

/// A command from words that hold no spaces.
pub fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().expect("a program"));
    command.args(words).env("PATH", search_path());
    command
}

/// A command that runs as root, through sudo only where we are not root already.
pub fn as_root(program: impl AsRef<OsStr>, environment: &[(String, String)]) -> Command {
    let is_root = std::fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0);
    let mut command = command(if is_root { "env" } else { "sudo env" });
    command
        .args(
            environment
                .iter()
                .map(|(name, value)| format!("{name}={value}")),
        )
        .arg(program);
    command
}

fn describe(command: &Command) -> String {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let words: Vec<_> = words
        .map(OsStr::to_string_lossy)
        .filter(|word| !word.starts_with("PATH="))
        .collect();
    format!("`{}`", words.join(" "))
}

pub fn run(command: &mut Command) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("cannot run {}", describe(command)))?;
    ensure!(status.success(), "{} failed ({status})", describe(command));
    Ok(())
}

/// Standard output of a command that must succeed.
pub fn read(command: &mut Command) -> Result<String> {
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot run {}", describe(command)))?;
    ensure!(
        output.status.success(),
        "{} failed ({})",
        describe(command),
        output.status
    );
    Ok(String::from_utf8(output.stdout)?)
}

/// Standard output of a command that asks a question, or `None` if it fails or does not exist.
pub fn ask(command: &mut Command) -> Option<String> {
    let output = command
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    String::from_utf8(output.stdout).ok()
}

/// Does each job on a thread of its own.
pub fn side_by_side<J: Send, T: Send>(
    jobs: impl IntoIterator<Item = J>,
    work: impl Fn(J) -> T + Sync,
) -> Vec<T> {
    thread::scope(|scope| {
        let start = |job| scope.spawn(|| work(job));
        let threads: Vec<_> = jobs.into_iter().map(start).collect();
        (threads.into_iter())
            .map(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|cause| panic::resume_unwind(cause))
            })
            .collect()
    })
}

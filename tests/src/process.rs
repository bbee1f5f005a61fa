//! Child processes, which end with their owner.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::cleanup::{Guard, Resource};
use crate::{wait_for, wait_until};

/// Command-line words: a string is split at white space, a list is taken as it is.
pub trait Args {
    fn words(&self) -> Vec<String>;
}

impl Args for str {
    fn words(&self) -> Vec<String> {
        self.split_whitespace().map(str::to_owned).collect()
    }
}

impl Args for String {
    fn words(&self) -> Vec<String> {
        self.as_str().words()
    }
}

impl<S: AsRef<str>> Args for [S] {
    fn words(&self) -> Vec<String> {
        self.iter().map(|word| word.as_ref().to_owned()).collect()
    }
}

impl<S: AsRef<str>, const N: usize> Args for [S; N] {
    fn words(&self) -> Vec<String> {
        self.as_slice().words()
    }
}

impl<S: AsRef<str>> Args for Vec<S> {
    fn words(&self) -> Vec<String> {
        self.as_slice().words()
    }
}

impl<A: Args + ?Sized> Args for &A {
    fn words(&self) -> Vec<String> {
        (**self).words()
    }
}

/// What a finished command left.
#[derive(Debug)]
pub struct Output {
    pub command: String,
    /// `None` when a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Runs `command` to its end.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        match command.output() {
            Ok(output) => Self {
                command: format!("{command:?}"),
                code: output.status.code(),
                stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
                stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            },
            Err(error) => panic!("cannot run {command:?}: {error}"),
        }
    }

    pub fn succeeded(&self) -> bool {
        self.code == Some(0)
    }

    /// Standard output of a command that must have succeeded.
    #[track_caller]
    pub fn text(self) -> String {
        let Self {
            command,
            code,
            stdout,
            stderr,
        } = &self;
        assert!(
            self.succeeded(),
            "{command} ended with {code:?}:\n{stdout}{stderr}"
        );
        self.stdout
    }

    /// Standard output, as JSON, of a command that must have succeeded.
    #[track_caller]
    pub fn json(self) -> Value {
        let text = self.text();
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("not JSON ({error}): {text}"))
    }
}

/// A background process. Dropping it kills it and its children.
pub struct Process {
    child: Child,
    group: Option<Guard>,
    command: String,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Process {
    pub(crate) fn start(command: &mut Command, log: PathBuf) -> Self {
        let (stdout, stderr) = (log.with_extension("out"), log.with_extension("err"));
        command
            .stdin(Stdio::null())
            .stdout(File::create(&stdout).expect("create a log"))
            .stderr(File::create(&stderr).expect("create a log"))
            .process_group(0);
        let (group, child) = Guard::new(|| {
            let child = command
                .spawn()
                .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
            (
                Resource::ProcessGroup(Pid::from_raw(child.id() as i32)),
                child,
            )
        });
        Self {
            child,
            group: Some(group),
            command: format!("{command:?}"),
            stdout,
            stderr,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("poll a child").is_none()
    }

    /// Does nothing to a process that has ended.
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            kill(Pid::from_raw(self.id() as i32), signal).expect("signal a child");
        }
    }

    /// Stops it with `SIGSTOP`, at a moment when it holds no lock on a range of a file, as a change takes.
    pub fn freeze(&mut self) {
        let (tasks, files) = (
            format!("/proc/{}/task", self.id()),
            format!("/proc/{}/fdinfo", self.id()),
        );
        let contents = |directory: &str, name: &str| -> Vec<String> {
            let entries = fs::read_dir(directory)
                .expect("a running process")
                .flatten();
            let paths = entries.map(|entry| {
                if name.is_empty() {
                    entry.path()
                } else {
                    entry.path().join(name)
                }
            });
            paths
                .filter_map(|path| fs::read_to_string(path).ok())
                .collect()
        };
        wait_until("a moment without a lock", || {
            self.signal(Signal::SIGSTOP);
            wait_until("it to stop", || {
                contents(&tasks, "status")
                    .iter()
                    .all(|status| status.contains("(stopped)"))
            });
            let holds_lock = contents(&files, "")
                .iter()
                .any(|file| file.contains("OFDLCK"));
            if holds_lock {
                self.signal(Signal::SIGCONT);
            }
            !holds_lock
        });
    }

    /// Standard output so far.
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap_or_default()).into_owned()
    }

    /// Standard error so far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap_or_default()).into_owned()
    }

    /// Waits for the process to end by itself.
    #[track_caller]
    pub fn wait(mut self) -> Output {
        let status = wait_for(&format!("{} to end", self.command), || {
            self.child.try_wait().expect("poll a child")
        });
        Output {
            command: self.command.clone(),
            code: status.code(),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }

    /// Sends `signal` and waits for the end.
    #[track_caller]
    pub fn stop(mut self, signal: Signal) -> Output {
        self.signal(signal);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.group = None;
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}{}", self.command, self.stdout(), self.stderr());
        }
    }
}

//! Results go to stdout, as text or JSON; messages go to stderr. Unlike `println!`, neither panics
//! when the reader has gone.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use ecnctl_loader::config::{abridged, printable};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::Serialize;
use serde_json::json;

use crate::failure::Failure;

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints a command's one result. `text` ends its own lines.
    pub fn report(
        self,
        value: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> Result<(), Failure> {
        let result = if self.json {
            serde_json::to_string_pretty(value).map_err(Failure::failed)? + "\n"
        } else {
            text()
        };
        write(&result).map(drop)
    }

    /// Prints one result of many, in JSON as one line. Returns whether anyone is still reading.
    pub fn stream(
        self,
        value: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> Result<bool, Failure> {
        write(&if self.json {
            serde_json::to_string(value).map_err(Failure::failed)? + "\n"
        } else {
            text()
        })
    }

    /// Starts a result whose `key` holds a list that may be too long for memory.
    pub fn list(self, key: &'static str) -> List {
        List {
            output: self,
            key,
            is_empty: true,
        }
    }

    /// False once the other end of a pipe has been closed.
    pub fn has_reader(self) -> bool {
        let stdout = io::stdout();
        // With no event asked for, only an error or a hang-up makes it ready.
        poll(
            &mut [PollFd::new(stdout.as_fd(), PollFlags::empty())],
            PollTimeout::ZERO,
        ) != Ok(1)
    }

    /// One line on stderr and, under `--json`, an object on stdout.
    pub fn fail(self, failure: Failure) -> ExitCode {
        let (status, text, place) = match failure {
            Failure::Reported { status } => return status.into(),
            Failure::Failed(text) => (Failure::FAILED, text, None),
            Failure::Usage(text) => (Failure::BAD_INPUT, text, None),
            Failure::Config(error) => (Failure::BAD_INPUT, error.to_string(), Some(error)),
        };
        message("error", &text);
        let report = json!({
            "error": abridged(&text),
            "file": place.as_ref().and_then(|place| place.file.as_ref()),
            "line": place.as_ref().and_then(|place| place.line),
            "key": place.as_ref().map(|place| place.key.to_string()).filter(|key| !key.is_empty()),
        });
        // The status and stderr already tell of the failure.
        let _ = self.report(&report, String::new);
        status.into()
    }
}

/// Prints what [`Output::report`] would, an item at a time.
pub struct List {
    output: Output,
    key: &'static str,
    is_empty: bool,
}

impl List {
    /// Returns whether anyone is still reading.
    pub fn push(
        &mut self,
        item: &impl Serialize,
        text: impl FnOnce() -> String,
    ) -> Result<bool, Failure> {
        if !self.output.json {
            return write(&text());
        }
        let item = serde_json::to_string_pretty(item).map_err(Failure::failed)?;
        let before = if self.is_empty {
            self.opening()
        } else {
            ",".to_owned()
        };
        self.is_empty = false;
        write(&(before + &format!("\n{item}").replace('\n', "\n    ")))
    }

    /// In JSON, the fields of `rest` follow the list. It has at least one.
    pub fn finish(self, rest: &impl Serialize) -> Result<(), Failure> {
        if !self.output.json {
            return Ok(());
        }
        let rest = serde_json::to_string_pretty(rest).map_err(Failure::failed)?;
        let before = if self.is_empty {
            self.opening()
        } else {
            "\n  ".to_owned()
        };
        write(&format!("{before}],{}\n", &rest[1..])).map(drop)
    }

    fn opening(&self) -> String {
        format!("{{\n  \"{}\": [", self.key)
    }
}

/// Writes `kind: text` as one line on stderr, with its priority where that is the journal.
pub fn message(kind: &str, text: impl Display) {
    let priority = match kind {
        _ if !ecnctl_daemon::stderr_is_journal() => "",
        "error" => "<3>",
        "warning" => "<4>",
        _ => "<5>",
    };
    let line = format!(
        "{priority}{kind}: {}\n",
        printable(&abridged(&text.to_string()))
    );
    // There is nowhere left to report this failure.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// `1 error`, `2 errors`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Returns whether anyone is still reading.
fn write(text: &str) -> Result<bool, Failure> {
    let mut stdout = io::stdout().lock();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(Failure::failed(format!("cannot write the result: {error}"))),
    }
}

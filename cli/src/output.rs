//! Results go to stdout, as text or JSON; messages go to stderr. Unlike `println!`, neither panics
//! when the reader has gone.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use ecnctl_loader::config::printable;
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
            "error": text,
            "file": place.as_ref().and_then(|place| place.file.as_ref()),
            "line": place.as_ref().and_then(|place| place.line),
            "key": place.as_ref().map(|place| place.key.to_string()).filter(|key| !key.is_empty()),
        });
        // The status and stderr already tell of the failure.
        let _ = self.report(&report, String::new);
        status.into()
    }
}

/// Writes `kind: text` as one line on stderr.
pub fn message(kind: &str, text: impl Display) {
    let line = format!("{kind}: {}\n", printable(&text.to_string()));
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

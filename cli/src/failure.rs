//! Why a command did not succeed, and the exit status that says so.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use ecnctl_loader::config::ConfigError;
use serde_json::json;

use crate::output::{self, Output};

#[derive(Debug)]
pub enum Failure {
    /// The request was sound, and could not be carried out.
    Failed(String),
    Usage(String),
    Config(ConfigError),
    /// The command's own report has already said what is wrong.
    Reported {
        status: u8,
    },
}

impl Failure {
    pub const FAILED: u8 = 1;
    pub const BAD_INPUT: u8 = 2;

    pub fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    /// One line on stderr and, under `--json`, an object on stdout.
    pub fn report(self, output: Output) -> ExitCode {
        let (status, message, place) = match self {
            Self::Reported { status } => return status.into(),
            Self::Failed(message) => (Self::FAILED, message, None),
            Self::Usage(message) => (Self::BAD_INPUT, message, None),
            Self::Config(error) => (Self::BAD_INPUT, error.to_string(), Some(error)),
        };
        output::message("error", &message);
        let report = json!({
            "error": message,
            "file": place.as_ref().and_then(|place| place.file.as_ref()),
            "line": place.as_ref().and_then(|place| place.line),
            "key": place.as_ref().map(|place| place.key.to_string()).filter(|key| !key.is_empty()),
        });
        // The status and stderr already tell of the failure.
        let _ = output.report(&report, String::new);
        status.into()
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Failed(message) | Self::Usage(message) => f.write_str(message),
            Self::Config(error) => error.fmt(f),
            Self::Reported { status } => write!(f, "exit status {status}"),
        }
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::Config(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::failed(error)
    }
}

impl From<ecnctl_loader::Error> for Failure {
    fn from(error: ecnctl_loader::Error) -> Self {
        match error {
            ecnctl_loader::Error::Config(error) => Self::Config(error),
            error => Self::failed(error),
        }
    }
}

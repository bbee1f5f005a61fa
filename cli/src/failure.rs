//! Why a command did not succeed, and the exit status that says so.

use std::fmt::Display;
use std::io;

use ecnctl_loader::config::ConfigError;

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

//! Why the loader could not do what was asked.

use std::io;

use crate::config::{ConfigError, printable};

/// Its text is one line that names the cause.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The configuration is refused.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// No interface has this name.
    #[error("no interface is named \"{}\"", printable(.0))]
    NoSuchInterface(String),
    /// This interface exists, but ecnctl is not on it.
    #[error("{} is not attached", printable(.0))]
    NotAttached(String),
    /// The process lacks a capability.
    #[error("permission denied: this needs root, or CAP_NET_ADMIN and CAP_SYS_ADMIN")]
    Privilege,
    /// Something that is not ours is in the way, and stays as it is.
    #[error("{}", printable(.0))]
    Conflict(String),
    /// A newer release has left records that this one would misread.
    #[error(
        "the running state has version {found}, and this ecnctl knows version {known}: use the newer ecnctl that attached it"
    )]
    NewerState {
        /// The state's version.
        found: u32,
        /// The highest that this release knows.
        known: u32,
    },
    /// The maps or their records are not as any release leaves them.
    #[error("the running state is damaged: {0}")]
    Damaged(String),
    /// A system call failed.
    #[error("cannot {}: {source}", printable(.action))]
    Kernel {
        /// What it was for.
        action: String,
        /// What the kernel said.
        source: io::Error,
    },
    /// A change failed, and the earlier configuration could not be put back.
    #[error("{cause}; undoing the change failed too ({undo}), so run the command again")]
    HalfApplied {
        /// Why the change failed.
        cause: Box<Error>,
        /// Why undoing it failed.
        undo: Box<Error>,
    },
}

pub type Result<T> = std::result::Result<T, Error>;

/// Names what a system call was for.
pub(crate) trait Doing<T> {
    fn doing(self, action: impl Into<String>) -> Result<T>;
}

impl<T, E: Into<io::Error>> Doing<T> for std::result::Result<T, E> {
    fn doing(self, action: impl Into<String>) -> Result<T> {
        self.map_err(|source| Error::Kernel {
            action: action.into(),
            source: source.into(),
        })
    }
}

//! Why the loader could not do what was asked.

use std::io;

use crate::config::{ConfigError, printable};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("no interface is named \"{}\"", printable(.0))]
    NoSuchInterface(String),
    #[error("{} is not attached", printable(.0))]
    NotAttached(String),
    #[error("permission denied: this needs root, or CAP_NET_ADMIN and CAP_SYS_ADMIN")]
    Privilege,
    /// Something that is not ours is in the way, and stays as it is.
    #[error("{}", printable(.0))]
    Conflict(String),
    #[error(
        "the running state has version {found}, and this ecnctl knows version {known}: use the newer ecnctl that attached it"
    )]
    NewerState { found: u32, known: u32 },
    #[error("the running state is damaged: {0}")]
    Damaged(String),
    #[error("cannot {}: {source}", printable(.action))]
    Kernel { action: String, source: io::Error },
    #[error("{cause}; undoing the change failed too ({undo}), so run the command again")]
    HalfApplied { cause: Box<Error>, undo: Box<Error> },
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

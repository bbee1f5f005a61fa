//! Why the daemon could not start, or could not take up a configuration.

use std::io;

use ecnctl_bgp::SpeakerError;
use ecnctl_loader::config::ConfigError;

/// Why the daemon could not start, or could not take up a configuration.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The node could not be read or changed, or its configuration was refused.
    #[error(transparent)]
    Loader(#[from] ecnctl_loader::Error),
    /// `[bgp]` could not be put in force.
    #[error(transparent)]
    Speaker(#[from] SpeakerError),
    /// `[reflect]` or `[probe]` could not be put in force.
    #[error(transparent)]
    Probe(#[from] ecnctl_probe::Error),
    /// A socket or a signal could not be set up.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Only one runs in a network namespace.
    #[error("another `ecnctl serve` is running in this network namespace")]
    AlreadyRunning,
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Loader(error.into())
    }
}

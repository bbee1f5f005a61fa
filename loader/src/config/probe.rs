//! `[probe]`: the hosts that `serve` probes.

use ecnctl_probe::sender::Options;
use ecnctl_probe::{Target, stamp};
use serde::{Deserialize, Serialize};

use super::{Time, is_default};

/// The paths that `serve` watches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Probe {
    /// Each runs a STAMP reflector.
    pub hosts: Vec<Target>,
    /// From the start of one probe of a host to the start of the next.
    #[serde(default, skip_serializing_if = "is_default")]
    pub interval: Option<Time>,
    /// For the hosts that name none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub port: Option<u16>,
    /// Of every packet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dscp: Option<u8>,
    /// Bytes of UDP payload.
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: Option<u16>,
}

impl Probe {
    /// A minute by default.
    pub fn interval(&self) -> Time {
        self.interval.unwrap_or(Time::from_secs(60))
    }

    /// STAMP's by default.
    pub fn port(&self) -> u16 {
        self.port.unwrap_or(stamp::PORT)
    }

    /// As `ecnctl probe` with these flags.
    pub fn options(&self) -> Options {
        Options {
            dscp: self.dscp.unwrap_or(Options::DEFAULT.dscp),
            size: self.size.unwrap_or(Options::DEFAULT.size),
            ..Options::DEFAULT
        }
    }
}

//! A node's configuration: what the file, the flags and the kernel's stored copy all describe.
//!
//! Fields hold only what the user wrote, so that `show` prints it back. Methods of the same name
//! give the value in effect, defaults included.

mod address;
mod edit;
mod error;
mod file;
mod interface;
mod keyword;
pub mod limits;
mod link;
mod mpls;
mod pattern;
mod pcn;
mod print;
mod probe;
mod queue;
mod quoting;
mod setting;
mod spelling;
#[cfg(test)]
mod tests;
mod trill;
mod tunnels;
mod units;
mod validate;
mod value;
mod via;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use ecnctl_rules::RuleConfig;
use ecnctl_rules::bgp::BgpConfig;
use serde::{Deserialize, Serialize};

pub use address::{Label, Mac, Nickname, TrafficClass, Vlan, VlanRange};
pub use error::{ConfigError, Key};
pub use file::Source;
pub use interface::{Aqm, Hook, Interface, NoFlagsWord, Queue, Share, TrillRole};
pub use link::{Framing, LinkPreset};
pub use mpls::{Class, LabelAction, LabelEntry, Mpls, NextHop, Pop, Push, PushSource, Scheme};
pub(crate) use pattern::is_pattern;
pub use pcn::{ExcessMeter, Pcn, PcnClass, PcnMeters, ThresholdMeter};
pub use probe::Probe;
pub use queue::{AqmSettings, DualPi2, Red};
#[doc(hidden)]
pub use quoting::abridged;
pub use quoting::printable;
pub use setting::{Need, Setting, Settings};
pub use trill::{Route, Tree, Trill};
pub use tunnels::Tunnels;
pub use units::{Depth, Rate, Size, StepThresh, Time};
pub(crate) use validate::is_interface_name;
pub use via::Via;
pub(crate) use via::is_link_local;

/// Where `attach`, `apply` and `serve` look when no file is named.
pub const DEFAULT_PATH: &str = "/etc/ecnctl/ecnctl.toml";

/// Everything that ecnctl does in one network namespace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    /// `[interfaces.NAME]`. A name with `*` or `?` is a pattern.
    #[serde(skip_serializing_if = "is_default")]
    pub interfaces: BTreeMap<String, Interface>,
    /// `[trill]`.
    #[serde(skip_serializing_if = "is_default")]
    pub trill: Trill,
    /// `[mpls]`.
    #[serde(skip_serializing_if = "is_default")]
    pub mpls: Mpls,
    /// Where SRv6 and GTP-U end.
    #[serde(skip_serializing_if = "is_default")]
    pub tunnels: Tunnels,
    /// `[pcn]`.
    #[serde(skip_serializing_if = "is_default")]
    pub pcn: Pcn,
    /// `[log]`.
    #[serde(skip_serializing_if = "is_default")]
    pub log: Log,
    /// `[[rules]]`: the local FlowSpec rules.
    #[serde(skip_serializing_if = "is_default")]
    pub rules: Vec<RuleConfig>,
    /// `[flowspec]`.
    #[serde(skip_serializing_if = "is_default")]
    pub flowspec: ecnctl_rules::Settings,
    /// `[bgp]`, which `serve` reads.
    #[serde(skip_serializing_if = "is_default")]
    pub bgp: Option<BgpConfig>,
    /// `[metrics]`, which `serve` reads.
    #[serde(skip_serializing_if = "is_default")]
    pub metrics: Option<Metrics>,
    /// The STAMP reflector of `serve`.
    #[serde(skip_serializing_if = "is_default")]
    pub reflect: Option<ecnctl_probe::reflector::Settings>,
    /// The hosts that `serve` probes.
    #[serde(skip_serializing_if = "is_default")]
    pub probe: Option<Probe>,
}

impl Config {
    /// Whether ecnctl carries marks across the kernel's own label switching.
    pub fn mpls_companion(&self) -> bool {
        let has_classes = !self.mpls.classes.is_empty() || !self.pcn.mpls_classes.is_empty();
        let switches_labels = !self.mpls.push.is_empty() || !self.mpls.labels.is_empty();
        self.mpls
            .companion
            .unwrap_or(has_classes && !switches_labels)
    }

    /// Whether labels that expire in the kernel's label switching are answered.
    pub(crate) fn answers_for_kernel(&self) -> bool {
        self.mpls.time_exceeded.unwrap_or(self.mpls_companion())
    }

    /// Whether the node may send ICMP errors about packets that arrive under labels.
    pub(crate) fn answers_labels(&self) -> bool {
        self.answers_for_kernel() || self.mpls_companion() || !self.mpls.labels.is_empty()
    }

    /// Whether frames leave by this interface with headers that ecnctl has added.
    pub fn encapsulates_on(&self, name: &str) -> bool {
        let is_trunk = |port: &Interface| port.trill == Some(TrillRole::Trunk);
        self.interfaces.get(name).is_some_and(is_trunk)
            || self.mpls.push.iter().any(|push| push.dev == name)
            || (self.mpls.push.iter().any(|push| push.dev.is_empty())
                && self.takes_routed_labels(name))
    }

    /// The interfaces whose checksums the kernel must finish itself.
    pub(crate) fn software_checksums(&self) -> impl Iterator<Item = &str> {
        (self.interfaces.iter())
            .filter(|(name, port)| self.encapsulates_on(name) && !port.checksum_offload())
            .map(|(name, _)| name.as_str())
    }

    /// The interfaces that have the given TRILL role, by name.
    pub fn trill_ports(&self, role: TrillRole) -> impl Iterator<Item = (&str, &Interface)> {
        self.interfaces
            .iter()
            .filter(move |(_, interface)| interface.trill == Some(role))
            .map(|(name, interface)| (name.as_str(), interface))
    }

    /// The distribution tree in effect. A node with `locators` or with one trunk needs none
    /// configured: it floods out of every trunk, with itself as the root.
    pub fn trill_tree(&self) -> Option<Tree> {
        if let Some(tree) = &self.trill.tree {
            return Some(tree.clone());
        }
        let trunks = self.trill_ports(TrillRole::Trunk);
        let devs: Vec<String> = trunks.map(|(name, _)| name.to_owned()).collect();
        let root = self.trill.nickname?;
        (devs.len() == 1 || (self.trill.locators.is_some() && !devs.is_empty()))
            .then_some(Tree { root, devs })
    }
}

/// `[log]`: the events that the specifications say should be logged.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Log {
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub enabled: Option<bool>,
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub rate: Option<u32>,
}

impl Log {
    /// Whether events are logged. They are by default.
    pub fn enabled(&self) -> bool {
        self.enabled.unwrap_or(true)
    }

    /// Events a second, for the whole node.
    pub fn rate(&self) -> u32 {
        self.rate.unwrap_or(10)
    }
}

/// `[metrics]`: the Prometheus endpoint of `serve`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Metrics {
    /// See the method of this name.
    #[serde(skip_serializing_if = "is_default")]
    pub listen: Option<SocketAddr>,
}

impl Metrics {
    /// Where the metrics are served. By default, on loopback only.
    pub fn listen(&self) -> SocketAddr {
        self.listen.unwrap_or((Ipv4Addr::LOCALHOST, 9600).into())
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

//! The records in the store. Their JSON is part of the state's format.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ecnctl_common::tables::Slot;
use serde::{Deserialize, Serialize};

use crate::config::{Config, Interface, Mac, is_interface_name, is_pattern};
use crate::error::Result;
use crate::kernel::link::GsoLimits;
use crate::netns::Netns;

/// Everything that the tables are compiled from.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Installed {
    /// Without its rules, which have a record of their own, and with its patterns resolved.
    pub config: Config,
    /// The tables that are no one interface's settings: patterns, and exclusions from them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub patterns: BTreeMap<String, Interface>,
    /// The interfaces that have their settings from a pattern.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub matched: BTreeSet<String>,
    /// By name. An interface that has gone has none, and `lo` may have one without being configured.
    pub bindings: BTreeMap<String, Binding>,
    #[serde(default)]
    pub addressing: Addressing,
}

/// The addresses that the programs need, as they were last found.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Addressing {
    /// By interface index, like the next.
    pub ports: BTreeMap<u32, PortAddresses>,
    /// The next hops that have answered.
    pub neighbours: BTreeMap<u32, BTreeMap<IpAddr, Mac>>,
    /// By label, what may arrive for those of the kernel's routes that lead onto a narrow link.
    #[serde(default)]
    pub narrow_labels: BTreeMap<u32, u32>,
}

impl Addressing {
    pub fn neighbour(&self, ifindex: u32, address: IpAddr) -> Option<Mac> {
        self.neighbours.get(&ifindex)?.get(&address).copied()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PortAddresses {
    /// The sources of ICMP errors.
    pub ipv4: Option<IpAddr>,
    pub ipv6: Option<IpAddr>,
    /// The node has an address on a port that forwards all that arrives.
    pub is_station: bool,
}

/// The facts about an interface when it was last configured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Binding {
    pub ifindex: u32,
    pub slot: Slot,
    pub mac: [u8; 6],
    pub mtu: u32,
    /// Only where the queue depends on it.
    pub speed: Option<u64>,
    /// The speed counts frames alone, without Ethernet's preamble, checksum and gap.
    #[serde(default)]
    pub speed_is_net: bool,
    /// The index of the shaped queue's device; zero without one.
    pub ifb: u32,
    /// The index of the ifb under its queues.
    #[serde(default)]
    pub base: u32,
    /// What the qdiscs of a state version 1 queue had dropped, by queue, when they were replaced.
    #[serde(default)]
    pub earlier_overflow: [u64; 2],
    /// Its packets have no Ethernet header, and `mac` is zero.
    #[serde(default)]
    pub is_raw_ip: bool,
    /// The slot and the device of the queue for what arrives.
    #[serde(default)]
    pub download: Option<(Slot, u32)>,
}

impl Binding {
    /// Of the queue for what arrives, as if that were an interface of its own.
    pub fn download(&self) -> Option<Self> {
        let (slot, ifb) = self.download?;
        Some(Self {
            slot,
            ifb,
            download: None,
            earlier_overflow: [0; 2],
            ..*self
        })
    }

    /// Itself, and then [`Binding::download`].
    pub fn queues(&self) -> impl Iterator<Item = Self> + use<> {
        [*self].into_iter().chain(self.download())
    }
}

/// What `detach` must put back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Undo {
    pub added_clsact: bool,
    pub set_promiscuous: bool,
    pub set_all_multicast: bool,
    pub gso: Option<GsoLimits>,
    /// A bit for each that was turned off.
    #[serde(default)]
    pub checksum_offloads: u8,
    /// GRO was turned on.
    #[serde(default)]
    pub set_gro: bool,
}

impl Installed {
    /// `config` as it applies to the interfaces that are here now, with none bound yet.
    pub fn resolve(config: &Config, netns: &Netns) -> Self {
        let interfaces = netns.tables_of(config);
        let (patterns, own): (BTreeMap<_, _>, BTreeMap<_, _>) =
            (config.interfaces.clone().into_iter())
                .partition(|(name, interface)| is_pattern(name) || interface.exclude());
        let matched = interfaces.keys().filter(|name| !own.contains_key(*name));
        Self {
            patterns,
            matched: matched.cloned().collect(),
            config: Config {
                interfaces,
                rules: Vec::new(),
                ..config.clone()
            },
            ..Self::default()
        }
    }

    /// The configuration as it was given, less its rules.
    pub fn declared(&self) -> Config {
        let mut config = self.config.clone();
        (config.interfaces).retain(|name, _| !self.matched.contains(name));
        config.interfaces.extend(self.patterns.clone());
        config
    }

    /// The first way in which `wanted` differs, with the interface if the cause lies in one.
    pub fn difference<'a>(&'a self, wanted: &'a Self) -> (Option<&'a str>, String) {
        let mut names = self.bindings.keys().chain(wanted.bindings.keys());
        let name = names.find(|name| self.bindings.get(*name) != wanted.bindings.get(*name));
        let is_as_declared = self.declared() == wanted.declared();
        if name.is_none() && is_as_declared && self.matched == wanted.matched {
            let (old, new) = (&self.addressing, &wanted.addressing);
            let because = if old.ports != new.ports {
                "the node's addresses have changed"
            } else if old.neighbours != new.neighbours {
                "a next hop's MAC address has changed"
            } else {
                "the kernel's MPLS routes onto a narrow link have changed"
            };
            return (None, format!("{because} since it was configured"));
        }
        let Some(name) = name.filter(|_| is_as_declared) else {
            return (None, "the configuration differs".to_owned());
        };
        let what = match (self.bindings.get(name), wanted.bindings.get(name)) {
            (Some(old), Some(new)) if old.ifindex == new.ifindex => match new {
                _ if old.mtu != new.mtu => "its MTU has changed",
                _ if old.mac != new.mac => "its address has changed",
                _ if old.speed != new.speed => "its speed has changed",
                _ => "its queue's device has changed",
            },
            (_, Some(_)) => "it has been made anew or has appeared",
            (_, None) => "it has gone",
        };
        (Some(name), format!("{what} since it was configured"))
    }

    /// The attachment stays with an interface that is renamed, so its name follows. Returns whether
    /// any has been.
    pub fn follow_renames(&mut self, netns: &Netns) -> Result<bool> {
        let mut renames: BTreeMap<String, String> = BTreeMap::new();
        for (name, binding) in &self.bindings {
            if let Some(link) = netns.link(binding.ifindex)
                && link.name != *name
                && is_interface_name(&link.name)
                // Another device may have come with the same index.
                && (link.mac.unwrap_or_default() == binding.mac || !netns.our_programs(link)?.is_empty())
            {
                renames.insert(name.clone(), link.name.clone());
            }
        }
        // A name that is configured already keeps its own settings.
        let sources: Vec<String> = renames.keys().cloned().collect();
        renames.retain(|_, new| !self.config.interfaces.contains_key(new) || sources.contains(new));
        if renames.is_empty() {
            return Ok(false);
        }
        let renamed = |name: String| renames.get(&name).cloned().unwrap_or(name);
        self.bindings = std::mem::take(&mut self.bindings)
            .into_iter()
            .map(|(name, binding)| (renamed(name), binding))
            .collect();

        let Config {
            interfaces,
            trill,
            mpls,
            ..
        } = &mut self.config;
        *interfaces = std::mem::take(interfaces)
            .into_iter()
            .map(|(name, interface)| (renamed(name), interface))
            .collect();
        let references = (trill.routes.iter_mut().map(|route| &mut route.dev))
            .chain(trill.tree.iter_mut().flat_map(|tree| &mut tree.devs))
            .chain(
                mpls.push
                    .iter_mut()
                    .flat_map(|push| push.from.iter_mut().chain([&mut push.dev])),
            )
            .chain(mpls.labels.iter_mut().flat_map(|entry| &mut entry.dev));
        // What a pattern matches is a matter of its name, so that is not followed.
        for name in references.filter(|name| !self.matched.contains(*name)) {
            *name = renamed(std::mem::take(name));
        }
        self.matched = std::mem::take(&mut self.matched)
            .into_iter()
            .map(renamed)
            .collect();
        Ok(true)
    }
}

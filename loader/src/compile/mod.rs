//! Turns a configuration into the tables that the programs read. Nothing here touches the kernel.

mod mpls;
mod port;
mod queue;
mod trill;
mod tunnels;

use std::net::{IpAddr, Ipv4Addr};

use ecnctl_common::address::Address;
use ecnctl_common::index::Index;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Lsp, MAX_PORTS, Port, PushKey, Route, Slot, Tables};

pub use mpls::label_table;
pub use port::{download_port, port};
pub use queue::{QueueLink, longest_queued_frame, queue_rate};

use crate::config::{Config, ConfigError, Interface, Mac, Queue, Via};
use crate::state::Installed;

/// The key of a longest-prefix map.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Prefix {
    pub bits: u32,
    pub key: PushKey,
}

pub struct Compiled {
    pub tables: Box<Tables>,
    pub pushes: Vec<(Prefix, Lsp)>,
}

pub fn compile(installed: &Installed, generation: u32) -> Result<Compiled, ConfigError> {
    let config = &installed.config;
    let mut tables: Box<Tables> = bytemuck::allocation::zeroed_box();
    tables.generation = generation;
    if config.log.enabled() {
        tables.log_interval_ns = 1_000_000_000 / u64::from(config.log.rate().max(1));
    }
    let mut slots = Vec::new();
    for (name, binding) in &installed.bindings {
        let interface = settings(config, name);
        let download = download_port(&interface, binding);
        let queues_first = download.is_some() && queues_first(config, &interface);
        for port in download.into_iter().chain([port(&interface, binding)]) {
            tables.ports[usize::from(port.slot)] = Port {
                queues_first: queues_first.into(),
                ..port
            };
        }
        set_addresses(installed, &mut tables.ports[usize::from(binding.slot)]);
        slots.push((binding.ifindex, binding.slot.into()));
    }
    fill(&mut tables.port_index, &slots)?;
    tables.tunnels = tunnels::compile(&config.tunnels);
    trill::compile(installed, &mut tables)?;
    let pushes = mpls::compile(installed, &mut tables)?;
    Ok(Compiled { tables, pushes })
}

/// An interface that is bound without being configured only takes part in MPLS.
pub fn settings(config: &Config, name: &str) -> Interface {
    config.interfaces.get(name).cloned().unwrap_or(Interface {
        queue: Some(Queue::Off),
        ..Interface::default()
    })
}

/// Whether what arrives must meet its queue first, since the data plane may take it elsewhere or
/// must see the queue's marks.
pub fn queues_first(config: &Config, interface: &Interface) -> bool {
    interface.trill.is_some() || features(config, false) & (feature::MPLS | feature::TUNNELS) != 0
}

/// The parts of the programs that a configuration needs.
pub fn features(config: &Config, has_peer_rules: bool) -> u32 {
    let any = |test: fn(&Interface) -> bool| config.interfaces.values().any(test);
    [
        (feature::TRILL, any(|interface| interface.trill.is_some())),
        (
            feature::SHAPED,
            any(|interface| {
                interface.queue() == Queue::Shaped || interface.download_rate.is_some()
            }),
        ),
        (
            feature::VIRTUAL,
            any(|interface| interface.queue() == Queue::Virtual),
        ),
        (
            feature::DOWNLOAD,
            any(|interface| interface.download_rate.is_some()),
        ),
        (
            feature::MPLS,
            config.mpls != Default::default() || !config.pcn.mpls_classes.is_empty(),
        ),
        // Ready before a peer's first rule, so that a rule that is listed is in force.
        (
            feature::RULES,
            has_peer_rules || config.bgp.is_some() || !config.rules.is_empty(),
        ),
        (feature::TUNNELS, config.tunnels != Default::default()),
        (feature::NEIGHBOURS, config.neighbours().next().is_some()),
        (feature::ROUTES, config.follows_routes()),
        (feature::PCN, config.pcn != Default::default()),
    ]
    .into_iter()
    .filter(|(_, is_used)| *is_used)
    .fold(0, |all, (feature, _)| all | feature)
}

fn set_addresses(installed: &Installed, port: &mut Port) {
    /// RFC 7600: the source of errors from a node that has no IPv4 address.
    const DUMMY: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 0, 8));
    let addresses = installed.addressing.ports.get(&port.ifindex);
    let addresses = addresses.copied().unwrap_or_default();
    port.ipv4 = addresses.ipv4.unwrap_or(DUMMY).into();
    // A label switch without IPv6 answers from its IPv4 address, mapped.
    port.ipv6 = addresses.ipv6.map_or(port.ipv4, Address::from);
    port.has_address = addresses.is_station.into();
}

fn fill<const N: usize>(index: &mut Index<N>, entries: &[(u32, u32)]) -> Result<(), ConfigError> {
    if index.fill(entries) {
        Ok(())
    } else {
        Err(ConfigError::new(
            "these entries do not fit the kernel's tables",
        ))
    }
}

fn slot_of(installed: &Installed, dev: &str) -> Option<Slot> {
    installed.bindings.get(dev).map(|binding| binding.slot)
}

/// An interface that has gone gets a slot that no port has, so its packets are counted as dropped.
fn route(installed: &Installed, dev: &str, via: Via) -> Route {
    let slot = match dev {
        "" => Route::BY_KERNEL,
        _ => slot_of(installed, dev).unwrap_or(MAX_PORTS as Slot),
    };
    let mac = match via {
        Via::Mac(mac) => Some(mac),
        Via::Ip(address) => (installed.bindings.get(dev))
            .and_then(|binding| installed.addressing.neighbour(binding.ifindex, address)),
    };
    Route {
        via: ecnctl_common::mac::Mac::new(mac.unwrap_or(Mac([0; 6])).0),
        neighbour: via.ip().map(Address::from).unwrap_or_default(),
        slot,
        nickname_mask: 0,
        seed: if dev.is_empty() { seed(installed) } else { 0 },
    }
}

/// The node's own, and the same after most changes, so that its flows keep their paths.
fn seed(installed: &Installed) -> u32 {
    let ports = (installed.bindings.values()).filter(|binding| binding.mac != [0; 6]);
    let oldest = ports.min_by_key(|binding| binding.ifindex);
    match installed.config.trill.nickname {
        Some(nickname) => crc32fast::hash(&nickname.get().to_le_bytes()),
        None => oldest.map_or(0, |binding| crc32fast::hash(&binding.mac)),
    }
}

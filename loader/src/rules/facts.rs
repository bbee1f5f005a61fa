//! Finds out what the rules must know of the node.

use std::net::IpAddr;

use ecnctl_common::rules::facts::Vlans;
use ecnctl_rules::bgp::BgpConfig;
use ecnctl_rules::{NodeFacts, UpperDevice};
use netlink_packet_route::link::InfoKind;

use crate::config::Config;
use crate::error::{Doing, Result};
use crate::kernel::address;
use crate::kernel::link::Link;
use crate::netns::Netns;

/// The part that peers' rules need, in order to spare the sessions.
pub fn of_sessions(bgp: &BgpConfig, netns: &Netns) -> Result<NodeFacts> {
    let mut addresses = own_addresses(netns)?;
    addresses.retain(|own| !matches!(own, IpAddr::V6(own) if own.is_unicast_link_local()));
    Ok(NodeFacts {
        sessions: bgp.sessions().collect(),
        addresses,
        ..NodeFacts::default()
    })
}

/// Sorted.
pub fn own_addresses(netns: &Netns) -> Result<Vec<IpAddr>> {
    let listed = address::list(&netns.netlink).doing("list the addresses")?;
    let mut addresses: Vec<IpAddr> = listed.iter().map(|own| own.network.addr()).collect();
    addresses.sort();
    addresses.dedup();
    Ok(addresses)
}

/// The part that redirect and Fast CNP need, in order to tell which frames the node takes.
pub fn upper_devices(config: &Config, netns: &Netns) -> Vec<UpperDevice> {
    let mut found = Vec::new();
    let tables = netns.tables_of(config);
    for port in tables.keys().filter_map(|name| netns.named(name)) {
        climb(netns, port, [0; 2], &mut |vlans, mac| {
            found.push(UpperDevice {
                ifindex: port.index,
                vlans,
                mac,
            });
        });
    }
    found
}

/// Reports the devices above `link`, which gets the frames that have these tags.
fn climb(
    netns: &Netns,
    link: &Link,
    vlans: Vlans,
    report: &mut impl FnMut(Vlans, Option<[u8; 6]>),
) {
    if let Some(master) = link.master.and_then(|index| netns.link(index)) {
        match &master.kind {
            Some(InfoKind::Vrf) => {}
            Some(InfoKind::Bond) => climb(netns, master, vlans, report),
            Some(kind) if kind.to_string() == "team" => climb(netns, master, vlans, report),
            // A bridge, or a switch such as Open vSwitch.
            _ => report(vlans, None),
        }
    }
    for upper in (netns.links.iter()).filter(|upper| upper.parent == Some(link.index)) {
        let vlans = match (upper.vlan, vlans, &upper.kind) {
            (Some(id), [0, _], _) => [id, 0],
            (Some(id), [outer, 0], _) => [outer, id],
            (None, _, Some(InfoKind::MacVlan | InfoKind::MacVtap)) => vlans,
            _ => continue,
        };
        report(vlans, upper.mac);
        climb(netns, upper, vlans, report);
    }
}

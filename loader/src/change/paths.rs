//! What will go wrong on the TRILL and MPLS paths of a configuration that can be applied.

use std::collections::BTreeSet;

use super::advice::{self, Advice};
use super::{checksums, fabric, label_room};
use crate::config::Config;
use crate::kernel::neighbour;
use crate::netns::Netns;

pub fn advice(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mut advice = label_room::advice(config, netns);
    advice.extend(cut_links(config, netns));
    advice.extend(fabric::advice(config, netns));
    advice.extend(unresolved_hops(config, netns));
    advice.extend(stuck_offloads(config, netns));
    advice.extend(advice::of_interfaces(config, netns));
    advice
}

/// Of the ways to other nodes. An access port without a host is nothing to speak of.
fn cut_links<'a>(config: &'a Config, netns: &'a Netns) -> impl Iterator<Item = Advice> {
    let labels = config.mpls.labels.iter();
    let exits = BTreeSet::from_iter(labels.filter_map(|entry| entry.via.and(entry.dev.as_ref())));
    let routes_labels = config.routed_labels().next().is_some();
    let leads_on = move |name: &String| {
        config.encapsulates_on(name)
            || exits.contains(name)
            || (routes_labels && config.takes_routed_labels(name))
    };
    let links = config
        .interfaces
        .keys()
        .filter_map(|name| netns.named(name));
    let cut = links.filter(move |link| !link.has_carrier && leads_on(&link.name));
    cut.map(|link| Advice {
        interface: link.name.clone(),
        code: "no-carrier",
        message: "it has no carrier, so frames that have no other way are lost".to_owned(),
        fix: match link.is_up {
            true => "check the cable and the far end; traffic returns by itself".to_owned(),
            false => format!("run `ip link set {} up`", link.name),
        },
    })
}

fn unresolved_hops(config: &Config, netns: &Netns) -> Vec<Advice> {
    let hops: BTreeSet<_> = config.neighbours().collect();
    if hops.is_empty() {
        return Vec::new();
    }
    let known = neighbour::table(&netns.netlink).unwrap_or_default();
    let unresolved = hops.into_iter().filter(|&(dev, address)| {
        let entry = netns
            .named(dev)
            .filter(|link| link.has_carrier)
            .and_then(|link| known.get(&(link.index, address)));
        entry.is_some_and(|entry| entry.mac.is_none())
    });
    unresolved
        .map(|(dev, address)| Advice {
            interface: dev.to_owned(),
            code: "next-hop-unresolved",
            message: format!(
                "the next hop {address} does not answer, so what is sent to it is lost"
            ),
            fix: "check that it is up, and that both ends have an address on this link".to_owned(),
        })
        .collect()
}

fn stuck_offloads<'a>(config: &'a Config, netns: &'a Netns) -> impl Iterator<Item = Advice> {
    let links = config
        .software_checksums()
        .filter_map(|name| netns.named(name));
    links
        .filter(|link| checksums::finisher(netns, link).is_none())
        .map(|link| Advice {
            interface: link.name.clone(),
            code: "checksum-offload",
            message: "its checksum offload cannot be turned off, and some NICs corrupt \
                      encapsulated TCP and UDP"
                .to_owned(),
            fix: "run `ethtool -K NIC tx off` on the NIC under it, and set checksum-offload = true here"
                .to_owned(),
        })
}

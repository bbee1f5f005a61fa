//! What will go wrong on the TRILL and MPLS paths of a configuration that can be applied.

use std::collections::BTreeSet;

use super::bind::Advice;
use super::{checksums, label_room};
use crate::config::Config;
use crate::kernel::neighbour;
use crate::netns::Netns;

pub fn advice(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mut advice = label_room::advice(config, netns);
    advice.extend(unresolved_hops(config, netns));
    advice.extend(stuck_offloads(config, netns));
    advice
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

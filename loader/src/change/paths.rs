//! What will go wrong on the TRILL and MPLS paths of a configuration that can be applied.

use std::collections::{BTreeMap, BTreeSet};

use super::bind::Advice;
use super::checksums;
use crate::config::{Config, LabelAction};
use crate::kernel::neighbour;
use crate::netns::Netns;

/// What hosts send, on all but jumbo networks.
const ETHERNET_MTU: u32 = 1500;

pub fn advice(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mut advice = narrow_links(config, netns);
    advice.extend(unresolved_hops(config, netns));
    advice.extend(stuck_offloads(config, netns));
    advice
}

/// Where the packets that come in will not fit under the labels that they leave with.
fn narrow_links(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mtu = |name: &str| netns.named(name).map(|link| link.mtu);
    // Which way a packet comes is not configured. The narrowest way in warns least.
    let arriving = |dev: &str| {
        let others = config.interfaces.keys().filter(|name| *name != dev);
        let narrowest = others.filter_map(|name| mtu(name)).min();
        narrowest.unwrap_or(ETHERNET_MTU)
    };
    // For each interface, the most labels that a push writes there, and that a swap adds.
    let mut growth: BTreeMap<&str, [Option<u32>; 2]> = BTreeMap::new();
    for push in config.mpls.push.iter().filter(|push| push.prefix.is_some()) {
        let [pushed, _] = growth.entry(&push.dev).or_default();
        *pushed = Some(push.labels.len() as u32 + 2 * u32::from(push.entropy())).max(*pushed);
    }
    for entry in &config.mpls.labels {
        if let Ok(LabelAction::Swap { push, next_hop, .. }) = entry.action() {
            let [_, added] = growth.entry(next_hop.dev).or_default();
            *added = Some(push.len() as u32).max(*added);
        }
    }
    let narrow = |(dev, [pushed, added]): (&str, [Option<u32>; 2])| {
        let arriving = arriving(dev);
        let for_push = pushed.map(|labels| arriving + 4 * labels);
        // A core with room to spare is taken to carry full-size packets under one label.
        let labelled = arriving.min(ETHERNET_MTU + 4);
        let for_swap = added.map(|labels| arriving.max(labelled + 4 * labels));
        let (has, need) = (mtu(dev)?, for_push.max(for_swap)?);
        (has < need).then(|| Advice {
            interface: dev.to_owned(),
            code: "mtu-too-small",
            message: format!(
                "its MTU is {has}, and full-size packets need {need} with their labels, \
                 so they will be fragmented or answered with ICMP"
            ),
            fix: format!("set its MTU to {need}, then apply again"),
        })
    };
    growth.into_iter().filter_map(narrow).collect()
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

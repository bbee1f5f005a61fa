//! Whether the packets that come in will fit under the labels that they leave with.

use std::collections::{BTreeMap, BTreeSet};

use ecnctl_common::tables::MAX_NARROW_LABELS;

use super::advice::{Advice, ETHERNET_MTU, label_exits};
use crate::config::{Config, LabelAction};
use crate::error::{Doing, Result};
use crate::kernel::link::Link;
use crate::kernel::mpls_route::{self, LabelHop};
use crate::netns::Netns;

/// Tells the MTU that a way out needs. It holds the two narrowest interfaces.
struct Needs<'a>(BTreeMap<&'a str, u32>);

impl<'a> Needs<'a> {
    fn new(config: &'a Config, netns: &Netns) -> Self {
        let pushes = config.mpls.push.iter().filter(|push| push.prefix.is_some());
        let uplinks: BTreeSet<&str> = pushes.map(|push| push.dev.as_str()).collect();
        // An uplink's MTU has room for labels. Taken for a way in, each would ask more of the other.
        let mut mtus: Vec<(u32, &str)> = (config.interfaces.keys().map(String::as_str))
            .filter(|name| !uplinks.contains(name))
            .filter_map(|name| Some((netns.named(name)?.mtu, name)))
            .collect();
        mtus.sort_unstable();
        Self(
            mtus.into_iter()
                .take(2)
                .map(|(mtu, name)| (name, mtu))
                .collect(),
        )
    }

    /// Which way a packet comes is not configured. The narrowest way in warns least.
    fn arriving(&self, dev: &str) -> u32 {
        let others = self.0.iter().filter(|(name, _)| **name != dev);
        others.map(|(_, mtu)| *mtu).min().unwrap_or(ETHERNET_MTU)
    }

    fn of_push(&self, dev: &str, labels: u32) -> u32 {
        self.arriving(dev) + 4 * labels
    }

    /// A core with room to spare is taken to carry full-size packets under one label.
    fn of_switch(&self, dev: &str, new_labels: u32) -> u32 {
        let arriving = self.arriving(dev);
        let leaving = (arriving.min(ETHERNET_MTU + 4) + 4 * new_labels).saturating_sub(4);
        if new_labels == 0 {
            leaving
        } else {
            leaving.max(arriving)
        }
    }
}

/// The kernel's routes onto links that are too narrow for them, with the MTU that each needs.
fn narrow_hops<'a>(config: &Config, netns: &'a Netns) -> Result<Vec<(LabelHop, &'a Link, u32)>> {
    if !config.mpls_companion() {
        return Ok(Vec::new());
    }
    let needs = Needs::new(config, netns);
    let hops = mpls_route::label_hops(&netns.netlink).doing("list the MPLS routes")?;
    let narrow = |hop: LabelHop| {
        let link = netns.link(hop.ifindex)?;
        let need = needs.of_switch(&link.name, hop.new_labels);
        (link.mtu < need).then_some((hop, link, need))
    };
    Ok(hops.into_iter().filter_map(narrow).collect())
}

/// For each such label, how many bytes of labels and payload may arrive. Other routes are not
/// copied, so that on a sound network nothing can go stale.
pub fn narrow_labels(config: &Config, netns: &Netns) -> Result<BTreeMap<u32, u32>> {
    let mut rooms = BTreeMap::new();
    for (hop, link, _) in narrow_hops(config, netns)? {
        let room = (link.mtu + 4).saturating_sub(4 * hop.new_labels);
        let least = rooms.entry(hop.label).or_insert(room);
        *least = room.min(*least);
    }
    // Explicit null has no route of the operator's, and zero can be no key of the programs' index.
    rooms.remove(&0);
    Ok(rooms.into_iter().take(MAX_NARROW_LABELS).collect())
}

pub fn advice(config: &Config, netns: &Netns) -> Vec<Advice> {
    let needs = Needs::new(config, netns);
    let pushes = config.mpls.push.iter().filter(|push| push.prefix.is_some());
    let pushes = pushes.map(|push| {
        let labels = push.labels.len() as u32 + 2 * u32::from(push.entropy());
        (push.dev.as_str(), needs.of_push(&push.dev, labels))
    });
    let switches = config.mpls.labels.iter().filter_map(|entry| {
        let (hop, new_labels) = match entry.action().ok()? {
            LabelAction::Swap { push, next_hop, .. } => (next_hop, push.len() as u32 + 1),
            LabelAction::PopIp(hop) | LabelAction::PopLabel(hop) => (hop?, 0),
            LabelAction::PopEthernet { .. } => return None,
        };
        Some((hop.dev, hop.via, new_labels))
    });
    let switches = BTreeSet::from_iter(switches).into_iter();
    let switches = switches.flat_map(|(dev, via, new_labels)| {
        let (exits, needs) = (label_exits(config, netns, dev, via).into_iter(), &needs);
        exits.map(move |dev| (dev, needs.of_switch(dev, new_labels)))
    });
    let kernels = narrow_hops(config, netns).unwrap_or_default().into_iter();
    let kernels = kernels.map(|(_, link, need)| (link.name.as_str(), need));

    let mut greatest: BTreeMap<&str, u32> = BTreeMap::new();
    for (dev, need) in pushes.chain(switches).chain(kernels) {
        let greatest = greatest.entry(dev).or_default();
        *greatest = need.max(*greatest);
    }
    let narrow = |(dev, need): (&str, u32)| {
        let has = netns.named(dev)?.mtu;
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
    greatest.into_iter().filter_map(narrow).collect()
}

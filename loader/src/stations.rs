//! Listing and forgetting the addresses that an RBridge has learned.

use std::collections::HashMap;

use ecnctl_common::link::LinkWatch;
use ecnctl_common::state::{Station as Learned, StationKey};
use ecnctl_common::tables::Port;
use serde::Serialize;

use crate::compile;
use crate::config::{Mac, Nickname, Vlan};
use crate::error::Result;
use crate::kernel::link::Link;
use crate::kernel::lock::Lock;
use crate::kernel::now_ns;
use crate::node::Node;
use crate::state;

/// An end station, behind one of our ports or behind another RBridge.
#[derive(Debug, Serialize)]
pub struct Station {
    pub mac: Mac,
    pub vlan: u16,
    pub interface: Option<String>,
    /// Written as the keys of `nicknames` in `stats` are.
    pub nickname: Option<String>,
    /// Whole seconds since its last frame.
    pub age_s: u64,
}

/// A station must meet all that is given.
pub struct Filter<'a> {
    pub interface: Option<&'a str>,
    pub vlan: Option<Vlan>,
    pub nickname: Option<Nickname>,
    pub mac: Option<Mac>,
}

/// By VLAN, and then by address.
pub fn list(filter: &Filter) -> Result<Vec<Station>> {
    let found = find(&Node::open()?, filter)?.into_iter();
    let mut stations: Vec<Station> = found.filter_map(|(_, station)| station).collect();
    stations.sort_unstable_by_key(|station| (station.vlan, station.mac));
    Ok(stations)
}

/// Returns how many stations [`list`] would have shown.
pub fn flush(filter: &Filter) -> Result<usize> {
    // A takeover must not copy what is being removed.
    let _lock = Lock::for_change()?;
    let node = Node::read()?;
    let (found, map) = (find(&node, filter)?, node.state.view(state::STATIONS)?);
    found.iter().try_for_each(|(key, _)| map.remove(key))?;
    Ok(found
        .iter()
        .filter(|(_, station)| station.is_some())
        .count())
}

/// The entries that meet the filter. One that the programs no longer go by has no station, but
/// must be flushed too: a change of the configuration could bring it back.
fn find(node: &Node, filter: &Filter) -> Result<Vec<(StationKey, Option<Station>)>> {
    node.check_attached(filter.interface)?;
    let config = &node.installed.config;
    let ports: HashMap<u32, (&str, Port)> = (node.installed.bindings.iter())
        .filter(|(_, binding)| node.netns.link(binding.ifindex).is_some())
        .map(|(name, binding)| {
            let port = compile::port(&compile::settings(config, name), binding);
            (binding.ifindex, (name.as_str(), port))
        })
        .collect();
    let entries = (node.state.view(state::STATIONS)?).entries::<StationKey, Learned>()?;
    let (now_ns, ageing_ns) = (now_ns(), config.trill.ageing().nanos());

    let (carrier_since, mut routed) = (carrier_since(node)?, HashMap::new());

    let found = entries.into_iter().filter_map(|(key, learned)| {
        let ((mac, vlan), port) = (key.parts(), ports.get(&learned.ifindex));
        let name = port.map(|(name, _)| *name);
        let is_wanted = filter.interface.is_none_or(|only| name == Some(only))
            && filter.vlan.is_none_or(|only| only.get() == vlan)
            && (filter.nickname).is_none_or(|only| u32::from(only.get()) == learned.nickname)
            && filter.mac.is_none_or(|only| only.0 == mac);
        let age_ns = now_ns.saturating_sub(learned.seen_ns);
        let is_remote = learned.ifindex == 0;
        let is_reached = match is_remote {
            true => *routed
                .entry(learned.nickname)
                .or_insert_with(|| node.has_route_to(learned.nickname as u16)),
            false => carrier_since
                .get(&learned.ifindex)
                .is_some_and(|&since| since <= learned.seen_ns),
        };
        let is_local = port.is_some_and(|(_, it)| it.role == Port::ACCESS && it.carries(vlan));
        let station = || Station {
            mac: Mac(mac),
            vlan,
            interface: name.map(str::to_owned),
            nickname: is_remote.then(|| format!("{:#06x}", learned.nickname)),
            age_s: age_ns / 1_000_000_000,
        };
        is_wanted.then(|| {
            (
                key,
                (age_ns <= ageing_ns && is_reached && (is_remote || is_local)).then(station),
            )
        })
    });
    Ok(found.collect())
}

/// Of each port that has carrier, as the programs would judge it with the next frame.
fn carrier_since(node: &Node) -> Result<HashMap<u32, u64>> {
    let (watches, mut since) = (node.state.view(state::LINKS)?, HashMap::new());
    for binding in node.installed.bindings.values() {
        let watch: LinkWatch = watches.get(&u32::from(binding.slot))?;
        let has_kept_it = |link: &Link| {
            link.has_carrier && (watch.ifindex != link.index || watch.losses == link.carrier_losses)
        };
        if node.netns.link(binding.ifindex).is_some_and(has_kept_it) {
            since.insert(binding.ifindex, watch.lost_ns);
        }
    }
    Ok(since)
}

//! The node's own addresses and its neighbours', as far as the programs need them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::thread;
use std::time::{Duration, Instant};

use super::label_room;
use super::steps::Mode;
use super::work::Work;
use crate::config::{Mac, TrillRole, is_link_local};
use crate::error::{Doing, Result};
use crate::kernel::OUR_PROTOCOL;
use crate::kernel::address::{self, Address};
use crate::kernel::link::Link;
use crate::kernel::neighbour::{self, Neighbour};
use crate::kernel::route;
use crate::netns::Netns;
use crate::state::{Addressing, Installed, PortAddresses};

/// A neighbour that is there answers well within this.
const PATIENCE: Duration = Duration::from_millis(500);
/// What the action of a step starts with, that has the kernel keep a next hop resolved.
pub const RESOLVE: &str = "resolve ";

/// Has the kernel resolve the next hops of `wanted`, and notes in it what has been found.
pub fn find(work: &mut Work<'_>, running: &Installed, wanted: &mut Installed) -> Result<()> {
    let config = &wanted.config;
    let has_circuits = config.mpls.push.iter().any(|push| push.from.is_some());
    let has_hops = config
        .neighbours()
        .chain(running.config.neighbours())
        .count()
        > 0;
    if !(has_hops
        || has_circuits
        || config.answers_labels()
        || config.trill_ports(TrillRole::Access).count() > 0)
    {
        return Ok(());
    }
    // The first release knew of no addresses, and is none the worse until it is replaced.
    if work.steps.mode == Mode::Check
        && work.state.is_from_another_build()
        && running.addressing == Addressing::default()
    {
        return Ok(());
    }
    let own = address::list(&work.netns.netlink).doing("list the addresses")?;
    wanted.addressing.ports = ports(work.netns, &own, &running.addressing, wanted);
    wanted.addressing.narrow_labels = label_room::narrow_labels(&wanted.config, work.netns)?;
    if has_hops {
        wanted.addressing.neighbours = next_hops(work, &own, &running.addressing, wanted)?;
    }
    Ok(())
}

fn ports(
    netns: &Netns,
    own: &[Address],
    running: &Addressing,
    wanted: &Installed,
) -> BTreeMap<u32, PortAddresses> {
    let config = &wanted.config;
    let own: Vec<(&Link, IpAddr)> = (own.iter())
        .filter_map(|own| Some((netns.link(own.ifindex)?, own.network.addr())))
        .filter(|(_, address)| !address.is_loopback() && !is_link_local(*address))
        .collect();
    let mut ports = BTreeMap::new();
    for (name, binding) in &wanted.bindings {
        let ifindex = binding.ifindex;
        let old = running.ports.get(&ifindex).copied().unwrap_or_default();
        // RFC 1812 section 4.3.2.4. The address in use stays while none is better.
        let source = |is_ipv6: bool, in_use: Option<IpAddr>| {
            let candidates = own.iter().filter(|(_, ip)| ip.is_ipv6() == is_ipv6);
            let best = candidates.min_by_key(|(link, address)| {
                (
                    link.index != ifindex,
                    !link.is_loopback,
                    Some(*address) != in_use,
                )
            });
            best.map(|(_, address)| *address)
                .filter(|_| config.answers_labels())
        };
        let takes_all_frames = config
            .trill_ports(TrillRole::Access)
            .any(|(port, _)| port == name)
            || (config.mpls.push.iter()).any(|push| push.from.as_ref() == Some(name));
        let is_on_port = |link: &Link| link.index == ifindex || link.lower() == Some(ifindex);
        let addresses = PortAddresses {
            ipv4: source(false, old.ipv4),
            ipv6: source(true, old.ipv6),
            is_station: takes_all_frames && own.iter().any(|(link, _)| is_on_port(link)),
        };
        if addresses != PortAddresses::default() {
            ports.insert(ifindex, addresses);
        }
    }
    ports
}

fn next_hops(
    work: &mut Work<'_>,
    own: &[Address],
    running: &Addressing,
    wanted: &Installed,
) -> Result<BTreeMap<u32, BTreeMap<IpAddr, Mac>>> {
    let hops: BTreeSet<(u32, IpAddr)> = (wanted.config.neighbours())
        .filter_map(|(dev, address)| Some((wanted.bindings.get(dev)?.ifindex, address)))
        .collect();
    let known = maintain(work, &hops)?;
    let mut found: BTreeMap<u32, BTreeMap<IpAddr, Mac>> = BTreeMap::new();
    for (ifindex, address) in hops {
        let link = work.netns.link(ifindex);
        // What the programs look up for themselves is never stale, and so no reason for a change.
        let is_followed = link.is_some_and(|link| programs_can_look_up(link, own, address));
        let is_cut_off = link.is_some_and(|link| !link.has_carrier);
        let last_known = running.neighbour(ifindex, address);
        let mac = match known.get(&(ifindex, address)) {
            _ if is_followed && work.steps.mode == Mode::Check => last_known,
            // A link that loses carrier loses its neighbours, but they seldom change meanwhile.
            Some(entry) if !is_cut_off || entry.mac.is_some() => entry.mac.map(Mac),
            _ => last_known,
        };
        if let Some(mac) = mac {
            found.entry(ifindex).or_default().insert(address, mac);
        }
    }
    Ok(found)
}

/// Makes `hops` the neighbours that the kernel keeps resolved for us. Returns its table.
fn maintain(
    work: &mut Work<'_>,
    hops: &BTreeSet<(u32, IpAddr)>,
) -> Result<BTreeMap<(u32, IpAddr), Neighbour>> {
    let netns = work.netns;
    let read = || neighbour::table(&netns.netlink).doing("list the neighbours");
    let name = |ifindex| netns.link(ifindex).map_or("", |link| &link.name);
    let mut known = read()?;
    for (&(ifindex, address), entry) in &known {
        if entry.manager == Some(OUR_PROTOCOL) && !hops.contains(&(ifindex, address)) {
            work.steps.take(
                name(ifindex),
                format!("stop resolving {address}"),
                format!("{address} is no longer a next hop"),
                || {
                    netns
                        .netlink
                        .run([neighbour::set_manager(ifindex, address, None)])
                },
            )?;
        }
    }
    let mut asked = Vec::new();
    for &(ifindex, address) in hops {
        let is_kept = known
            .get(&(ifindex, address))
            .is_some_and(Neighbour::is_kept);
        let because = format!("the kernel does not keep the next hop {address} resolved");
        if !is_kept
            && netns.link(ifindex).is_some_and(|link| link.has_carrier)
            && work
                .steps
                .note(Some(name(ifindex)), format!("{RESOLVE}{address}"), because)
        {
            // One hop on a link that cannot ask, as without IPv6, must not hold up the others.
            let request = neighbour::set_manager(ifindex, address, Some(OUR_PROTOCOL));
            if netns.netlink.run([request]).is_ok() {
                asked.push((ifindex, address));
            }
        }
    }
    let deadline = Instant::now() + PATIENCE;
    while Instant::now() < deadline
        && (asked.iter()).any(|hop| known.get(hop).is_none_or(|entry| entry.mac.is_none()))
    {
        thread::sleep(Duration::from_millis(5));
        known = read()?;
    }
    Ok(known)
}

/// The conditions of `bpf_fib_lookup`.
fn programs_can_look_up(link: &Link, own: &[Address], address: IpAddr) -> bool {
    !is_link_local(address)
        && (own.iter()).any(|own| own.ifindex == link.index && own.network.contains(&address))
        && route::forwards(&link.name, address)
}

//! Matching a configuration's names with the interfaces that exist.

use std::collections::{BTreeMap, HashSet};

use ecnctl_common::tables::{MAX_PORTS, Slot};

use super::hooks::Hooks;
use super::shaper;
use crate::compile::settings;
use crate::config::{Config, Key, Queue, TrillRole, limits};
use crate::device;
use crate::error::{Error, Result};
use crate::kernel::filter::Direction;
use crate::kernel::link::Link;
use crate::netns::{Netns, queue_name};
use crate::state::{Binding, Installed};

/// Which interfaces must be attached for a change to be made. The others are passed over if they
/// cannot be. No change demands one that is optional and absent, or that a pattern has found.
#[derive(Clone, Copy)]
pub enum Demand<'a> {
    All,
    /// Those that have other settings in this earlier configuration.
    Changed(&'a Config),
    /// Of those, the ones that are there.
    ChangedAndPresent(&'a Config),
    Nothing,
}

impl Demand<'_> {
    fn covers(self, wanted: &Installed, name: &str, is_present: bool) -> bool {
        let (interface, is_matched) = (
            settings(&wanted.config, name),
            wanted.matched.contains(name),
        );
        let has_changed = |before: &Config| match is_matched {
            true => before.settings_of(name) != Some(&interface),
            false => before.interfaces.get(name) != Some(&interface),
        };
        let is_excused = if is_present {
            is_matched
        } else {
            interface.optional()
        };
        !is_excused
            && match self {
                Self::All => true,
                Self::Changed(before) => has_changed(before),
                Self::ChangedAndPresent(before) => is_present && has_changed(before),
                Self::Nothing => false,
            }
    }
}

/// Fills in the bindings of `wanted`. An interface keeps its slot, and with it its counters.
/// Returns those that are there but cannot be attached, each with the cause.
pub fn bind(
    wanted: &mut Installed,
    running: &Installed,
    netns: &Netns,
    hooks: &BTreeMap<u32, Hooks<'_>>,
    demand: Demand<'_>,
) -> Result<BTreeMap<String, Error>> {
    let config = &wanted.config;
    let mut links: Vec<&Link> = Vec::new();
    for name in config.interfaces.keys() {
        match netns.named(name) {
            Some(link) => links.push(link),
            None if demand.covers(wanted, name, false) => {
                return Err(Error::NoSuchInterface(name.clone()));
            }
            None => {}
        }
    }
    if config.mpls_companion() {
        // The kernel delivers a packet locally by popping its label towards the loopback device.
        links.extend(
            netns
                .links
                .iter()
                .find(|link| link.is_loopback && !config.interfaces.contains_key(&link.name)),
        );
    }

    // By interface, and whether it is the slot of its download queue.
    let kept: BTreeMap<(u32, bool), Slot> = (running.bindings.values())
        .flat_map(|binding| binding.queues().zip([false, true]))
        .map(|(queue, is_download)| ((queue.ifindex, is_download), queue.slot))
        .collect();
    let staying: HashSet<Slot> = (links.iter())
        .flat_map(|link| [false, true].map(|is_download| kept.get(&(link.index, is_download))))
        .flatten()
        .copied()
        .collect();
    // A slot that this change frees is still counting until the change takes effect, so it comes last.
    let in_use: HashSet<Slot> = kept.values().copied().collect();
    let slots = || 0..MAX_PORTS as Slot;
    let mut free = slots()
        .filter(|slot| !in_use.contains(slot))
        .chain(slots().filter(|slot| in_use.contains(slot) && !staying.contains(slot)));

    let (mut access_ports, mut trunks) = (0, 0);
    let mut bind = |link: &Link| {
        let refuse = |cause: &str| Error::Config(Key::interface(&link.name).error(cause));
        let interface = settings(config, &link.name);
        if let Some(cause) = device::refusal(config, &interface, link) {
            return Err(refuse(&cause));
        }
        if let Some(conflict) = (hooks[&link.index].conflict(netns, &interface)?)
            .or_else(|| shaper::conflict(netns, link, &interface))
        {
            return Err(Error::Conflict(conflict));
        }
        let is_access = interface.trill == Some(TrillRole::Access);
        if is_access && access_ports == limits::ACCESS_PORTS {
            return Err(refuse("too many access ports"));
        }
        let is_trunk = interface.trill == Some(TrillRole::Trunk);
        if is_trunk && config.trill.floods_everywhere() && trunks == limits::TREE_DEVS {
            return Err(refuse("too many trunks"));
        }
        let mut slot = |is_download| {
            let slot = kept.get(&(link.index, is_download)).copied();
            slot.or_else(|| free.next())
                .ok_or_else(|| refuse("too many interfaces"))
        };
        let queue_device = |direction| {
            let device = netns.ours(&queue_name(link.index, direction));
            device.map_or(0, |device| device.index)
        };
        let speed = interface
            .follows_speed()
            .then(|| device::speed(&interface, link, netns).ok())
            .flatten();
        let before = (running.bindings.values()).find(|binding| binding.ifindex == link.index);
        let binding = Binding {
            ifindex: link.index,
            slot: slot(false)?,
            mac: link.mac.unwrap_or_default(),
            mtu: link.mtu,
            speed: speed.map(|speed| speed.bits_per_second),
            speed_is_net: speed.is_some_and(|speed| speed.is_net),
            ifb: match interface.queue() {
                Queue::Shaped => queue_device(Direction::Egress),
                _ => 0,
            },
            base: before.map_or(0, |binding| binding.base),
            earlier_overflow: before.map_or([0; 2], |binding| binding.earlier_overflow),
            is_raw_ip: link.mac.is_none(),
            download: match interface.download_rate {
                Some(_) => Some((slot(true)?, queue_device(Direction::Ingress))),
                None => None,
            },
        };
        access_ports += usize::from(is_access);
        trunks += usize::from(is_trunk);
        Ok(binding)
    };

    // Where there is no room for all, a newcomer must not push another out.
    links.sort_by_key(|link| !kept.contains_key(&(link.index, false)));
    let (mut bindings, mut passed_over) = (BTreeMap::new(), BTreeMap::new());
    for link in links {
        match bind(link) {
            Ok(binding) => drop(bindings.insert(link.name.clone(), binding)),
            Err(error) if demand.covers(wanted, &link.name, true) => return Err(error),
            Err(error) => {
                // One that still has programs of ours is left as it is.
                let is_attached = hooks.get(&link.index).is_some_and(Hooks::is_attached);
                let before = running.bindings.get(&link.name).filter(|_| is_attached);
                bindings.extend(before.map(|&binding| (link.name.clone(), binding)));
                passed_over.insert(link.name.clone(), error);
            }
        }
    }
    wanted.bindings = bindings;
    Ok(passed_over)
}

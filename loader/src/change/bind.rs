//! Matching a configuration's names with the interfaces that exist.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use ecnctl_common::frame::{ETHERNET_LEN, TAG_LEN};
use ecnctl_common::tables::{MAX_PORTS, Slot};
use ecnctl_common::trill::header::OVERHEAD;

use crate::compile::settings;
use crate::config::{Config, Key, PushSource, Queue, TrillRole};
use crate::device;
use crate::error::{Error, Result};
use crate::kernel::filter::Direction;
use crate::kernel::link::Link;
use crate::netns::{Netns, queue_name};
use crate::state::{Binding, Installed};

/// What to do about a configured interface that does not exist.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Absent {
    Refuse,
    SkipIfUnchanged,
    Skip,
}

/// An interface keeps its slot, and with it its counters.
pub fn bind(
    config: &Config,
    running: &Installed,
    netns: &Netns,
    absent: Absent,
) -> Result<BTreeMap<String, Binding>> {
    let mut links: Vec<&Link> = Vec::new();
    for (name, interface) in &config.interfaces {
        let is_unchanged = running.config.interfaces.get(name) == Some(interface);
        match netns.named(name) {
            Some(link) => links.push(link),
            None if absent == Absent::Skip
                || (absent == Absent::SkipIfUnchanged && is_unchanged) => {}
            None => return Err(Error::NoSuchInterface(name.clone())),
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

    let mut bindings = BTreeMap::new();
    for link in links {
        let refuse = |cause: &str| Error::Config(Key::interface(&link.name).error(cause));
        let interface = settings(config, &link.name);
        if let Some(cause) = device::refusal(config, &interface, link) {
            return Err(refuse(&cause));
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
            earlier_overflow: (running.bindings.values())
                .find(|binding| binding.ifindex == link.index)
                .map_or([0; 2], |binding| binding.earlier_overflow),
            is_raw_ip: link.mac.is_none(),
            download: match interface.download_rate {
                Some(_) => Some((slot(true)?, queue_device(Direction::Ingress))),
                None => None,
            },
        };
        bindings.insert(link.name.clone(), binding);
    }
    Ok(bindings)
}

/// Something that will not work as the configuration suggests, though it can be applied.
pub struct Advice {
    pub interface: String,
    pub code: &'static str,
    pub message: String,
    pub fix: String,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}; {}", self.interface, self.message, self.fix)
    }
}

pub fn advice(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mut advice = super::paths::advice(config, netns);
    let mut say = |interface: &str, code, message: String, fix: String| {
        advice.push(Advice {
            interface: interface.to_owned(),
            code,
            message,
            fix,
        });
    };
    for (name, interface) in &config.interfaces {
        let Some(link) = netns.named(name) else {
            say(
                name,
                "interface-missing",
                "the interface no longer exists".to_owned(),
                "apply again when it is back, or detach it".to_owned(),
            );
            continue;
        };
        if interface.follows_speed()
            && let Err(why) = device::speed(interface, link, netns)
        {
            let message = format!("the link {why}, so ecnctl only counts what it sends");
            say(
                name,
                "no-speed",
                message,
                "--rate turns marking on".to_owned(),
            );
        }
        if let Some((code, message, fix)) = device::caveat(config, link, netns) {
            say(name, code, message, fix);
        }
    }

    if config.trill_tree().is_some_and(|tree| tree.devs.is_empty())
        && let Some((name, _)) = config.trill_ports(TrillRole::Trunk).next()
    {
        say(
            name,
            "off-tree",
            "no trunk is on the TRILL tree, so ARP and other broadcasts cannot cross".to_owned(),
            "list one in trill.tree.devs".to_owned(),
        );
    }

    let mtu = |name: &str| netns.named(name).map(|link| link.mtu);
    let mut needs: BTreeMap<&str, u32> = BTreeMap::new();
    if let Some(widest) = config
        .trill_ports(TrillRole::Access)
        .filter_map(|(name, _)| mtu(name))
        .max()
    {
        needs.extend(
            config
                .trill_ports(TrillRole::Trunk)
                .map(|(name, _)| (name, widest + OVERHEAD)),
        );
    }
    for push in &config.mpls.push {
        if let Ok(PushSource::Pseudowire {
            from, control_word, ..
        }) = push.source()
            && let Some(inner) = mtu(from)
        {
            let words =
                push.labels.len() + 2 * usize::from(push.entropy()) + usize::from(control_word);
            let need = needs.entry(&push.dev).or_default();
            *need = (*need).max(inner + (ETHERNET_LEN + TAG_LEN + 4 * words) as u32);
        }
    }
    for (name, need) in needs {
        if let Some(has) = mtu(name).filter(|&has| has < need) {
            let message =
                format!("its MTU is {has}, and full-size frames need {need} once encapsulated");
            say(
                name,
                "mtu-too-small",
                message,
                format!("set its MTU to {need}, then apply again"),
            );
        }
    }
    advice
}

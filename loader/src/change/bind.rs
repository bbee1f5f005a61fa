//! Matching a configuration's names with the interfaces that exist.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use ecnctl_common::frame::{ETHERNET_LEN, TAG_LEN};
use ecnctl_common::tables::{MAX_PORTS, Slot};
use ecnctl_common::trill::header::OVERHEAD;

use crate::compile::settings;
use crate::config::{Config, Key, PushSource, Queue, TrillRole};
use crate::error::{Error, Result};
use crate::kernel::ethtool;
use crate::kernel::link::Link;
use crate::netns::{Netns, is_our_ifb};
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

    let kept: BTreeMap<u32, Slot> = running
        .bindings
        .values()
        .map(|binding| (binding.ifindex, binding.slot))
        .collect();
    let staying: HashSet<Slot> = links
        .iter()
        .filter_map(|link| kept.get(&link.index).copied())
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
        if is_our_ifb(link) {
            return Err(refuse("this device holds one of ecnctl's own queues"));
        }
        let interface = settings(config, &link.name);
        let needs_speed = interface.queue() == Queue::Virtual && interface.rate.is_none();
        let binding = Binding {
            ifindex: link.index,
            slot: kept
                .get(&link.index)
                .copied()
                .or_else(|| free.next())
                .ok_or_else(|| refuse("too many interfaces"))?,
            mac: link
                .mac
                .ok_or_else(|| refuse("not an Ethernet interface"))?,
            mtu: link.mtu,
            speed: if needs_speed {
                ethtool::speed(&link.name)
            } else {
                None
            },
            ifb: netns
                .ifb_of(link.index)
                .filter(|_| interface.queue() == Queue::Shaped)
                .map_or(0, |ifb| ifb.index),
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
        if netns.named(name).is_none() {
            say(
                name,
                "interface-missing",
                "the interface no longer exists".to_owned(),
                "apply again when it is back, or detach it".to_owned(),
            );
        } else if interface.queue() == Queue::Virtual
            && interface.rate.is_none()
            && ethtool::speed(name).is_none()
        {
            say(
                name,
                "no-speed",
                "the link reports no speed, so ecnctl only counts".to_owned(),
                "--rate turns marking on".to_owned(),
            );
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

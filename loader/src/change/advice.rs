//! What will not work as a configuration suggests, though it can be applied.

use std::collections::BTreeMap;
use std::fmt;

use ecnctl_common::frame::{ETHERNET_LEN, TAG_LEN};
use ecnctl_common::trill::header::OVERHEAD;

use crate::config::{Config, PushSource, TrillRole, Via};
use crate::device;
use crate::kernel::route;
use crate::netns::Netns;

/// What hosts send, on all but jumbo networks.
pub const ETHERNET_MTU: u32 = 1500;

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

/// The interfaces that labelled frames for this next hop now leave by.
pub fn label_exits<'a>(config: &Config, netns: &'a Netns, dev: &'a str, via: Via) -> Vec<&'a str> {
    let (Some(address), "") = (via.ip(), dev) else {
        return vec![dev];
    };
    let indexes = route::exits_to(&netns.netlink, address).into_iter();
    let names = indexes.filter_map(|index| Some(netns.link(index)?.name.as_str()));
    names
        .filter(|name| config.takes_routed_labels(name))
        .collect()
}

pub fn of_interfaces(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mut advice = Vec::new();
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
                "the interface is absent, and so is pending".to_owned(),
                "`serve`, or the next change, attaches it when it comes; if it will not, detach it"
                    .to_owned(),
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
        // A spine cannot know the hosts' MTU, and takes it for the usual one.
        .or(config.trill.locators.map(|_| ETHERNET_MTU))
    {
        needs.extend(
            config
                .trill_ports(TrillRole::Trunk)
                .map(|(name, _)| (name, widest + OVERHEAD)),
        );
    }
    for push in &config.mpls.push {
        if let Ok(PushSource::Pseudowire {
            from,
            via,
            control_word,
        }) = push.source()
            && let Some(inner) = mtu(from)
        {
            let words =
                push.labels.len() + 2 * usize::from(push.entropy()) + usize::from(control_word);
            for dev in label_exits(config, netns, &push.dev, via) {
                let need = needs.entry(dev).or_default();
                *need = (*need).max(inner + (ETHERNET_LEN + TAG_LEN + 4 * words) as u32);
            }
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

//! What frames that follow the kernel's routes need of the node's routing.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::advice::Advice;
use super::work::Work;
use crate::config::{Config, Pop, TrillRole};
use crate::error::{Doing, Result};
use crate::kernel::{address, route};
use crate::netns::Netns;

/// The programs ask for routes as if for a packet from here.
const LOOPBACK: &str = "lo";

/// The programs cannot tell which route has matched. So an unreachable one for all the locators keeps
/// a default route from making every nickname known.
pub fn fence_locators(work: &mut Work<'_>, earlier: &Config, wanted: &Config) -> Result<()> {
    let netlink = &work.netns.netlink;
    let prefixes = [earlier, wanted].map(|config| config.trill.locators);
    for prefix in BTreeSet::from_iter(prefixes.into_iter().flatten()) {
        let routes = route::within(netlink, prefix).doing("list the routes")?;
        let is_there = (routes.iter()).any(|route| route.is_ours && route.destination == prefix);
        let is_wanted = wanted.trill.locators == Some(prefix);
        let (verb, state) = match (is_there, is_wanted) {
            (false, true) => ("add", "missing"),
            (true, false) => ("remove", "no longer needed"),
            _ => continue,
        };
        let action = format!("{verb} the unreachable route for {prefix}");
        let because = format!("the unreachable route for {prefix} is {state}");
        if work.steps.note(None, &action, because) {
            let request = route::set_unreachable(prefix, is_wanted);
            request.and_then(|it| netlink.run([it])).doing(action)?;
        }
    }
    Ok(())
}

pub fn advice(config: &Config, netns: &Netns) -> Vec<Advice> {
    let mut advice = Vec::new();
    let mut say = |interface: &str, code, message, fix| {
        advice.push(Advice {
            interface: interface.to_owned(),
            code,
            message,
            fix,
        });
    };
    let routes = routes_in_use(config, netns);
    let own = (config.trill.nickname).and_then(|nickname| config.trill.locator(nickname.get()));
    let addresses = routes.iter().map(|route| route.to).chain(own);
    for (family, address) in BTreeMap::from_iter(addresses.map(|it| (route::family(it), it))) {
        if !route::forwards(LOOPBACK, address) {
            let message = "IP forwarding is off, so the kernel finds no route for any frame";
            let fix = format!(
                "run `sysctl -w net.{family}.conf.all.forwarding=1 net.{family}.conf.lo.forwarding=1`"
            );
            say(LOOPBACK, "forwarding-off", message.to_owned(), fix);
        }
    }
    if let Some(own) = own {
        let addresses = address::list(&netns.netlink).unwrap_or_default();
        if !addresses.iter().any(|it| it.network.addr() == own) {
            let message =
                format!("this node's locator {own} is missing, so no other has a route to it");
            let fix = format!(
                "run `ip address add {own} dev lo`, and have the routing daemon announce it"
            );
            say(LOOPBACK, "no-locator", message, fix);
        } else if !routes.iter().any(|route| route.is_locator) {
            let message = "the kernel has no route to any other locator".to_owned();
            say(LOOPBACK, "no-route", message, ASK_DAEMON.to_owned());
        }
    }

    // One finding for each interface, however many routes leave by it.
    let mut astray = BTreeMap::new();
    for route in &routes {
        if route.exits.is_empty() {
            let message = format!("the kernel has no route to the next hop {}", route.to);
            say(LOOPBACK, "no-route", message, ASK_DAEMON.to_owned());
        }
        for link in route.exits.iter().filter_map(|&index| netns.link(index)) {
            let name = &link.name;
            let carries_it = link.mac.is_some()
                && match route.cargo {
                    Cargo::Trill => {
                        (config.trill_ports(TrillRole::Trunk)).any(|(it, _)| it == name)
                    }
                    Cargo::Labels => config.takes_routed_labels(name),
                    Cargo::Ip => config.takes_routed_ip(name),
                };
            if !carries_it {
                astray.entry(&link.name).or_insert(route);
            }
        }
    }
    for (name, route) in astray {
        let (what, remedy) = match route.cargo {
            Cargo::Trill => ("is no trunk", "give it trill = \"trunk\""),
            Cargo::Labels => ("takes no labels", "attach it with mpls-input on"),
            Cargo::Ip => (
                "takes no popped packets",
                "attach it as a plain Ethernet port",
            ),
        };
        let message = format!(
            "the route to {} leaves by this interface, which {what}",
            route.to
        );
        say(
            name,
            "no-trunk",
            message,
            format!("{remedy}, or keep that route off it"),
        );
    }
    advice
}

pub const ASK_DAEMON: &str = "check that the other node is up, and the routing daemon's sessions";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cargo {
    Trill,
    Labels,
    Ip,
}

struct RouteInUse {
    to: IpAddr,
    exits: Vec<u32>,
    cargo: Cargo,
    is_locator: bool,
}

fn routes_in_use(config: &Config, netns: &Netns) -> Vec<RouteInUse> {
    let netlink = &netns.netlink;
    let pushes = config.mpls.push.iter().filter(|push| push.dev.is_empty());
    let labels = config
        .mpls
        .labels
        .iter()
        .filter(|entry| entry.dev.is_none());
    let cargo = |pop| {
        if pop == Some(Pop::Ip) {
            Cargo::Ip
        } else {
            Cargo::Labels
        }
    };
    let vias = (config.routed_nicknames().map(|to| (to, Cargo::Trill)))
        .chain(pushes.filter_map(|push| Some((push.via?.ip()?, Cargo::Labels))))
        .chain(labels.filter_map(|entry| Some((entry.via?.ip()?, cargo(entry.pop)))));
    let vias = BTreeSet::from_iter(vias)
        .into_iter()
        .map(|(to, cargo)| RouteInUse {
            to,
            exits: route::exits_to(netlink, to),
            cargo,
            is_locator: false,
        });
    let own = (config.trill.nickname).and_then(|nickname| config.trill.locator(nickname.get()));
    let has_entry = BTreeSet::from_iter(
        (config.trill.routes.iter()).filter_map(|route| config.trill.locator(route.nickname.get())),
    );
    let locators = (config.trill.locators.into_iter())
        .flat_map(|prefix| route::within(netlink, prefix).unwrap_or_default())
        .map(|route| (route.destination.network(), route.exits))
        .filter(|(to, exits)| Some(*to) != own && !has_entry.contains(to) && !exits.is_empty());
    vias.chain(locators.map(|(to, exits)| RouteInUse {
        to,
        exits,
        cargo: Cargo::Trill,
        is_locator: true,
    }))
    .collect()
}

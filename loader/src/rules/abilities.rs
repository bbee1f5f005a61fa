//! What a node can do for its rules.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use ecnctl_rules::analysis::Abilities;

use super::record::RuleSet;
use crate::compile;
use crate::config::{Config, Queue};
use crate::kernel::route;
use crate::netns::Netns;
use crate::state::Binding;

/// A node of which only the configuration is known. It is given the benefit of every doubt.
impl Abilities for Config {
    fn has_interface(&self) -> bool {
        !self.interfaces.is_empty()
    }

    fn has_ethernet(&self) -> bool {
        true
    }

    fn has_queue(&self) -> bool {
        self.interfaces
            .values()
            .any(|port| port.queue() != Queue::Off)
    }

    fn next_hop_fault(&self, _: IpAddr) -> Option<String> {
        None
    }
}

/// This network namespace, under some configuration.
pub struct ThisNode<'a> {
    config: &'a Config,
    netns: &'a Netns,
    has_queue: bool,
    lapsed: &'a [IpAddr],
    next_hops: RefCell<HashMap<IpAddr, Option<String>>>,
    default_routed: RefCell<HashMap<IpAddr, bool>>,
}

impl<'a> ThisNode<'a> {
    pub fn new(
        config: &'a Config,
        bindings: &BTreeMap<String, Binding>,
        netns: &'a Netns,
        rules: &'a RuleSet,
    ) -> Self {
        let has_rate = |(name, binding): (&String, &Binding)| {
            compile::queue_rate(&compile::settings(config, name), binding).is_some()
        };
        Self {
            config,
            netns,
            has_queue: bindings.iter().any(has_rate),
            lapsed: &rules.facts.lapsed_next_hops,
            next_hops: RefCell::default(),
            default_routed: RefCell::default(),
        }
    }

    fn look_up(&self, next_hop: IpAddr) -> Option<String> {
        let family = if next_hop.is_ipv4() { "ipv4" } else { "ipv6" };
        let forwards = |name: &String| {
            let value =
                std::fs::read_to_string(format!("/proc/sys/net/{family}/conf/{name}/forwarding"));
            value.is_ok_and(|value| value.trim() != "0")
        };
        match route::lookup(&self.netns.netlink, next_hop) {
            Err(_) => Some(format!("there is no route to {next_hop}")),
            Ok(route) if route.is_local => Some(format!("{next_hop} is this node's own address")),
            Ok(_) if self.lapsed.contains(&next_hop) => {
                Some(match self.has_only_default_route(next_hop) {
                    true => format!(
                        "only a default route covers {next_hop}, and strict-next-hops is set"
                    ),
                    false => format!(
                        "{next_hop} has a route again, which counts once `ecnctl serve` or `ecnctl upgrade` runs"
                    ),
                })
            }
            Ok(_) if self.config.interfaces.keys().any(forwards) => None,
            Ok(_) => Some(format!(
                "a redirect needs {family} forwarding, which is off on every attached interface"
            )),
        }
    }
}

impl Abilities for ThisNode<'_> {
    fn has_interface(&self) -> bool {
        self.config.has_interface()
    }

    fn has_ethernet(&self) -> bool {
        // One that is away for now may come back as anything.
        let may_have = |name: &String| self.netns.named(name).is_none_or(|link| link.mac.is_some());
        self.config.interfaces.keys().any(may_have)
    }

    fn has_queue(&self) -> bool {
        self.has_queue
    }

    fn next_hop_fault(&self, next_hop: IpAddr) -> Option<String> {
        let mut known = self.next_hops.borrow_mut();
        known
            .entry(next_hop)
            .or_insert_with(|| self.look_up(next_hop))
            .clone()
    }

    fn has_only_default_route(&self, next_hop: IpAddr) -> bool {
        let look_up = || route::matched_length(&self.netns.netlink, next_hop) == Some(0);
        *self
            .default_routed
            .borrow_mut()
            .entry(next_hop)
            .or_insert_with(look_up)
    }
}

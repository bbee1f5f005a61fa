//! What only a release's promise keeps alive.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use ecnctl_rules::analysis::Packet;
use ecnctl_rules::bgp::PeerRoute;
use ecnctl_rules::{Origin, SourcedRule};

use crate::change::{Mode, Outcome, change_with_pending};
use crate::config::{Config, Mpls, Push, TrafficClass};
use crate::error::Result;
use crate::kernel::lock::Lock;
use crate::node::Node;
use crate::rules::facts::own_addresses;
use crate::rules::{RuleTest, extend_lease, set_peer_routes};

/// Attaches the configured interfaces that exist. `remembered` is used only where the node has no
/// configuration.
#[deprecated = "the node remembers its own configuration: use `follow_links`"]
pub fn restore(remembered: &Config) -> Result<Outcome> {
    change_with_pending(Mode::Apply, |running| {
        if running.interfaces.is_empty() {
            running.clone_from(remembered);
        }
        Ok(())
    })
}

/// Lets the peers' rules apply for `time` from now, or for ever.
///
/// Returns a digest of the rules in the kernel, the links and the addresses. Once that changes, the
/// peers' rules should be set again.
#[deprecated = "it reads the whole node at each call"]
pub fn renew_lease(time: Option<Duration>) -> Result<u64> {
    let node = Node::read()?;
    (node.lease_id()).map_or(Ok(()), |map| extend_lease(map, time))?;
    let mut digest = DefaultHasher::new();
    (&node.rules.ids, own_addresses(&node.netns)?).hash(&mut digest);
    for link in &node.netns.links {
        (link.index, link.master, link.mac).hash(&mut digest);
    }
    Ok(digest.finish())
}

/// [`set_peer_routes`] for rules whose paths are not known.
#[deprecated = "use `set_peer_routes`"]
pub fn set_peer_rules(rules: Vec<SourcedRule>) -> Result<bool> {
    let route = |SourcedRule { origin, rule }| match origin {
        Origin::Peer(address) => Some(PeerRoute::new(address, rule)),
        Origin::Local(_) => None,
    };
    set_peer_routes(rules.into_iter().filter_map(route).collect())
}

impl Mpls {
    /// The traffic class that `push` writes on an unmarked packet: its own, else the first pair's, else 0.
    #[deprecated = "a push that names no class chooses a pair for each packet"]
    pub fn class_of(&self, push: &Push) -> u8 {
        let first_pair = self.classes.first().map(|class| class.unmarked);
        push.class.or(first_pair).map_or(0, TrafficClass::get)
    }
}

impl Config {
    /// What these rules would do to each packet.
    #[deprecated = "use `with_rule_tester`, which needs no packet to be held"]
    pub fn test_rules(&self, packets: &[Packet]) -> Vec<RuleTest> {
        self.with_rule_tester(|test| packets.iter().map(test).collect())
    }
}

impl Node {
    /// What the rules in force would do to each packet.
    #[deprecated = "use `with_rule_tester`, which needs no packet to be held"]
    pub fn test_rules(&self, packets: &[Packet]) -> Result<Vec<RuleTest>> {
        self.with_rule_tester(|test| packets.iter().map(test).collect())
    }

    /// Waits for a change under way.
    #[deprecated = "use `open`"]
    pub fn open_between_changes() -> Result<Self> {
        let _lock = Lock::for_change()?;
        Self::read()
    }

    /// Changes when the state is made anew, as after the last interface was detached.
    #[deprecated = "nothing needs it"]
    pub fn state_id(&self) -> Option<u32> {
        self.state.map(crate::state::STORE).ok().map(|map| map.id())
    }

    /// Whether a configured name now belongs to an interface that was never attached.
    #[deprecated = "`follow_links` attaches it"]
    pub fn has_returned_interface(&self) -> bool {
        self.installed.config.interfaces.keys().any(|name| {
            let bound = self.installed.bindings.get(name).map(|it| it.ifindex);
            (self.netns.named(name)).is_some_and(|link| Some(link.index) != bound)
        })
    }
}

//! FlowSpec rules in the kernel. They are replaced apart from the rest of the configuration, so
//! that a change to one does not rebuild the other.

mod entries;
mod install;
mod list;
pub(crate) mod record;

use ecnctl_flowspec::{Origin, SourcedRule};

pub(crate) use install::install;
pub use list::{RuleList, RuleRow};

use self::record::{PeerRule, RuleSet};
use crate::error::Result;
use crate::kernel::lock::Lock;
use crate::node::Node;

/// Replaces the rules of all peers, and returns whether that changed anything.
///
/// With no interface attached the kernel holds nothing, so call it again once there is one.
pub fn set_peer_rules(rules: Vec<SourcedRule>) -> Result<bool> {
    let _lock = Lock::for_change()?;
    let mut node = Node::read()?;
    if !node.state.exists() {
        return Ok(false);
    }
    let mut peers: Vec<PeerRule> = rules
        .into_iter()
        .filter_map(|SourcedRule { origin, rule }| match origin {
            Origin::Peer(address) => Some(PeerRule::new(address, rule)),
            Origin::Local(_) => None,
        })
        .collect();
    peers.sort_by(|a, b| a.identity().cmp(&b.identity()));

    let changed = peers != node.rules.peers;
    if changed {
        crate::change::ready_for_rules(&mut node)?;
        let wanted = RuleSet::new(
            node.rules.local.clone(),
            peers,
            node.installed.config.flowspec.clone(),
        );
        install(&node.state, &node.rules, wanted)?;
    }
    Ok(changed)
}

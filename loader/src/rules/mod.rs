//! FlowSpec rules in the kernel. They are replaced apart from the rest of the configuration, so
//! that a change to one does not rebuild the other.

mod abilities;
mod advice;
mod entries;
pub(crate) mod facts;
mod install;
mod list;
mod next_hops;
mod peers;
pub(crate) mod record;
mod review;

use ecnctl_rules::bgp::PeerRoute;

#[allow(deprecated)]
pub use crate::compat::{renew_lease, set_peer_rules};
pub(crate) use install::install;
pub use list::{RuleList, RuleRow};
#[doc(hidden)]
pub use next_hops::NextHops;
pub use peers::{extend_lease, serve_path};
pub use review::{RuleTest, RuleWarning};

use self::record::{PeerRule, RuleSet};
use crate::error::Result;
use crate::kernel::lock::Lock;
use crate::node::Node;

/// Replaces the rules of all peers, and returns whether that changed anything.
///
/// With no interface attached the kernel holds nothing, so call it again once there is one.
pub fn set_peer_routes(routes: Vec<PeerRoute>) -> Result<bool> {
    let _lock = Lock::for_change()?;
    let mut node = Node::read()?;
    if !node.state.exists() {
        return Ok(false);
    }
    let mut peers: Vec<PeerRule> = routes.into_iter().map(PeerRule::new).collect();
    peers.sort_by(|a, b| a.identity().cmp(&b.identity()));
    let wanted = RuleSet::for_node(&node.config(), peers, &node.netns)?;
    let changed = node.rules.difference(&wanted).is_some();
    if changed {
        crate::change::ready_for_rules(&mut node)?;
        install(&node.state, &node.rules, wanted)?;
    }
    Ok(changed)
}

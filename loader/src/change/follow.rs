//! Keeping the node in step with links that change.

use super::bind::Absent;
use super::checksums;
use super::install::install;
use super::reconcile::reconcile;
use super::steps::{Mode, Step};
use crate::error::Result;
use crate::kernel::lock::Lock;
use crate::node::Node;

/// Mends what has gone stale since the node was configured, such as a link's speed, MTU, address
/// or name, and returns the steps.
///
/// A node whose interfaces have all gone is left alone, since its state would go too. So is one
/// that runs another build, which may be the newer, unless an interface has to be attached again.
pub fn follow_links() -> Result<Vec<Step>> {
    let _lock = Lock::for_change()?;
    let mut node = Node::read()?;
    let config = node.config();
    let has_links = (config.interfaces.keys()).any(|name| node.netns.named(name).is_some());
    if !has_links || (node.state.is_from_another_build() && !node.has_returned_interface()) {
        return Ok(Vec::new());
    }
    let is_renamed = |node: &Node| node.state.installed().map(|it| it != node.installed);
    if node.repairs()?.is_empty() && !is_renamed(&node)? {
        return Ok(Vec::new());
    }
    let mut steps = reconcile(&mut node, &config, Absent::Skip, Mode::Apply)?;

    // A link is known under a new name only for as long as its address stays the same.
    let node = Node::read()?;
    if is_renamed(&node)? {
        install(&node.state, &node.installed, &node.installed)?;
        steps.push(Step {
            interface: None,
            action: "put the new name on record".to_owned(),
            because: "an interface has been renamed".to_owned(),
        });
    }
    Ok(steps)
}

impl Node {
    /// What a change that changes no setting would do, apart from a pending upgrade.
    pub(crate) fn repairs(&mut self) -> Result<Vec<Step>> {
        let (config, is_upgrade) = (self.config(), self.state.is_from_another_build());
        let mut steps = reconcile(self, &config, Absent::Skip, Mode::Check)?;
        let upgrades =
            |action: &str| action.starts_with("replace") || action == checksums::TURN_OFF;
        steps.retain(|step| !(is_upgrade && upgrades(&step.action)));
        Ok(steps)
    }
}

//! Closing the difference between what the node should be and what the kernel has. A missing
//! filter, a link that has changed and an interface that is back are all the same case.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::bind::Demand;
use super::checksums;
use super::reconcile::{Plan, reconcile};
use super::steps::{Mode, Step};
use crate::config::Hook;
use crate::error::{Doing, Result};
use crate::kernel::bpf::{self, Program};
use crate::kernel::filter::Direction;
use crate::kernel::lock::Lock;
use crate::kernel::notifications::Notification;
use crate::netns::is_our_ifb;
use crate::node::Node;
use crate::state::{self, Role, intent};

/// Mends whatever differs from the configuration, such as a missing filter, an interface that has
/// come, or a link's speed, MTU, address or name, and returns the steps.
///
/// A node that runs another build, which may be the newer, is left alone unless a part is missing.
pub fn follow_links() -> Result<Vec<Step>> {
    Look::take(None)?.mended
}

/// The node as it was left by one round of mending.
#[doc(hidden)]
pub struct Look {
    pub node: Node,
    /// The steps taken, or why they could not be.
    pub mended: Result<Vec<Step>>,
    /// So that the loss of the last filter costs neither the state nor the time of a new load.
    programs: Vec<Program>,
    pulse: u64,
}

impl Look {
    pub fn take(last: Option<&Self>) -> Result<Self> {
        let _lock = Lock::for_change()?;
        let held = last.and_then(|last| last.programs.first());
        let mut node = Node::read_or_revive(held)?;
        let mended = node.mend();
        if !mended.as_ref().is_ok_and(Vec::is_empty) {
            node = Node::read_or_revive(held)?;
        }
        Ok(Self {
            programs: node.state.programs()?,
            pulse: node.pulse()?,
            node,
            mended,
        })
    }

    /// Whether something has changed that the kernel does not announce. It is cheap to ask.
    pub fn is_outdated(&self) -> bool {
        !self.node.pulse().is_ok_and(|pulse| pulse == self.pulse)
    }

    /// Whether the change may call for another look.
    pub fn is_concerned(&self, notification: Notification) -> bool {
        let (netns, installed) = (&self.node.netns, &self.node.installed);
        match notification {
            // Any link may be below an attached one, or take a configured name. Any address may
            // become the source of ICMP errors.
            Notification::Link(_) | Notification::Address(_) | Notification::Unspecified => true,
            Notification::Neighbour(index) => (self.node.wanted.neighbours())
                .any(|(dev, _)| netns.named(dev).is_some_and(|link| link.index == index)),
            Notification::TrafficControl(index) => netns.link(index).is_none_or(|link| {
                is_our_ifb(link)
                    || installed.bindings.contains_key(&link.name)
                    || self.node.wanted.interfaces.contains_key(&link.name)
            }),
        }
    }
}

impl Node {
    fn mend(&mut self) -> Result<Vec<Step>> {
        let (config, is_renamed) = (self.config(), self.is_renamed);
        intent::write(&self.netns, &config)?;
        let repairs = self.repairs()?.steps;
        let is_due = match self.state.is_from_another_build() {
            true => repairs.iter().any(|step| step.because.ends_with("missing")),
            false => !repairs.is_empty() || is_renamed,
        };
        if !is_due {
            return Ok(Vec::new());
        }
        let mut steps = reconcile(self, &config, Demand::Nothing, Mode::Apply)?.steps;
        steps.extend(is_renamed.then(|| Step {
            interface: None,
            action: "put the new name on record".to_owned(),
            because: "an interface has been renamed".to_owned(),
        }));
        Ok(steps)
    }

    /// What a change that changes no setting would do, apart from a pending upgrade.
    pub(crate) fn repairs(&mut self) -> Result<Plan> {
        let (config, is_upgrade) = (self.config(), self.state.is_from_another_build());
        let mut plan = reconcile(self, &config, Demand::Nothing, Mode::Check)?;
        // What earlier releases did without, or did otherwise.
        let upgrades = |action: &str| {
            action.starts_with("replace")
                || action == checksums::TURN_OFF
                || [Role::Rejoin, Role::Download]
                    .iter()
                    .any(|role| action.ends_with(role.name()))
        };
        (plan.steps).retain(|step| !(is_upgrade && upgrades(&step.action)));
        Ok(plan)
    }

    /// A digest of the configuration and the rules in force, and of the programs at TCX hooks.
    fn pulse(&self) -> Result<u64> {
        let mut digest = DefaultHasher::new();
        intent::stamp().hash(&mut digest);
        for outer in [state::TABLES, state::RULES].map(|name| self.state.map(name)) {
            let inner = outer.ok().map(|map| map.get::<u32, u32>(&0)).transpose();
            inner.doing("read the running state")?.hash(&mut digest);
        }
        for (name, binding) in &self.installed.bindings {
            let interface = self.installed.config.interfaces.get(name);
            if interface.is_some_and(|interface| interface.hook() == Hook::Tcx) {
                for direction in Direction::BOTH {
                    let ids = bpf::tcx_ids(binding.ifindex, direction);
                    ids.doing("list the TCX programs")?.hash(&mut digest);
                }
            }
        }
        Ok(digest.finish())
    }
}

//! The one path that changes the kernel: configuration, then the difference from what is running,
//! then the steps that remove it.

mod addressing;
mod advice;
mod bind;
mod checksums;
mod fabric;
mod follow;
mod hooks;
mod install;
mod label_room;
mod links;
mod paths;
mod reconcile;
mod scheduler;
mod shaper;
mod steps;
mod work;
mod xdp;

use std::collections::HashSet;

use serde::Serialize;

pub(crate) use addressing::RESOLVE;
pub(crate) use fabric::ASK_DAEMON;
pub use follow::{Look, follow_links};
pub(crate) use hooks::DIVERT_PRIORITY;
pub(crate) use paths::advice;
pub(crate) use reconcile::ready_for_rules;
pub use steps::{Mode, Step};

use self::bind::Demand;
use self::reconcile::reconcile;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::kernel::lock::Lock;
use crate::node::Node;
use crate::state::intent;

/// What a change did or, under [`Mode::Check`], would do.
#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// There was at least one step.
    pub changed: bool,
    /// In the order that they were taken.
    pub steps: Vec<Step>,
    /// What will not work as the configuration suggests.
    pub warnings: Vec<String>,
    /// The configuration that was running.
    pub before: Config,
    /// The one that replaced it.
    pub after: Config,
}

impl Outcome {
    /// The names of the local rules that the change removes.
    pub fn removed_rules(&self) -> Vec<&str> {
        let staying: HashSet<&str> = self.after.rules.iter().map(|rule| &*rule.name).collect();
        let names = self.before.rules.iter().map(|rule| &*rule.name);
        names.filter(|name| !staying.contains(name)).collect()
    }
}

/// Edits the running configuration, and makes the node match it, wholly or not at all. It also
/// mends whatever else is amiss, and replaces programs of another build.
///
/// An interface whose settings stay, and that is absent or cannot be attached, is passed over with a
/// warning.
pub fn change(mode: Mode, edit: impl FnOnce(&mut Config) -> Result<()>) -> Result<Outcome> {
    change_with(mode, |before| Demand::Changed(before), edit)
}

/// Like [`change`] with a whole new configuration, all of whose interfaces must exist unless they
/// are optional.
pub fn apply(mode: Mode, config: Config) -> Result<Outcome> {
    change_with(
        mode,
        |_| Demand::All,
        |running| {
            *running = config;
            Ok(())
        },
    )
}

/// Like [`change`], except that any interface may be absent. It is then pending.
pub fn change_with_pending(
    mode: Mode,
    edit: impl FnOnce(&mut Config) -> Result<()>,
) -> Result<Outcome> {
    change_with(mode, |before| Demand::ChangedAndPresent(before), edit)
}

fn change_with(
    mode: Mode,
    demand: fn(&Config) -> Demand<'_>,
    edit: impl FnOnce(&mut Config) -> Result<()>,
) -> Result<Outcome> {
    let _lock = Lock::for_change()?;
    let mut node = Node::read()?;
    let before = node.config();
    let mut after = before.clone();
    edit(&mut after)?;
    after.validate()?;
    let mut warnings = Vec::new();
    if after.interfaces.is_empty() && after != Config::default() {
        if before.interfaces.is_empty() {
            warnings.push(
                "no interface is attached, so the kernel keeps none of these settings".to_owned(),
            );
        }
        after = Config::default();
    }

    // Whatever can be refused is refused here, before anything has been touched.
    let demand = demand(&before);
    let mut plan = reconcile(&mut node, &after, demand, Mode::Check)?;
    if mode == Mode::Apply {
        // First, so that a `detach` that is killed is never taken for a loss.
        intent::write(&node.netns, &after)?;
        if !plan.steps.is_empty() || node.is_renamed {
            plan = reconcile(&mut node, &after, demand, Mode::Apply)
                .map_err(|cause| undo(&before, cause))?;
        }
    }
    let mut steps = plan.steps;
    if steps.is_empty() && after != before {
        steps.push(Step {
            interface: None,
            action: "put the configuration on record".to_owned(),
            because: "no interface is attached, so the kernel cannot hold it".to_owned(),
        });
    }
    let resolved = Config {
        rules: after.rules.clone(),
        ..plan.installed.config
    };
    let passed_over = plan.passed_over.values();
    warnings.extend(passed_over.map(|cause| format!("passed over: {cause}")));
    warnings.extend(
        advice(&resolved, &node.netns)
            .iter()
            .map(ToString::to_string),
    );
    warnings.extend(node.rule_advice_for(&before, &resolved, &plan.installed.bindings)?);
    Ok(Outcome {
        changed: !steps.is_empty(),
        steps,
        warnings,
        before,
        after,
    })
}

fn undo(before: &Config, cause: Error) -> Error {
    let put_back = |mut node: Node| {
        intent::write(&node.netns, before)?;
        reconcile(&mut node, before, Demand::Nothing, Mode::Apply)
    };
    match Node::read().and_then(put_back) {
        Ok(_) => cause,
        Err(undo) if undo.to_string() == cause.to_string() => cause,
        Err(undo) => Error::HalfApplied {
            cause: cause.into(),
            undo: undo.into(),
        },
    }
}

//! The one path that changes the kernel: configuration, then the difference from what is running,
//! then the steps that remove it.

mod addressing;
mod bind;
mod checksums;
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

pub(crate) use bind::{Absent, advice};
pub use follow::follow_links;
pub(crate) use hooks::DIVERT_PRIORITY;
pub(crate) use reconcile::{ready_for_rules, reconcile};
pub use steps::{Mode, Step};

use crate::config::Config;
use crate::error::{Error, Result};
use crate::kernel::lock::Lock;
use crate::node::Node;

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
/// An interface that has gone since it was configured is passed over, with a warning.
pub fn change(mode: Mode, edit: impl FnOnce(&mut Config) -> Result<()>) -> Result<Outcome> {
    change_with(mode, Absent::SkipIfUnchanged, edit)
}

/// Like [`change`] with a whole new configuration, all of whose interfaces must exist.
pub fn apply(mode: Mode, config: Config) -> Result<Outcome> {
    change_with(mode, Absent::Refuse, |running| {
        *running = config;
        Ok(())
    })
}

/// Attaches the configured interfaces that exist. `remembered` is used only where the running
/// configuration has gone with the last interface.
pub fn restore(remembered: &Config) -> Result<Outcome> {
    change_with(Mode::Apply, Absent::Skip, |running| {
        if running.interfaces.is_empty() {
            running.clone_from(remembered);
        }
        Ok(())
    })
}

fn change_with(
    mode: Mode,
    absent: Absent,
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
    let mut steps = reconcile(&mut node, &after, absent, Mode::Check)?;
    if mode == Mode::Apply && !steps.is_empty() {
        steps = reconcile(&mut node, &after, absent, Mode::Apply)
            .map_err(|cause| undo(&before, cause))?;
    }
    warnings.extend(
        advice(&after, &node.netns)
            .into_iter()
            .map(|advice| advice.to_string()),
    );
    let bindings = bind::bind(&after, &node.installed, &node.netns, Absent::Skip)?;
    warnings.extend(node.rule_advice_for(&before, &after, &bindings)?);
    Ok(Outcome {
        changed: !steps.is_empty(),
        steps,
        warnings,
        before,
        after,
    })
}

fn undo(before: &Config, cause: Error) -> Error {
    match Node::read().and_then(|mut node| reconcile(&mut node, before, Absent::Skip, Mode::Apply))
    {
        Ok(_) => cause,
        Err(undo) if undo.to_string() == cause.to_string() => cause,
        Err(undo) => Error::HalfApplied {
            cause: cause.into(),
            undo: undo.into(),
        },
    }
}

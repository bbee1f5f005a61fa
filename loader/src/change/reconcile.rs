//! The order of a change. Killed between any two steps, it leaves links working and enough on
//! record for the next run to finish.
//!
//! 1. Load programs, on maps that hold the running configuration. Attach them and build queues: an
//!    interface that the tables do not name is passed untouched, so none of this has an effect yet.
//! 2. Swap the rules, then the tables. Let go of the maps that have been replaced.
//! 3. Let the queues that are going away run empty, and delete them.
//! 4. Put back what is no longer needed. Filters go last, since the state lives only as long as they.

use std::collections::{BTreeMap, HashMap};

use ecnctl_common::state::feature;

use super::bind::{Demand, bind};
use super::hooks::Hooks;
use super::install::install;
use super::links::LinkSettings;
use super::shaper::{self, Shapers};
use super::steps::{Mode, Step, Steps};
use super::work::Work;
use crate::compile;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::kernel::link::Link;
use crate::netns::is_our_ifb;
use crate::node::Node;
use crate::rules::record::RuleSet;
use crate::state::{Binding, Installed, Kind, Needs, Programs, Role};

/// What a change does, or would do.
pub struct Plan {
    pub steps: Vec<Step>,
    /// What is then in force.
    pub installed: Installed,
    /// The interfaces that are there but cannot be attached, each with the cause.
    pub passed_over: BTreeMap<String, Error>,
}

pub fn reconcile(node: &mut Node, config: &Config, demand: Demand<'_>, mode: Mode) -> Result<Plan> {
    reconcile_with(node, config, demand, mode, 0)
}

/// Sees to it that the programs everywhere are this build's and evaluate rules.
pub fn ready_for_rules(node: &mut Node) -> Result<()> {
    if !node.state.is_ready_for(feature::RULES) {
        let config = node.config();
        reconcile_with(node, &config, Demand::Nothing, Mode::Apply, feature::RULES)?;
        *node = Node::read()?;
    }
    Ok(())
}

fn reconcile_with(
    node: &mut Node,
    declared: &Config,
    demand: Demand<'_>,
    mode: Mode,
    more_features: u32,
) -> Result<Plan> {
    if mode == Mode::Apply && node.state.is_from_another_build() {
        node.keep_events()?;
    }
    let Node {
        netns,
        state,
        installed: running,
        wanted: earlier,
        rules,
        is_renamed,
        ..
    } = node;
    let mut hooks = BTreeMap::new();
    for link in netns.links.iter().filter(|link| !is_our_ifb(link)) {
        hooks.insert(link.index, Hooks::dump(netns, link)?);
    }
    let mut wanted = Installed::resolve(declared, netns);
    let passed_over = bind(&mut wanted, running, netns, &hooks, demand)?;
    let config = &wanted.config.clone();
    let mut roles = Vec::new();
    if !wanted.bindings.is_empty() {
        roles.extend([Role::Ingress, Role::Egress]);
    }
    if (wanted.bindings.keys()).any(|name| compile::settings(config, name).xdp()) {
        roles.extend([Role::Xdp, Role::Merged]);
    }
    for name in wanted.bindings.keys() {
        roles.extend(shaper::roles(&compile::settings(config, name)));
    }
    roles.sort();
    roles.dedup();
    // The running configuration stays in force until the new programs are everywhere.
    let bindings = || wanted.bindings.values().chain(running.bindings.values());
    let has_raw_ip = bindings().any(|binding| binding.is_raw_ip);
    let needs = Needs {
        roles,
        features: compile::features(declared, false)
            | compile::features(&running.config, !rules.is_empty())
            | (u32::from(has_raw_ip) * feature::RAW_IP)
            | more_features,
        last_slot: bindings()
            .flat_map(Binding::queues)
            .map(|queue| queue.slot)
            .max()
            .unwrap_or(0),
        namespace: netns.cookie,
    };
    let mut programs = Programs::find(state, needs)?;
    let mut steps = Steps {
        mode,
        taken: Vec::new(),
    };
    if state.is_taking_over() || (state.exists() && programs.are_new()) {
        steps.note(
            None,
            "replace the maps",
            "the maps of an earlier load are still in use",
        );
    }
    if mode == Mode::Apply {
        programs.load(state, |new| {
            install(new, running, running)?;
            // Even without rules, the record tells which ids have been used.
            if rules.last_id != 0 {
                let same = Config {
                    rules: rules.local.clone(),
                    ..running.config.clone()
                };
                let same = RuleSet::for_node(&same, rules.peers.clone(), netns)?;
                *rules = crate::rules::install(new, rules, same)?;
            }
            Ok(())
        })?;
    }

    let mut work = Work {
        netns,
        state,
        programs: &programs,
        steps: &mut steps,
    };
    let link_settings: HashMap<u32, LinkSettings> = LinkSettings::wanted(&wanted, netns);
    let mut shapers = Shapers::default();
    for binding in passed_over
        .keys()
        .filter_map(|name| wanted.bindings.get(name))
    {
        hooks.remove(&binding.ifindex);
        shapers.keep(binding);
    }
    for link_hooks in hooks.values_mut() {
        let link = link_hooks.link;
        let is_outdated = shapers.retire_version_1(&mut work, link_hooks)?;
        if let Some(binding) = wanted.bindings.get_mut(&link.name) {
            let interface = compile::settings(config, &link.name);
            link_hooks.attach(&mut work, &interface)?;
            link_settings[&link.index].impose(&mut work, link)?;
            if !is_outdated {
                shapers.build(&mut work, link_hooks, &interface, binding)?;
            }
        }
    }
    let is_bound = |link: &Link| wanted.bindings.contains_key(&link.name);
    for lower in netns.links.iter().filter(|link| !is_bound(link)) {
        if let Some(settings) = link_settings.get(&lower.index) {
            settings.impose(&mut work, lower)?;
        }
    }
    super::addressing::find(&mut work, running, &mut wanted)?;
    super::fabric::fence_locators(&mut work, earlier, config)?;

    // While every interface is pending, the kernel holds nothing.
    let is_held = state.exists() || !wanted.bindings.is_empty();
    let wanted_rules = rules.under(declared, netns)?;
    if let Some(because) = rules.difference(&wanted_rules).filter(|_| is_held)
        && work.steps.note(None, "put the rules in force", because)
    {
        *rules = crate::rules::install(state, rules, wanted_rules)?;
    }
    if is_held && wanted != *running {
        let (interface, because) = running.difference(&wanted);
        if work
            .steps
            .note(interface, "put the configuration in force", &because)
        {
            install(state, running, &wanted)?;
        }
    } else if *is_renamed && mode == Mode::Apply {
        install(state, running, &wanted)?;
    }

    if mode == Mode::Apply && state.is_taking_over() {
        state.finish_takeover()?;
    }

    let mut work = Work {
        netns,
        state,
        programs: &programs,
        steps: &mut steps,
    };
    shapers.remove_rest(&mut work)?;
    for link_hooks in hooks.into_values() {
        let link = link_hooks.link;
        link_settings
            .get(&link.index)
            .copied()
            .unwrap_or_default()
            .restore_rest(&mut work, link)?;
        link_hooks.remove_rest(&mut work)?;
    }
    if mode == Mode::Apply && state.exists() {
        state
            .store()?
            .retain(Kind::Undo, |ifindex| link_settings.contains_key(&ifindex))?;
    }
    Ok(Plan {
        steps: steps.taken,
        installed: wanted,
        passed_over,
    })
}

//! The order of a change. Killed between any two steps, it leaves links working and enough on
//! record for the next run to finish.
//!
//! 1. Load programs. Attach them and build queues: an interface that the tables do not name is
//!    passed untouched, so none of this has an effect yet.
//! 2. Let the queues that are going away run empty.
//! 3. Swap the rules, then the tables.
//! 4. Put back what is no longer needed. Filters go last, since the state lives only as long as they.

use std::collections::{HashMap, HashSet};

use bytemuck::Zeroable;
use ecnctl_common::counters::Counters;
use ecnctl_common::queue::QueueState;
use ecnctl_common::tables::Tables;

use super::bind::{Absent, bind};
use super::hooks::Hooks;
use super::links::LinkSettings;
use super::shaper;
use super::steps::{Mode, Step, Steps};
use super::work::Work;
use crate::compile::{self, Compiled, Prefix};
use crate::config::{Config, Queue};
use crate::error::{Doing, Result};
use crate::kernel::link::Link;
use crate::kernel::map::Map;
use crate::netns::is_our_ifb;
use crate::node::Node;
use crate::state::{self, Installed, Kind, Programs, Role, State};

pub fn reconcile(
    node: &mut Node,
    config: &Config,
    absent: Absent,
    mode: Mode,
) -> Result<Vec<Step>> {
    let Node {
        netns,
        state,
        installed: running,
        rules,
    } = node;
    let mut wanted = Installed {
        config: Config {
            rules: Vec::new(),
            ..config.clone()
        },
        bindings: bind(config, running, netns, absent)?,
    };
    let is_shaped = |name: &str| {
        config
            .interfaces
            .get(name)
            .is_some_and(|interface| interface.queue() == Queue::Shaped)
    };

    let mut roles = Vec::new();
    if !wanted.bindings.is_empty() {
        roles.extend([Role::Ingress, Role::Egress]);
    }
    if wanted.bindings.keys().any(|name| is_shaped(name)) {
        roles.extend([Role::Rejoin, Role::Divert, Role::Enqueue]);
    }
    let mut programs = Programs::find(
        state,
        &roles,
        compile::features(config, !rules.peers.is_empty()),
    )?;
    if mode == Mode::Apply {
        programs.load(state, &roles)?;
    }

    let mut steps = Steps {
        mode,
        taken: Vec::new(),
    };
    let mut work = Work {
        netns,
        state,
        programs: &programs,
        steps: &mut steps,
    };
    let link_settings: HashMap<u32, LinkSettings> = LinkSettings::wanted(&wanted);
    let mut hooks = Vec::new();
    for link in netns.links.iter().filter(|link| !is_our_ifb(link)) {
        let interface = wanted
            .bindings
            .contains_key(&link.name)
            .then(|| compile::settings(config, &link.name));
        let mut link_hooks = Hooks::dump(netns, link, interface.as_ref())?;
        if let (Some(interface), Some(binding)) = (&interface, wanted.bindings.get_mut(&link.name))
        {
            link_hooks.attach(&mut work)?;
            link_settings[&link.index].impose(&mut work, link)?;
            if is_shaped(&link.name) {
                binding.ifb = shaper::build(&mut work, link, interface, binding)?;
                link_hooks.divert(&mut work, binding.ifb)?;
            }
        }
        hooks.push(link_hooks);
    }

    let ifbs: HashSet<u32> = wanted
        .bindings
        .values()
        .map(|binding| binding.ifb)
        .collect();
    let old_ifbs: Vec<&Link> = netns
        .links
        .iter()
        .filter(|link| is_our_ifb(link) && !ifbs.contains(&link.index))
        .collect();
    for link_hooks in hooks
        .iter_mut()
        .filter(|hooks| !is_shaped(&hooks.link.name))
    {
        link_hooks.stop_diverting(&mut work)?;
    }
    if mode == Mode::Apply {
        shaper::drain(netns, &old_ifbs)?;
    }

    if !rules.agrees_with(config)
        && work
            .steps
            .note(None, "put the rules in force", "the rules differ")
    {
        *rules = crate::rules::install(state, rules, rules.with_local(config))?;
    }
    if wanted != *running {
        let (interface, because) = running.difference(&wanted);
        if work
            .steps
            .note(interface, "put the configuration in force", &because)
        {
            install(state, running, &wanted)?;
        }
    }

    for ifb in old_ifbs {
        shaper::remove(&mut work, ifb)?;
    }
    for link_hooks in hooks {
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
    Ok(steps.taken)
}

fn install(state: &State, running: &Installed, wanted: &Installed) -> Result<()> {
    let inner = Map::array::<Tables>("ecn_tables", 1, 0).doing("make the tables")?;
    let Compiled { tables, pushes } = compile::compile(wanted, inner.id())?;
    inner.set(&0_u32, &*tables).doing("write the tables")?;

    let (counters, queues) = (state.map(state::COUNTERS)?, state.map(state::QUEUES)?);
    let zeroes = vec![Counters::zeroed(); counters.copies().doing("count the CPUs")?];
    let known: HashMap<u32, &String> = running
        .bindings
        .iter()
        .map(|(name, binding)| (binding.ifindex, name))
        .collect();
    for (name, binding) in &wanted.bindings {
        let slot = u32::from(binding.slot);
        let discipline = |config, name| {
            let interface = compile::settings(config, name);
            (interface.queue(), interface.aqm())
        };
        let old_name = known.get(&binding.ifindex);
        if old_name.is_none() {
            counters
                .set_all(&slot, &zeroes)
                .doing("clear the counters")?;
        }
        if old_name.is_none_or(|old_name| {
            discipline(&running.config, old_name) != discipline(&wanted.config, name)
        }) {
            // Another discipline's probability would never be updated again.
            let old: QueueState = queues
                .get(&slot)
                .doing("read the queue's state")?
                .filter(|_| old_name.is_some())
                .unwrap_or_default();
            let fresh = QueueState {
                probability: 0,
                previous_delay_ns: 0,
                busy_until_ns: [0; 2],
                ..old
            };
            queues.set(&slot, &fresh).doing("clear the queue's state")?;
        }
    }

    let push_map = state.map(state::PUSHES)?;
    let keep_pushes_of = |generation: Option<u32>| {
        let keys = push_map.keys::<Prefix>()?;
        keys.iter()
            .filter(|prefix| Some(prefix.key.generation) != generation)
            .try_for_each(|prefix| push_map.remove(prefix))
    };
    // A run that was killed may have left its own.
    let generation = state
        .map(state::TABLES)?
        .get(&0_u32)
        .doing("read the running configuration")?;
    keep_pushes_of(generation).doing("remove stale pushes")?;
    pushes
        .iter()
        .try_for_each(|(prefix, lsp)| push_map.set(prefix, lsp))
        .doing("write the pushes")?;

    state.commit(state::TABLES, &inner, Kind::Installed, wanted)?;
    keep_pushes_of(Some(inner.id())).doing("remove the old pushes")
}

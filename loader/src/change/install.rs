//! Writing a configuration into the maps.

use std::collections::HashMap;
use std::io;

use ecnctl_common::queue::QueueState;
use ecnctl_common::tables::{LabelTable, Slot, Tables};

use crate::compile::{self, Compiled, Prefix};
use crate::config::{Aqm, Queue};
use crate::error::{Doing, Result};
use crate::kernel::map::Map;
use crate::state::{self, Installed, Kind, State};
use crate::stats;

/// Puts `wanted` in force with one map update. In new maps, `running` is `wanted` too.
pub fn install(state: &State, running: &Installed, wanted: &Installed) -> Result<()> {
    let inner = Map::array::<Tables>("ecn_tables", 1, 0).doing("make the tables")?;
    let Compiled { mut tables, pushes } = compile::compile(wanted, inner.id())?;
    if let Some(labels) = compile::label_table(wanted)? {
        let maps = [state.map(state::TABLES)?, state.map(state::LABELS)?];
        tables.mpls.label_table = write_labels(maps, &labels).doing("write the labels")?;
    }
    inner.set(&0_u32, &*tables).doing("write the tables")?;

    let (counters, queues) = (state.view(state::COUNTERS)?, state.map(state::QUEUES)?);
    let known: HashMap<(u32, Slot), _> = disciplines(running).collect();
    for (key @ (_, slot), discipline) in disciplines(wanted) {
        let (slot, old_discipline) = (u32::from(slot), known.get(&key));
        if old_discipline.is_none() {
            counters.clear(&slot)?;
            state.view(state::LINKS)?.clear(&slot)?;
        }
        if old_discipline != Some(&discipline) {
            // Another discipline's probability would never be updated again.
            let old: QueueState = queues
                .get(&slot)
                .doing("read the queue's state")?
                .filter(|_| old_discipline.is_some())
                .unwrap_or_default();
            let fresh = QueueState {
                probability: 0,
                previous_delay_ns: 0,
                busy_until_ns: [0; 2],
                standing_ns: 0,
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
    stats::forget_other_labels(state, &wanted.config)?;
    keep_pushes_of(Some(inner.id())).doing("remove the old pushes")
}

/// Returns the place that they take, which is the one that the tables in force do not use.
fn write_labels([outer, places]: [&Map; 2], labels: &LabelTable) -> io::Result<u8> {
    let running: Option<Vec<Tables>> = outer.inner(0)?.map_or(Ok(None), |it| it.get_all(&0_u32))?;
    let place = running.map_or(0, |tables| tables[0].mpls.label_table ^ 1);
    let inner = Map::array::<LabelTable>("ecn_labels", 1, 0)?;
    inner.set(&0_u32, labels)?;
    places.set_inner(place.into(), &inner)?;
    Ok(place)
}

/// Of every queue, by its interface and slot.
fn disciplines(installed: &Installed) -> impl Iterator<Item = ((u32, Slot), (Queue, Aqm))> {
    installed.bindings.iter().flat_map(|(name, binding)| {
        let interface = compile::settings(&installed.config, name);
        let kinds = binding.queues().zip([interface.queue(), Queue::Shaped]);
        kinds.map(move |(queue, kind)| ((queue.ifindex, queue.slot), (kind, interface.aqm())))
    })
}

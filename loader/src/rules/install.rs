//! Puts a rule set in force with one map update.

use std::collections::{HashMap, HashSet};
use std::io;

use aya_obj::generated::{BPF_F_INNER_MAP, BPF_F_MMAPABLE};
use ecnctl_common::rules::compiled::{Header, Page};
use ecnctl_common::rules::roce::FlowKey;
use ecnctl_common::rules::state::{Hits, Meter};
use ecnctl_rules::compile::{Entry, compile_for};
use ecnctl_rules::{Family, Origin, QueuePair, SourcedRule, key_address};

use super::entries::Entries;
use super::record::RuleSet;
use crate::error::{Doing, Result};
use crate::kernel::map::Map;
use crate::state::{self, Kind, State};

/// Returns `wanted` as it is now on record.
pub fn install(state: &State, running: &RuleSet, mut wanted: RuleSet) -> Result<RuleSet> {
    let (old_rules, rules) = (running.rules()?, wanted.rules()?);
    (wanted.ids, wanted.last_id) = assign_ids(&rules, &old_rules, running);
    let entries: Vec<Entry> = wanted
        .ids
        .iter()
        .zip(&rules)
        .map(|(&id, rule)| Entry { id, rule })
        .collect();
    let old_header = running_header(state.map(state::RULES)?).doing("read the running rules")?;
    let compiled = compile_for(
        &wanted.facts,
        &entries,
        &wanted.settings,
        old_header
            .as_ref()
            .map_or(&[], |header| &header.queue_thresholds),
    );
    wanted.obstacles = (0..)
        .zip(&compiled.obstacles)
        .filter_map(|(index, obstacle)| Some((index, obstacle.clone()?)))
        .collect();

    let flags = BPF_F_INNER_MAP | BPF_F_MMAPABLE;
    let pages = Map::array::<Page>("ecn_rules", compiled.pages().len() as u32, flags)
        .doing("make room for the rules")?;
    (0_u32..)
        .zip(compiled.pages())
        .try_for_each(|(number, page)| pages.set(&number, page))
        .doing("write the rules")?;

    let both: HashSet<u32> = running
        .ids_in_force()
        .chain(wanted.ids_in_force())
        .collect();
    let mut hits = Entries::<Hits>::provide(state.map(state::RULE_HITS)?, &both)
        .doing("make the rules' counters")?;
    let mut meters = Entries::<Meter>::provide(state.map(state::RULE_METERS)?, &both)
        .doing("make the rules' meters")?;

    let pair_map = state.map(state::QUEUE_PAIRS)?;
    // A run that was killed may have left its own.
    set_queue_pairs(
        pair_map,
        &running.settings.cnp.queue_pairs,
        &wanted.settings.cnp.queue_pairs,
    )?;
    state.commit(state::RULES, &pages, Kind::Rules, &wanted)?;
    set_queue_pairs(pair_map, &[], &wanted.settings.cnp.queue_pairs)?;

    // A meter that ran up a debt at a low rate would go on dropping at a high one.
    let old_actions: HashMap<u32, _> = running
        .ids
        .iter()
        .copied()
        .zip(old_rules.iter().map(|old| &old.rule.actions))
        .collect();
    entries
        .iter()
        .filter(|entry| {
            old_actions
                .get(&entry.id)
                .is_some_and(|&old| *old != entry.rule.rule.actions)
        })
        .try_for_each(|entry| meters.reset(entry.id))
        .doing("reset the altered rules' meters")?;
    let ids = wanted.ids.iter().copied().collect();
    hits.retain(&ids)
        .and_then(|()| meters.retain(&ids))
        .doing("remove old rules' counters")?;
    Ok(wanted)
}

/// What must stay the same for a rule to keep its id. A local rule has one for both families.
fn identity(SourcedRule { origin, rule }: &SourcedRule) -> (&Origin, Option<Family>, &[u8]) {
    (
        origin,
        matches!(origin, Origin::Peer(_)).then(|| rule.nlri.family()),
        rule.nlri.bytes(),
    )
}

/// Returns each rule's id, and the last that has been given out.
fn assign_ids(
    rules: &[SourcedRule],
    old_rules: &[SourcedRule],
    running: &RuleSet,
) -> (Vec<u32>, u32) {
    let mut known: HashMap<_, u32> = old_rules
        .iter()
        .map(identity)
        .zip(running.ids.iter().copied())
        .collect();
    let mut last_id = running.last_id;
    let mut new_id = || {
        last_id = last_id.wrapping_add(1).max(1);
        last_id
    };
    let ids = rules
        .iter()
        .map(|rule| *known.entry(identity(rule)).or_insert_with(&mut new_id))
        .collect();
    (ids, last_id)
}

fn running_header(outer: &Map) -> io::Result<Option<Header>> {
    let pages = outer
        .get::<u32, u32>(&0)?
        .map(Map::by_id)
        .transpose()?
        .flatten();
    let first = pages.map_or(Ok(None), |pages| pages.get_all::<_, Page>(&0_u32))?;
    Ok(first.map(|first| *first[0].header()))
}

/// Writes `wanted`, and removes all else but `spared`.
fn set_queue_pairs(map: &Map, spared: &[QueuePair], wanted: &[QueuePair]) -> Result<()> {
    let kept: Vec<FlowKey> = spared.iter().chain(wanted).map(flow_key).collect();
    let update = || {
        map.keys::<FlowKey>()?
            .iter()
            .filter(|key| !kept.contains(key))
            .try_for_each(|key| map.remove(key))?;
        wanted
            .iter()
            .try_for_each(|pair| map.set(&flow_key(pair), &pair.sender_qp))
    };
    update().doing("write the queue pairs")
}

fn flow_key(pair: &QueuePair) -> FlowKey {
    FlowKey {
        sender: key_address(pair.sender).words,
        receiver: key_address(pair.receiver).words,
        is_ipv6: pair.sender.is_ipv6().into(),
        number: pair.receiver_qp,
    }
}

//! Sorts rules into shapes, and builds the hash tables: see [`ecnctl_common::rules::exact`].

use std::cmp::Reverse;
use std::collections::BTreeMap;

use bytemuck::Zeroable;
use ecnctl_common::rules::compiled::{CELL_LEN, ENTRIES_PER_TABLE_CELL};
use ecnctl_common::rules::exact::{HashTable, MAX_SHAPES, PACKED_FIELDS, Pattern};
use ecnctl_common::rules::key::{Key, word};
use foldhash::HashSet;

use super::arena::{Arena, Full};
use crate::facts::key_words;
use crate::ranges::{self, RangeCache, key_word};
use crate::{Condition, Field, Nlri};

/// A rule with lists of values has a pattern for each combination, up to this many.
const MAX_PATTERNS: usize = 16;
/// Where the dimensions are searched anyway, a shape with fewer rules is not worth its lookup.
const LEAST_WORTHWHILE: usize = 32;
/// Two-way cuckoo hashing almost always succeeds below half full.
const SLOTS_PER_PATTERN: usize = 3;
const FILTER_BITS_PER_SLOT: usize = 4;
const FILTER_BITS_PER_CELL: usize = 8 * CELL_LEN;
const MAX_EVICTIONS: usize = 500;
const SEEDS_PER_SIZE: u64 = 4;

/// The patterns of one rule that share a mask.
#[derive(Clone)]
pub struct Patterns {
    mask: Pattern,
    values: Vec<Pattern>,
}

/// Empty if the rule cannot be hashed. `port` takes two masks, and any other rule one.
pub fn patterns<'a>(nlri: &'a Nlri, cache: &mut RangeCache<'a>) -> Vec<Patterns> {
    let port_words: &[usize] = match nlri.condition(Field::Port) {
        Some(_) => &[word::DESTINATION_PORT, word::SOURCE_PORT],
        None => &[word::DESTINATION_PORT],
    };
    let each = port_words.iter().map(|&port| expand(nlri, port, cache));
    each.collect::<Option<_>>().unwrap_or_default()
}

fn expand<'a>(nlri: &'a Nlri, port_word: usize, cache: &mut RangeCache<'a>) -> Option<Patterns> {
    let (mut mask, mut keys) = (Key::zeroed(), vec![Key::zeroed()]);
    for (field, condition) in nlri.conditions() {
        let at = if field == Field::Port {
            port_word
        } else {
            key_word(field)
        };
        match condition {
            // Prefixes come first, while there is one key.
            Condition::Prefix(prefix) => {
                mask.words[at..][..4].copy_from_slice(&key_words(prefix.mask()));
                keys[0].words[at..][..4].copy_from_slice(&key_words(prefix.bits));
            }
            Condition::Terms(terms) => {
                let (_, width) = PACKED_FIELDS.iter().find(|(word, _)| *word == at)?;
                let accepted = cache.of(field, terms).ok()?;
                let count: usize = accepted.iter().map(|range| range.len()).sum();
                if mask.words[at] != 0 || count * keys.len() > MAX_PATTERNS {
                    return None;
                }
                mask.words[at] = (1 << width) - 1;
                let with_each_value = |mut key: Key| {
                    ranges::values(&accepted).map(move |value| {
                        key.words[at] = value;
                        key
                    })
                };
                keys = keys.into_iter().flat_map(with_each_value).collect();
            }
        }
    }
    Some(Patterns {
        mask: Pattern::of(&mask),
        values: keys.iter().map(Pattern::of).collect(),
    })
}

/// Which rules of a family are hashed, each given by its rank.
#[derive(Default)]
pub struct Division {
    /// By mask: each pattern, and its rule.
    pub shapes: BTreeMap<Pattern, Vec<(Pattern, usize)>>,
    /// Those left to the dimensions.
    pub others: Vec<usize>,
}

/// `rules` holds each rule's [`patterns`], in evaluation order.
pub fn divide(rules: &[&[Patterns]]) -> Division {
    let mut counts: BTreeMap<Pattern, usize> = BTreeMap::new();
    for patterns in rules.iter().copied().flatten() {
        *counts.entry(patterns.mask).or_default() += 1;
    }
    let mut masks: Vec<Pattern> = counts.keys().copied().collect();
    masks.sort_by_key(|mask| Reverse(counts[mask]));
    masks.truncate(MAX_SHAPES);
    let division = divide_among(rules, &masks);
    let is_worthwhile = |mask: &Pattern| counts[mask] >= LEAST_WORTHWHILE;
    if division.others.is_empty() || masks.iter().all(is_worthwhile) {
        return division;
    }
    masks.retain(is_worthwhile);
    divide_among(rules, &masks)
}

fn divide_among(rules: &[&[Patterns]], masks: &[Pattern]) -> Division {
    let mut division = Division::default();
    let mut taken: HashSet<(Pattern, Pattern)> = HashSet::default();
    for (rank, rule) in rules.iter().enumerate() {
        let entries = || {
            rule.iter()
                .flat_map(|Patterns { mask, values }| values.iter().map(|value| (*mask, *value)))
        };
        // A pattern leads to one rule, so the second of two rules that share one is not hashed.
        let fits = |entry: (Pattern, Pattern)| masks.contains(&entry.0) && !taken.contains(&entry);
        if rule.is_empty() || !entries().all(fits) {
            division.others.push(rank);
            continue;
        }
        for (mask, value) in entries() {
            taken.insert((mask, value));
            division.shapes.entry(mask).or_default().push((value, rank));
        }
    }
    division
}

/// Stores the filter and the slots for `patterns`, which must all differ. Their cells must be pushed next, in order.
pub fn build_table(patterns: &[Pattern], arena: &mut Arena) -> Result<HashTable, Full> {
    let least = (SLOTS_PER_PATTERN * patterns.len()).max(ENTRIES_PER_TABLE_CELL);
    let mut size = least.next_power_of_two();
    // Seeds that a peer cannot foresee keep it from choosing rules that collide.
    let (table, slots) = loop {
        arena.check_room(size / ENTRIES_PER_TABLE_CELL)?;
        let filter_bits = (FILTER_BITS_PER_SLOT * size).max(FILTER_BITS_PER_CELL);
        let found = (0..SEEDS_PER_SIZE).find_map(|_| {
            let table = HashTable {
                seed: fastrand::u64(..),
                filter: arena.next_cell(),
                filter_mask: filter_bits as u32 - 1,
                slots: arena.next_cell() + (filter_bits / FILTER_BITS_PER_CELL) as u32,
                slot_mask: size as u32 - 1,
            };
            Some((table, fill(&table, patterns)?))
        });
        match found {
            Some(found) => break found,
            None => size *= 2,
        }
    };
    let mut filter = vec![0_u32; (table.filter_mask / u32::BITS) as usize + 1];
    for bit in patterns.iter().map(|each| table.place(each).filter_bit) {
        filter[(bit / u32::BITS) as usize] |= 1 << (bit % u32::BITS);
    }
    for cell in [filter, slots]
        .concat()
        .as_chunks::<ENTRIES_PER_TABLE_CELL>()
        .0
    {
        arena.push(cell)?;
    }
    Ok(table)
}

fn fill(table: &HashTable, patterns: &[Pattern]) -> Option<Vec<u32>> {
    let places: Vec<_> = patterns.iter().map(|each| table.place(each)).collect();
    let mut owners: Vec<Option<usize>> = vec![None; table.slot_mask as usize + 1];
    for (mut homeless, place) in places.iter().enumerate() {
        let mut slot = place.slots[0];
        (0..MAX_EVICTIONS).find(|_| {
            let Some(evicted) = owners[slot as usize].replace(homeless) else {
                return true;
            };
            let [first, second] = places[evicted].slots;
            (homeless, slot) = (evicted, if slot == first { second } else { first });
            false
        })?;
    }
    let first_cell = table.slots + (owners.len() / ENTRIES_PER_TABLE_CELL) as u32;
    let slot = |owner: usize| places[owner].tag | (first_cell + owner as u32);
    Some(owners.iter().map(|owner| owner.map_or(0, slot)).collect())
}

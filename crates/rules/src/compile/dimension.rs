//! Builds a dimension's table by sweeping its values: a rule enters the set where one of its ranges
//! starts, and leaves where it ends.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::rc::Rc;

use bytemuck::Zeroable;
use ecnctl_common::rules::compiled::{
    BLOCKS, Block, Dimension, ENTRIES_PER_TABLE_CELL, Row, WORDS_PER_BLOCK,
};
use ecnctl_common::rules::key::word;
use foldhash::HashMap;

use super::arena::{Arena, Full};
use super::values::{Axis, Constraint};
use crate::Field;
use crate::ranges::{Ranges, key_word};

/// Rules that enter or leave the set together: bits of one word.
#[derive(Clone, Copy)]
struct Group {
    word: usize,
    bits: u64,
}

impl Group {
    fn of(rule: usize) -> Self {
        Self {
            word: rule / 64,
            bits: 1 << (rule % 64),
        }
    }
}

/// `rules` holds each rule's constraints, in evaluation order.
pub fn build_all(rules: &[&[Constraint]], arena: &mut Arena) -> Result<Vec<Dimension>, Full> {
    let mut axes: BTreeMap<Axis, Vec<(Group, &Ranges)>> = BTreeMap::new();
    for (rule, constraints) in rules.iter().enumerate() {
        for Constraint { axis, ranges } in *constraints {
            let groups = axes.entry(*axis).or_default();
            let own = Group::of(rule);
            let mut same_word = groups
                .iter_mut()
                .rev()
                .take_while(|(group, _)| group.word == own.word);
            // Sharing matters for the long lists, such as those of TCP flags.
            let shared = if ranges.len() > 1 {
                same_word.find(|(_, other)| Rc::ptr_eq(other, ranges))
            } else {
                None
            };
            match shared {
                Some((group, _)) => group.bits |= own.bits,
                None => groups.push((own, ranges)),
            }
        }
    }
    if axes.is_empty() && !rules.is_empty() {
        // Rules such as `dst 0.0.0.0/0` constrain nothing, but a search needs a set to start from.
        axes.insert(Axis::Whole(Field::Ecn), Vec::new());
    }

    let mut tables = Vec::new();
    for (axis, groups) in axes {
        tables.push((axis, build_table(axis, &groups, rules.len(), arena)?));
    }
    // A search ends when no rule is left, so what tells most rules apart goes first. A union must lead.
    tables.sort_by_key(|(axis, table)| (*axis != Axis::EitherPort, Reverse(table.rows)));

    let mut dimensions = Vec::new();
    for (axis, Table { first_cell, .. }) in tables {
        let whole = |word: usize| Dimension {
            table: first_cell,
            mask: u32::MAX,
            word: word as u8,
            ..Dimension::zeroed()
        };
        match axis {
            Axis::EitherPort => dimensions.extend([
                whole(word::DESTINATION_PORT),
                Dimension {
                    unites: 1,
                    ..whole(word::SOURCE_PORT)
                },
            ]),
            Axis::Address { word, shift, bits } => dimensions.push(Dimension {
                shift,
                mask: (1 << bits) - 1,
                ..whole(word.into())
            }),
            Axis::Whole(field) => dimensions.push(whole(key_word(field))),
        }
    }
    Ok(dimensions)
}

struct Table {
    first_cell: u32,
    /// How many different sets it leads to.
    rows: usize,
}

fn build_table(
    axis: Axis,
    groups: &[(Group, &Ranges)],
    rule_count: usize,
    arena: &mut Arena,
) -> Result<Table, Full> {
    // Rules that do not constrain this axis are in every set.
    let mut set = RuleSet::new();
    (0..rule_count).for_each(|rule| set.toggle(Group::of(rule)));
    let mut edges: Vec<(u32, u32)> = Vec::new();
    for (index, (group, ranges)) in groups.iter().enumerate() {
        set.toggle(*group);
        edges.extend(
            ranges
                .iter()
                .flat_map(|range| [(range.start, index as u32), (range.end, index as u32)]),
        );
    }
    edges.sort_unstable();

    let mut table: Vec<u32> = Vec::new();
    for at_one_value in edges.chunk_by(|a, b| a.0 == b.0) {
        table.resize(at_one_value[0].0 as usize, set.store(arena)?);
        at_one_value
            .iter()
            .for_each(|&(_, index)| set.toggle(groups[index as usize].0));
    }
    table.resize(
        (axis.size() as usize).next_multiple_of(ENTRIES_PER_TABLE_CELL),
        set.store(arena)?,
    );

    let first_cell = arena.next_cell();
    for cell in table.as_chunks::<ENTRIES_PER_TABLE_CELL>().0 {
        arena.push(cell)?;
    }
    Ok(Table {
        first_cell,
        rows: set.stored_rows.len(),
    })
}

/// The set at the sweep's position. Blocks and rows that were stored before are used again.
struct RuleSet {
    blocks: [Block; BLOCKS],
    row: Row,
    /// One bit for each block that differs from what `row` points to.
    changed: u32,
    stored_blocks: HashMap<Block, u32>,
    stored_rows: HashMap<[u32; BLOCKS], u32>,
}

impl RuleSet {
    fn new() -> Self {
        Self {
            blocks: Zeroable::zeroed(),
            row: Row::zeroed(),
            changed: (1 << BLOCKS) - 1,
            stored_blocks: HashMap::default(),
            stored_rows: HashMap::default(),
        }
    }

    fn toggle(&mut self, Group { word, bits }: Group) {
        let rules = &mut self.blocks[word / WORDS_PER_BLOCK][word % WORDS_PER_BLOCK];
        *rules ^= bits;
        let summary = &mut self.row.summary[word / 64];
        *summary = *summary & !(1 << (word % 64)) | u64::from(*rules != 0) << (word % 64);
        self.changed |= 1 << (word / WORDS_PER_BLOCK);
    }

    /// Returns the cell of this set's row.
    fn store(&mut self, arena: &mut Arena) -> Result<u32, Full> {
        while self.changed != 0 {
            let index = self.changed.trailing_zeros() as usize;
            self.changed &= self.changed - 1;
            let block = self.blocks[index];
            self.row.blocks[index] = match self.stored_blocks.entry(block) {
                Entry::Occupied(stored) => *stored.get(),
                Entry::Vacant(new) => *new.insert(arena.push(&block)?),
            };
        }
        Ok(match self.stored_rows.entry(self.row.blocks) {
            Entry::Occupied(stored) => *stored.get(),
            Entry::Vacant(new) => *new.insert(arena.push(&self.row)?),
        })
    }
}

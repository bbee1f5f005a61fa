//! Turns a rule's conditions into the ranges of values that it accepts in each dimension.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use ecnctl_common::rules::key::{MAX_LENGTH, word};

use crate::component::{alternatives, terms_hold};
use crate::{Condition, Field, Nlri, Prefix, Term};

/// A flags condition is tried against all 4096 values, so its length bounds the time to compile.
const MAX_TCP_FLAGS_TERMS: usize = 32;

/// Sorted, not empty, and neither overlapping nor touching.
pub type Ranges = Rc<[Range<u32>]>;

/// A part of the key. Dimensions are searched in this type's order, which puts "either port" first
/// and the destination, which the rules are sorted by, next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Axis {
    EitherPort,
    /// `bits` of an address word, above `shift`.
    Address {
        word: u8,
        shift: u8,
        bits: u8,
    },
    Whole(Field),
}

impl Axis {
    /// How many values the key can hold here, the one for a missing field included.
    pub fn size(self) -> u32 {
        match self {
            Self::EitherPort => Self::Whole(Field::Port).size(),
            Self::Address { bits, .. } => 1 << bits,
            Self::Whole(field) => largest(field) + 2,
        }
    }
}

fn largest(field: Field) -> u32 {
    if field == Field::Length {
        MAX_LENGTH
    } else {
        field.max_value() as u32
    }
}

#[derive(Clone)]
pub struct Constraint {
    pub axis: Axis,
    pub ranges: Ranges,
}

/// Remembers the ranges of each list of terms, since rules repeat them.
#[derive(Default)]
pub struct Constraints<'a>(HashMap<(Field, &'a [Term]), Ranges>);

impl<'a> Constraints<'a> {
    pub fn of(&mut self, nlri: &'a Nlri) -> Result<Vec<Constraint>, String> {
        let mut constraints = Vec::new();
        for (field, condition) in nlri.conditions() {
            match condition {
                Condition::Prefix(prefix) => {
                    let first_word = if field == Field::Source {
                        word::SOURCE
                    } else {
                        word::DESTINATION
                    };
                    cut_prefix(prefix, first_word as u8, &mut constraints);
                }
                Condition::Terms(terms)
                    if field == Field::TcpFlags && terms.len() > MAX_TCP_FLAGS_TERMS =>
                {
                    return Err(format!(
                        "tcp-flags has more than {MAX_TCP_FLAGS_TERMS} terms"
                    ));
                }
                Condition::Terms(terms) => constraints.push(Constraint {
                    axis: if field == Field::Port {
                        Axis::EitherPort
                    } else {
                        Axis::Whole(field)
                    },
                    ranges: self
                        .0
                        .entry((field, terms))
                        .or_insert_with(|| accepted(field, terms))
                        .clone(),
                }),
            }
        }
        Ok(constraints)
    }
}

/// A prefix holds if it holds in each 16 bits, where it is a single range. The 16 bits that an
/// offset falls into would be up to 32,768 ranges, so they are cut into bytes.
fn cut_prefix(prefix: &Prefix, first_word: u8, constraints: &mut Vec<Constraint>) {
    let mut add = |start: u8, bits: u8| {
        let part = |whole: u128| (whole << start >> (128 - bits)) as u32;
        let (mask, value) = (part(prefix.mask()), part(prefix.bits));
        if mask != 0 {
            let (width, period) = (1 << mask.trailing_zeros(), 2 << mask.ilog2());
            constraints.push(Constraint {
                axis: Axis::Address {
                    word: first_word + start / 32,
                    shift: 32 - start % 32 - bits,
                    bits,
                },
                ranges: (value..1 << bits)
                    .step_by(period)
                    .map(|low| low..low + width)
                    .collect(),
            });
        }
    };
    for start in (0..prefix.length).step_by(16) {
        if (start + 1..start + 16).contains(&prefix.offset) {
            add(start, 8);
            add(start + 8, 8);
        } else {
            add(start, 16);
        }
    }
}

fn accepted(field: Field, terms: &[Term]) -> Ranges {
    let end = largest(field) + 1;
    let mut ranges: Vec<Range<u32>> = if field.is_bitmask() {
        (0..end)
            .filter(|&value| terms_hold(field, terms, value.into()))
            .map(|value| value..value + 1)
            .collect()
    } else {
        alternatives(terms)
            .flat_map(|group| accepted_by_all(group, end))
            .collect()
    };
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let joins = next.start <= kept.end;
        if joins {
            kept.end = kept.end.max(next.end);
        }
        joins
    });
    ranges.into()
}

/// Comparisons joined by AND leave one range, with holes.
fn accepted_by_all(group: &[Term], end: u32) -> Vec<Range<u32>> {
    let (mut low, mut high, mut holes) = (0, end, Vec::new());
    for term in group {
        let value = term.value.min(end.into()) as u32;
        if term.test & Term::LESS == 0 {
            low = low.max(value);
        }
        if term.test & Term::GREATER == 0 {
            high = high.min(value + 1);
        }
        if term.test & Term::EQUAL == 0 {
            holes.push(value);
        }
    }
    holes.retain(|hole| (low..high).contains(hole));
    holes.sort_unstable();
    holes.push(high);
    holes
        .into_iter()
        .map(|hole| std::mem::replace(&mut low, hole + 1)..hole)
        .collect()
}

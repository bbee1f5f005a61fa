//! Turns a rule's conditions into the ranges of values that it accepts in each dimension.

use crate::ranges::{RangeCache, Ranges, key_word, largest};
use crate::{Condition, Field, Nlri, Prefix};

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

#[derive(Clone)]
pub struct Constraint {
    pub axis: Axis,
    pub ranges: Ranges,
}

/// An error is why the rule is not installed.
pub fn constraints<'a>(
    nlri: &'a Nlri,
    cache: &mut RangeCache<'a>,
) -> Result<Vec<Constraint>, String> {
    let mut constraints = Vec::new();
    for (field, condition) in nlri.conditions() {
        match condition {
            Condition::Prefix(prefix) => {
                cut_prefix(prefix, key_word(field) as u8, &mut constraints)
            }
            Condition::Terms(terms) => constraints.push(Constraint {
                axis: if field == Field::Port {
                    Axis::EitherPort
                } else {
                    Axis::Whole(field)
                },
                ranges: cache.of(field, terms)?,
            }),
        }
    }
    Ok(constraints)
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

//! The values that a list of terms accepts, as ranges.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use ecnctl_common::rules::key::{MAX_LENGTH, word};

use crate::component::{alternatives, terms_hold};
use crate::{Field, Term};

/// A flags condition is tried against all 4096 values, so its length bounds the time to compile.
const MAX_TCP_FLAGS_TERMS: usize = 32;

/// Sorted, and neither empty, overlapping nor touching.
pub type Ranges = Rc<[Range<u32>]>;

/// The largest value that a key holds in a field. One more stands for a packet that lacks it.
pub fn largest(field: Field) -> u32 {
    if field == Field::Length {
        MAX_LENGTH
    } else {
        field.max_value() as u32
    }
}

/// Where a key holds a field.
pub fn key_word(field: Field) -> usize {
    match field {
        Field::Destination => word::DESTINATION,
        Field::Source => word::SOURCE,
        Field::Protocol => word::PROTOCOL,
        Field::Port | Field::DestinationPort => word::DESTINATION_PORT,
        Field::SourcePort => word::SOURCE_PORT,
        Field::IcmpType => word::ICMP_TYPE,
        Field::IcmpCode => word::ICMP_CODE,
        Field::TcpFlags => word::TCP_FLAGS,
        Field::Length => word::LENGTH,
        Field::Dscp => word::DSCP,
        Field::Fragment => word::FRAGMENT,
        Field::FlowLabel => word::FLOW_LABEL,
        Field::Ecn => word::ECN,
    }
}

/// Remembers the ranges of each list of terms, since rules repeat them.
#[derive(Default)]
pub struct RangeCache<'a>(HashMap<(Field, &'a [Term]), Ranges, foldhash::fast::RandomState>);

impl<'a> RangeCache<'a> {
    /// An error is why a rule with these terms is not installed.
    pub fn of(&mut self, field: Field, terms: &'a [Term]) -> Result<Ranges, String> {
        if field == Field::TcpFlags && terms.len() > MAX_TCP_FLAGS_TERMS {
            return Err(format!(
                "tcp-flags has more than {MAX_TCP_FLAGS_TERMS} terms"
            ));
        }
        let ranges = self.0.entry((field, terms));
        Ok(ranges.or_insert_with(|| accepted(field, terms)).clone())
    }
}

/// Whether every value of `inner` is in `ranges`.
pub fn include(ranges: &[Range<u32>], inner: &Range<u32>) -> bool {
    let at = ranges.partition_point(|range| range.end <= inner.start);
    ranges
        .get(at)
        .is_some_and(|range| range.start <= inner.start && inner.end <= range.end)
}

pub fn contain(ranges: &[Range<u32>], value: u32) -> bool {
    include(ranges, &(value..value + 1))
}

pub fn values(ranges: &[Range<u32>]) -> impl Iterator<Item = u32> {
    ranges.iter().cloned().flatten()
}

pub fn from_values(values: impl Iterator<Item = u32>) -> Ranges {
    joined(values.map(|value| value..value + 1).collect())
}

pub fn accepted(field: Field, terms: &[Term]) -> Ranges {
    let end = largest(field) + 1;
    if field.is_bitmask() {
        return from_values((0..end).filter(|&value| terms_hold(field, terms, value.into())));
    }
    let groups = alternatives(terms);
    joined(groups.flat_map(|all| accepted_by_all(all, end)).collect())
}

fn joined(mut ranges: Vec<Range<u32>>) -> Ranges {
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

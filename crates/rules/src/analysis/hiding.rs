//! Finds the rules that an earlier one covers, without comparing every pair.
//!
//! Each rule lies in a box: the lowest and highest value that it accepts in each field. Only a rule
//! whose box holds another's can cover it, and sorting finds those for one side of all boxes at once.

use crate::Field;
use crate::meaning::{Meaning, VALUE_FIELDS};
use crate::ranges::Ranges;

/// One bit for each rule, by rank.
type RuleSet = Vec<u64>;

/// One side of a rule's box, measured so that a larger box reaches further.
#[derive(Clone, Copy)]
struct Side {
    reach: u128,
    /// What another rule must reach to cover this one.
    need: u128,
}

/// For each of `rules`, which are of one family and in order: the first earlier one that covers it
/// and `is_final`.
pub fn hiders(rules: &[&Meaning], is_final: impl Fn(usize) -> bool) -> Vec<Option<usize>> {
    let mut finals: RuleSet = vec![0; rules.len().div_ceil(64)];
    let mut candidates: Vec<RuleSet> = Vec::with_capacity(rules.len());
    for rank in 0..rules.len() {
        candidates.push(finals[..rank.div_ceil(64)].to_vec());
        finals[rank / 64] |= u64::from(is_final(rank)) << (rank % 64);
    }
    for is_low in [true, false] {
        for address in 0..2 {
            let sides = rules.iter().map(|rule| address_side(rule, address, is_low));
            narrow(&mut candidates, &sides.collect::<Vec<_>>());
        }
        for &field in VALUE_FIELDS {
            let sides = rules.iter().map(|rule| value_side(rule, field, is_low));
            narrow(&mut candidates, &sides.collect::<Vec<_>>());
        }
    }
    std::iter::zip(rules, &candidates)
        .map(|(rule, candidates)| members(candidates).find(|&rank| rules[rank].covers(rule)))
        .collect()
}

fn address_side(rule: &Meaning, address: usize, is_low: bool) -> Side {
    let own = rule.addresses[address];
    let reach = if is_low {
        !own.bits
    } else {
        own.bits | !own.mask
    };
    Side { reach, need: reach }
}

fn value_side(rule: &Meaning, field: Field, is_low: bool) -> Side {
    let reach_of = |ranges: &Ranges| match (is_low, ranges.first(), ranges.last()) {
        (true, Some(first), _) => u128::from(!first.start),
        (false, _, Some(last)) => u128::from(last.end),
        _ => 0,
    };
    let reach = rule.values(field).map_or(u128::MAX, reach_of);
    let need = match field {
        Field::Port => rule.port_conditions().map(reach_of).min().unwrap_or(reach),
        _ => reach,
    };
    Side { reach, need }
}

/// Leaves each rule only those candidates that reach as far as it needs.
fn narrow(candidates: &mut [RuleSet], sides: &[Side]) {
    let reaches = sides.iter().map(|side| side.reach);
    if reaches.min() >= sides.iter().map(|side| side.need).max() {
        return;
    }
    let sorted = |key: fn(&Side) -> u128| {
        let mut ranks: Vec<(u128, usize)> = sides.iter().map(key).zip(0..).collect();
        ranks.sort_unstable();
        ranks.into_iter().rev()
    };
    let mut by_reach = sorted(|side| side.reach).peekable();
    let mut reaching: RuleSet = vec![0; sides.len().div_ceil(64)];
    for (need, rank) in sorted(|side| side.need) {
        while let Some((_, other)) = by_reach.next_if(|&(reach, _)| reach >= need) {
            reaching[other / 64] |= 1 << (other % 64);
        }
        let own = &mut candidates[rank];
        std::iter::zip(own.iter_mut(), &reaching).for_each(|(own, reaching)| *own &= reaching);
        while own.pop_if(|word| *word == 0).is_some() {}
    }
}

fn members(set: &RuleSet) -> impl Iterator<Item = usize> {
    let words = set.iter().enumerate().filter(|&(_, &bits)| bits != 0);
    words.flat_map(|(word, bits)| {
        (0..64)
            .filter(move |bit| bits >> bit & 1 != 0)
            .map(move |bit| 64 * word + bit)
    })
}

//! Drives the search, and hands each match to [`add_to_plan`].
//!
//! A global function cannot take a map, and looking the rule set up again might find a newer one. So
//! the whole search is one function, with `bpf_loop` to spare the verifier its rounds.

use aya_ebpf::helpers::generated::bpf_loop;
use ecnctl_common::bounds;
use ecnctl_common::rules::compiled::{Classifier, MAX_RULES, WORDS};

use super::actions::add_to_plan;
use super::maps::{Rules, Scratch};
use super::plan::Plan;
use crate::skb::Skb;

struct Walk<'a> {
    skb: Skb,
    rules: Rules,
    classifier: &'a Classifier,
    scratch: &'a mut Scratch,
}

/// One round of a loop. It returns what [`go_on`] gives.
type Round = extern "C" fn(usize, &mut Walk<'_>) -> usize;

impl Walk<'_> {
    #[inline(always)]
    fn repeat(&mut self, times: u32, round: Round) {
        // SAFETY: the callback has the signature that the helper expects, and `self` outlives it.
        unsafe { bpf_loop(times, round as *mut _, core::ptr::from_mut(self).cast(), 0) };
    }
}

/// The verifier must see that the result is 0 or 1.
#[inline(always)]
fn go_on(yes: bool) -> usize {
    bounds::opaque(usize::from(!yes)) & 1
}

subprogram! {
    /// Returns whether any rule may have matched, and so whether the plan is filled in.
    #[feature = RULES]
    pub fn search_rules(skb: Skb, scratch: &mut Scratch) -> u32 {
        let Some(rules) = Rules::in_force() else { return 0 };
        let header = rules.header();
        scratch.learns_queue_pairs = header.policy.learns_queue_pairs.into();
        let [ipv4, ipv6] = &header.classifiers;
        let classifier = if bounds::opaque(scratch.key.is_ipv6 as usize) == 0 { ipv4 } else { ipv6 };
        if classifier.dimension_count == 0 {
            return 0;
        }
        scratch.search.begin();
        let mut walk = Walk { skb, rules, classifier, scratch };
        walk.repeat(classifier.dimension_count, select_row);
        if !walk.scratch.search.has_candidates() {
            return 0;
        }
        walk.scratch.plan = Plan::new(&header.policy);
        walk.repeat((MAX_RULES + WORDS) as u32, next_match);
        1
    }
}

extern "C" fn select_row(index: usize, walk: &mut Walk<'_>) -> usize {
    let Scratch { search, key, .. } = &mut *walk.scratch;
    go_on(search.select_row(&walk.rules, walk.classifier, index, key) == Some(true))
}

extern "C" fn intersect(index: usize, walk: &mut Walk<'_>) -> usize {
    go_on(
        walk.scratch
            .search
            .intersect(&walk.rules, walk.classifier, index)
            == Some(true),
    )
}

/// Acts on one match, or looks at one word in vain.
extern "C" fn next_match(_: usize, walk: &mut Walk<'_>) -> usize {
    if !walk.scratch.search.has_matches() {
        if !walk.scratch.search.next_word() {
            return go_on(false);
        }
        walk.repeat(walk.classifier.dimension_count, intersect);
        if !walk.scratch.search.has_matches() {
            return go_on(walk.scratch.search.has_candidates());
        }
    }
    let action = walk.scratch.search.take_match(&walk.rules, walk.classifier);
    go_on(action.is_some_and(|action| {
        add_to_plan(walk.skb, action, &walk.rules.header().policy, walk.scratch) != 0
    }))
}

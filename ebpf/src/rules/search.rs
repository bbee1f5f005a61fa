//! Drives the search, and hands each match to [`add_to_plan`].
//!
//! A global function cannot take a map, and looking the rule set up again might find a newer one. So
//! the whole search is one function, with `bpf_loop` to spare the verifier its rounds.

use aya_ebpf::helpers::generated::bpf_loop;
use ecnctl_common::bounds;
use ecnctl_common::rules::compiled::{Action, Classifier, MAX_RULES, Pages, WORDS};
use ecnctl_common::rules::search::Lookup;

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

    /// Finds the first hashed rule that matches, from `lowest_rank` on.
    #[inline(always)]
    fn look_up(&mut self, lowest_rank: u32) {
        self.scratch.lookup.begin(lowest_rank);
        self.repeat(self.classifier.shape_count, probe);
    }

    /// Returns whether later rules are evaluated.
    #[inline(always)]
    fn act(&mut self, action: &Action) -> bool {
        add_to_plan(self.skb, action, &self.rules.header().policy, self.scratch) != 0
    }

    /// The same for the hashed rule that has been found, if any. Then it looks for the next.
    #[inline(always)]
    fn act_on_hashed(&mut self) -> bool {
        let (rules, hashed) = (self.rules, self.scratch.lookup);
        let continues = hashed.rank != Lookup::NO_RANK
            && (rules.cell(hashed.action)).is_some_and(|action| self.act(action));
        if continues {
            self.look_up(hashed.rank + 1);
        }
        continues
    }
}

/// The verifier must see that the result is 0 or 1.
#[inline(always)]
fn go_on(yes: bool) -> usize {
    bounds::opaque(usize::from(!yes)) & 1
}

/// Returns whether any rule may have matched, and so whether the plan is filled in.
#[inline(always)]
pub fn search_rules(skb: Skb, scratch: &mut Scratch) -> bool {
    let Some(rules) = Rules::in_force() else {
        return false;
    };
    let header = rules.header();
    scratch.learns_queue_pairs = header.policy.learns_queue_pairs.into();
    let [ipv4, ipv6] = &header.classifiers;
    let classifier = if bounds::opaque(scratch.key.is_ipv6 as usize) == 0 {
        ipv4
    } else {
        ipv6
    };
    let mut walk = Walk {
        skb,
        rules,
        classifier,
        scratch,
    };
    walk.look_up(0);
    if classifier.dimension_count == 0 {
        walk.scratch.search.clear();
    } else {
        walk.scratch.search.begin();
        walk.repeat(classifier.dimension_count, select_row);
    }
    if walk.scratch.lookup.rank == Lookup::NO_RANK && !walk.scratch.search.has_candidates() {
        return false;
    }
    walk.scratch.plan = Plan::new(&header.policy);
    // Most packets match one hashed rule, and need no loop.
    if walk.scratch.search.has_candidates() || walk.act_on_hashed() {
        walk.repeat((MAX_RULES + WORDS) as u32, next_match);
    }
    true
}

extern "C" fn probe(index: usize, walk: &mut Walk<'_>) -> usize {
    let Scratch { lookup, key, .. } = &mut *walk.scratch;
    lookup.probe(&walk.rules, walk.classifier, index, key);
    go_on(true)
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
    if !walk.scratch.search.has_matches() && walk.scratch.search.next_word() {
        walk.repeat(walk.classifier.dimension_count, intersect);
        if !walk.scratch.search.has_matches() {
            return go_on(true);
        }
    }
    let (rules, hashed) = (walk.rules, walk.scratch.lookup);
    if walk.scratch.search.has_matches()
        && let Some(action) = rules.cell::<Action>(walk.scratch.search.first_match(walk.classifier))
        && action.rank < hashed.rank
    {
        walk.scratch.search.pass_match();
        return go_on(walk.act(action));
    }
    go_on(walk.act_on_hashed())
}

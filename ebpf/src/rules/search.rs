//! Drives the search, and hands each match to [`add_to_plan`].
//!
//! A global function cannot take a map, and looking the image up again might find a newer one. So
//! the whole search is one function, with `bpf_loop` to spare the verifier its rounds.

use aya_ebpf::helpers::generated::bpf_loop;
use ecnctl_common::bounds;
use ecnctl_common::rules::image::{Action, Classifier, Image, Policy};
use ecnctl_common::rules::search::{MAX_STEPS, Search};

use super::judge::{Plan, add_to_plan};

use super::maps::{Rules, Scratch};
use crate::skb::Skb;

struct Walk<'a> {
    skb: Skb,
    rules: Rules,
    classifier: &'a Classifier,
    policy: &'a Policy,
    scratch: &'a mut Scratch,
}

subprogram! {
    /// Returns whether any rule may have matched, and so whether the plan is filled in.
    #[feature = RULES]
    pub fn search_rules(skb: Skb, scratch: &mut Scratch) -> u32 {
        let Some(rules) = Rules::in_force() else { return 0 };
        let Some(header) = rules.header() else { return 0 };
        scratch.learns_queue_pairs = header.policy.learns_queue_pairs.into();
        let [ipv4, ipv6] = &header.classifiers;
        let classifier = if bounds::opaque(scratch.key.is_ipv6 as usize) == 0 { ipv4 } else { ipv6 };
        if !start(rules, classifier, scratch) {
            return 0;
        }
        scratch.plan = Plan::new(&header.policy);
        let mut walk = Walk { skb, rules, classifier, policy: &header.policy, scratch };
        // SAFETY: the callback has the signature that the helper expects, and `walk` outlives it.
        unsafe { bpf_loop(MAX_STEPS, step as *mut _, (&raw mut walk).cast(), 0) };
        1
    }
}

/// This and [`advance`] are kept apart so that their stack is free again when the actions run.
#[inline(never)]
fn start(rules: Rules, classifier: &Classifier, scratch: &mut Scratch) -> bool {
    scratch
        .search
        .start(&rules, classifier, &scratch.key)
        .is_some()
}

#[inline(never)]
fn advance<'a>(
    rules: &'a Rules,
    classifier: &Classifier,
    search: &mut Search,
) -> Option<&'a Action> {
    search.step(rules, classifier)
}

/// Returns 1 to end the loop.
extern "C" fn step(_round: u64, walk: &mut Walk<'_>) -> u64 {
    let goes_on = match advance(&walk.rules, walk.classifier, &mut walk.scratch.search) {
        Some(action) => add_to_plan(walk.skb, action, walk.policy, walk.scratch),
        None => walk.scratch.search.has_candidates().into(),
    };
    bounds::opaque(!goes_on as usize) as u64 & 1
}

//! Asks the rule set about the node.

use ecnctl_common::rules::exact::Pattern;
use ecnctl_common::rules::facts::{self, Fact};
use ecnctl_common::rules::key::Key;
use ecnctl_common::rules::state::Effect;

use super::maps::{self, Rules};
use crate::helper::coarse_now_ns;
use crate::skb::Skb;

#[inline(always)]
pub fn holds(fact: Fact) -> bool {
    has_fact(&fact.pattern()) != 0
}

subprogram! {
    #[feature = RULES]
    fn has_fact(pattern: &Pattern) -> u32 {
        let Some(rules) = Rules::in_force() else { return 0 };
        let table = &rules.header().facts;
        (table.slots != 0 && table.find(&rules, pattern).is_some()).into()
    }
}

subprogram! {
    /// Whether the rules of BGP peers apply to this packet.
    #[feature = RULES]
    pub fn peers_may_act(skb: Skb, key: &Key) -> u32 {
        if maps::lease().is_some_and(|lease| lease.get().has_ended(coarse_now_ns)) {
            return 0;
        }
        let is_spared = facts::serves_session(key, holds);
        if is_spared {
            maps::count(Effect::SessionSpared, skb.packets());
        }
        (!is_spared).into()
    }
}

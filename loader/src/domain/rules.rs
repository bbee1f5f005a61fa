//! What is wrong with one node's rules and peers.

use std::collections::HashMap;

use ecnctl_rules::Origin;

use super::{Finding, Kind, Member};
use crate::config::Key;

pub fn check(member: &Member) -> Vec<Finding> {
    let config = &member.config;
    let places: HashMap<Origin, usize> = (config.rules.iter().enumerate())
        .map(|(index, rule)| (Origin::Local(rule.name.clone()), index))
        .collect();
    let of_rules = config.rule_warnings().into_iter().map(|warning| {
        let key = Key::new("rules").index(places[&warning.origin]);
        member.finding(Kind::IneffectiveRule, &key, warning.to_string())
    });
    let warnings = config.bgp.iter().flat_map(|bgp| bgp.warnings(&[]));
    let of_peers = warnings.map(|warning| {
        member.finding(
            Kind::DoubtfulBgpSetting,
            &Key::of_bgp(&warning),
            warning.reason,
        )
    });
    of_rules.chain(of_peers).collect()
}

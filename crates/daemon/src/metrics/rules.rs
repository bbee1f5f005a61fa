//! The metrics of FlowSpec rules.

use ecnctl_loader::rules::RuleList;
use ecnctl_rules::analysis::WarningKind;

use super::page::{Metric, Scope};

const RULES: Metric = Metric(
    "rules",
    "Rules, local and from peers, by whether they are installed.",
);
const WARNINGS: Metric = Metric("rule_warnings", "Rules that do not do what they say.");
const EFFECTS: Metric = Metric("rule_effects", "What all rules have done.");
const PACKETS: Metric = Metric("rule_packets", "Packets that matched a local rule.");
const BYTES: Metric = Metric("rule_bytes", "Bytes that matched a local rule.");
const DROPPED: Metric = Metric("rule_dropped_packets", "Packets that a local rule dropped.");

pub fn add(scope: &mut Scope, list: &RuleList) {
    for installed in [true, false] {
        let rules = list.rules.iter().filter(|rule| rule.installed == installed);
        scope
            .with("installed", installed)
            .gauge(RULES, rules.count() as f64);
    }
    for &kind in WarningKind::EVERY {
        let warnings = list.rules.iter().filter_map(|rule| rule.warning.as_ref());
        let count = warnings.filter(|warning| warning.kind == kind).count();
        scope
            .with("kind", kind.name())
            .gauge(WARNINGS, count as f64);
    }
    for (effect, &count) in &list.effects {
        scope.with("effect", effect).counter(EFFECTS, count);
    }
    // A peer's rules have no series of their own, or it could make new ones without end.
    for rule in list.rules.iter().filter(|rule| rule.installed) {
        if let Some(name) = &rule.name {
            let mut scope = scope.with("rule", name);
            scope.sparse_counter(PACKETS, rule.packets);
            scope.sparse_counter(BYTES, rule.bytes);
            scope.sparse_counter(DROPPED, rule.dropped);
        }
    }
}

//! Tables whose name is a pattern, such as `[interfaces."tap*"]`.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use wildmatch::WildMatch;

use super::{Config, Interface};

const WILDCARDS: [char; 2] = ['*', '?'];

pub(crate) fn is_pattern(name: &str) -> bool {
    name.contains(WILDCARDS)
}

impl Config {
    /// The settings that the interface of this name has, or would have: those of its own table, or
    /// else of the pattern that matches it most closely.
    pub fn settings_of(&self, name: &str) -> Option<&Interface> {
        let own = self.interfaces.get(name);
        own.or_else(|| closest(self.patterns(), name))
            .filter(|interface| !interface.exclude())
    }

    pub(crate) fn patterns(&self) -> impl Iterator<Item = (&String, &Interface)> {
        self.interfaces.iter().filter(|(name, _)| is_pattern(name))
    }

    /// A table for each interface that is named anywhere, and for each of `present` that a pattern matches.
    pub(crate) fn tables_for<'a>(
        &'a self,
        present: impl Iterator<Item = &'a str>,
    ) -> BTreeMap<String, Interface> {
        let patterns: Vec<_> = self.patterns().collect();
        let own = self.interfaces.keys().map(String::as_str);
        let names = (own.filter(|name| !is_pattern(name)))
            .chain(self.references())
            .chain(present);
        let table = |name: &str| {
            let own = self.interfaces.get(name);
            let interface = own.or_else(|| closest(patterns.iter().copied(), name))?;
            (!interface.exclude()).then(|| (name.to_owned(), interface.clone()))
        };
        names.filter_map(table).collect()
    }

    /// The interfaces that routes, the tree and labels name, each once.
    fn references(&self) -> impl Iterator<Item = &str> {
        let Self { trill, mpls, .. } = self;
        let names: std::collections::BTreeSet<&String> =
            (trill.routes.iter().map(|route| &route.dev))
                .chain(trill.tree.iter().flat_map(|tree| &tree.devs))
                .chain(mpls.push.iter().flat_map(|push| &push.from))
                .chain(mpls.push.iter().map(|push| &push.dev))
                .chain(mpls.labels.iter().flat_map(|entry| &entry.dev))
                .collect();
        (names.into_iter().map(String::as_str)).filter(|name| !name.is_empty())
    }
}

/// The pattern with the most characters that stand for themselves, and of those the first by name.
fn closest<'a>(
    patterns: impl Iterator<Item = (&'a String, &'a Interface)>,
    name: &str,
) -> Option<&'a Interface> {
    patterns
        .filter(|(pattern, _)| name != "lo" && WildMatch::new(pattern).matches(name))
        .min_by_key(|(pattern, _)| Reverse(pattern.replace(WILDCARDS, "").len()))
        .map(|(_, interface)| interface)
}

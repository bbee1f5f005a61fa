//! Says of each rule whether it can match, whether it can act on this node, and whether an earlier
//! rule hides it. It also says what the rules would do to a packet.

mod acting;
mod evaluation;
mod hiding;
mod matching;
mod packet;

use serde::Serialize;

pub use self::acting::Abilities;
pub use self::evaluation::{Evaluation, Verdict};
pub use self::packet::Packet;
use crate::meaning::Meaning;
use crate::ranges::RangeCache;
use crate::{Actions, Family, NodeFacts, Rule, Settings, SourcedRule};

/// Why a rule does not do what it says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Warning {
    /// Stable, for scripts.
    pub kind: WarningKind,
    /// Continues a sentence that starts with the rule.
    pub message: String,
}

/// The kinds of [`Warning`]. A rule gets the first that applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WarningKind {
    /// It is not in the kernel.
    NotInstalled,
    /// No packet meets its conditions.
    NeverMatches,
    /// An earlier rule ends the evaluation of every packet that it would match.
    Hidden,
    /// It tests no fragment bit, where its sender probably meant "not a fragment".
    EmptyMask,
    /// One of its actions has no effect on this node.
    CannotAct,
    /// Only a default route leads to its next hop, so what it redirects follows that.
    DefaultRoute,
}

impl WarningKind {
    /// Every kind.
    pub const EVERY: &'static [Self] = &[
        Self::NotInstalled,
        Self::NeverMatches,
        Self::Hidden,
        Self::EmptyMask,
        Self::CannotAct,
        Self::DefaultRoute,
    ];

    /// As in JSON and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::NotInstalled => "not-installed",
            Self::NeverMatches => "never-matches",
            Self::Hidden => "hidden",
            Self::EmptyMask => "empty-mask",
            Self::CannotAct => "cannot-act",
            Self::DefaultRoute => "default-route",
        }
    }

    fn because(self, cause: &str) -> Warning {
        let claim = match self {
            Self::NotInstalled => "is not installed",
            Self::NeverMatches => "can never match",
            Self::Hidden => "is hidden",
            Self::EmptyMask => "may match more than was meant",
            Self::CannotAct => "cannot act",
            Self::DefaultRoute => "redirects along the default route",
        };
        Warning {
            kind: self,
            message: format!("{claim}: {cause}"),
        }
    }
}

impl Serialize for WarningKind {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// A rule in the kernel.
struct Installed {
    /// Among all rules.
    index: usize,
    meaning: Meaning,
}

/// The rules of one node. Results name a rule by its index.
pub struct Analysis<'a> {
    rules: &'a [SourcedRule],
    obstacles: &'a [Option<String>],
    settings: &'a Settings,
    node: &'a dyn Abilities,
    /// By family, and then in evaluation order.
    installed: [Vec<Installed>; 2],
}

impl<'a> Analysis<'a> {
    /// `obstacles` is what [`compile`](crate::compile::compile) says of `rules`.
    pub fn new(
        rules: &'a [SourcedRule],
        obstacles: &'a [Option<String>],
        settings: &'a Settings,
        node: &'a dyn Abilities,
    ) -> Self {
        let mut cache = RangeCache::default();
        let installed = Family::ALL.map(|family| {
            let mut order: Vec<usize> = (0..rules.len())
                .filter(|&index| obstacles[index].is_none())
                .filter(|&index| rules[index].rule.nlri.family() == family)
                .collect();
            order.sort_by(|&a, &b| settings.order(&rules[a], &rules[b]));
            let with_meaning = order.into_iter().filter_map(|index| {
                let meaning = Meaning::of(&rules[index].rule.nlri, &mut cache).ok()?;
                Some(Installed { index, meaning })
            });
            with_meaning.collect()
        });
        Self {
            rules,
            obstacles,
            settings,
            node,
            installed,
        }
    }

    /// For each rule, what is wrong with it.
    pub fn warnings(&self) -> Vec<Option<Warning>> {
        let mut warnings: Vec<Option<Warning>> = (self.obstacles.iter())
            .map(|obstacle| Some(WarningKind::NotInstalled.because(obstacle.as_ref()?)))
            .collect();
        for installed in &self.installed {
            let meanings: Vec<&Meaning> = installed.iter().map(|rule| &rule.meaning).collect();
            let is_final = |rank: usize| ends_evaluation(self.actions(&installed[rank]));
            for (rule, hider) in installed.iter().zip(hiding::hiders(&meanings, is_final)) {
                let hider = hider.map(|rank| &self.rules[installed[rank].index]);
                warnings[rule.index] = self.warning(rule, hider);
            }
        }
        warnings
    }

    /// The rules that `packet` would match, and what they would do to it.
    pub fn evaluator(&self, facts: &NodeFacts) -> impl Fn(&Packet) -> Evaluation + use<'_, 'a> {
        let facts = facts.patterns();
        move |packet| {
            let rules = self.installed[packet.family() as usize].iter();
            let matching = rules.filter(|rule| rule.meaning.matches(packet.key()));
            let matching = matching.map(|rule| (rule.index, &self.rules[rule.index]));
            evaluation::evaluate(packet, matching, self.settings, &facts, self.node)
        }
    }

    fn actions(&self, rule: &Installed) -> &Actions {
        &self.rules[rule.index].rule.actions
    }

    fn warning(&self, rule: &Installed, hider: Option<&SourcedRule>) -> Option<Warning> {
        let (nlri, meaning) = (&self.rules[rule.index].rule.nlri, &rule.meaning);
        if let Some(cause) = matching::why_never(nlri, meaning) {
            return Some(WarningKind::NeverMatches.because(&cause));
        }
        if let Some(hider) = hider {
            let cause = format!(
                "{} comes first, and matches all of its packets",
                hider.title()
            );
            return Some(WarningKind::Hidden.because(&cause));
        }
        if let Some(cause) = matching::empty_mask(nlri) {
            return Some(WarningKind::EmptyMask.because(cause));
        }
        let actions = self.actions(rule);
        if let Some(cause) = acting::why_not(actions, meaning, self.settings, self.node) {
            return Some(WarningKind::CannotAct.because(&cause));
        }
        let next_hop = actions.redirect.filter(|_| !actions.discard)?;
        let advice = match self.settings.strict_next_hops {
            true => "the redirect lapses once `ecnctl serve` or `ecnctl upgrade` runs",
            false => "add one, or set strict-next-hops under [flowspec]",
        };
        let cause = format!("no other route covers {next_hop}; {advice}");
        (self.node.has_only_default_route(next_hop))
            .then(|| WarningKind::DefaultRoute.because(&cause))
    }
}

/// Why no packet can match a rule, wherever it is enforced.
pub fn never_matches(rule: &Rule) -> Option<Warning> {
    let meaning = Meaning::of(&rule.nlri, &mut RangeCache::default()).ok()?;
    let cause = matching::why_never(&rule.nlri, &meaning)?;
    Some(WarningKind::NeverMatches.because(&cause))
}

fn ends_evaluation(actions: &Actions) -> bool {
    actions.discard || !actions.continues
}

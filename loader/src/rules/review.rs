//! Puts the analysis of rules to work, for a node that runs or for a configuration.

use std::fmt;

use ecnctl_rules::analysis::{Abilities, Analysis, Evaluation, Packet, Warning};
use ecnctl_rules::compile::{Entry, compile};
use ecnctl_rules::{Origin, SourcedRule};

use super::abilities::ThisNode;
use super::peers::Tenure;
use super::record::RuleSet;
use crate::config::Config;
use crate::error::Result;
use crate::node::Node;

/// A rule that does not do what it says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleWarning {
    /// Where the rule came from.
    pub origin: Origin,
    /// How a message names the rule.
    pub title: String,
    /// What is wrong with it.
    pub warning: Warning,
}

impl fmt::Display for RuleWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.title, self.warning.message)
    }
}

/// What the rules would do to one packet.
#[derive(Clone, Debug)]
pub struct RuleTest {
    /// Those that it matches, in order.
    pub rules: Vec<SourcedRule>,
    /// What follows from them.
    pub evaluation: Evaluation,
}

/// A rule set, ready to be analysed.
pub struct Review<'a> {
    set: &'a RuleSet,
    /// As [`RuleSet::rules`], without those whose time is up.
    pub rules: Vec<SourcedRule>,
    pub obstacles: Vec<Option<String>>,
}

impl<'a> Review<'a> {
    /// Of a set that has been installed.
    pub fn of_running(set: &'a RuleSet, tenure: Tenure) -> Result<Self> {
        let mut rules = set.rules()?;
        if tenure == Tenure::Ended {
            rules.truncate(rules.len() - set.peers.len());
        }
        let obstacles = (0..rules.len()).map(|index| set.obstacles.get(&index).cloned());
        Ok(Self {
            set,
            obstacles: obstacles.collect(),
            rules,
        })
    }

    /// Of a set that has not, so that it must be compiled to see what would be left out.
    pub fn of_planned(set: &'a RuleSet) -> Result<Self> {
        let rules = set.rules()?;
        let entries: Vec<Entry> = (0..)
            .zip(&rules)
            .map(|(id, rule)| Entry { id, rule })
            .collect();
        Ok(Self {
            set,
            obstacles: compile(&entries, &set.settings, &[]).obstacles,
            rules,
        })
    }

    fn analysis<'b>(&'b self, node: &'b dyn Abilities) -> Analysis<'b> {
        Analysis::new(&self.rules, &self.obstacles, &self.set.settings, node)
    }

    /// The index and the warning of each rule, in evaluation order. The two families of a local rule
    /// count as one unless only one is installed, and it is sound if it works in either.
    pub fn rows(&self, node: &dyn Abilities) -> Vec<(usize, Option<Warning>)> {
        let mut rows: Vec<_> = self
            .analysis(node)
            .warnings()
            .into_iter()
            .enumerate()
            .collect();
        rows.dedup_by(|(second, other), (first, warning)| {
            let origin = &self.rules[*first].origin;
            let is_one_rule = matches!(origin, Origin::Local(_))
                && *origin == self.rules[*second].origin
                && self.obstacles[*first] == self.obstacles[*second];
            if is_one_rule {
                let both = warning.take().zip(other.take());
                *warning = both.map(|(a, b)| if b.kind > a.kind { b } else { a });
            }
            is_one_rule
        });
        rows.sort_by(|(a, _), (b, _)| self.set.settings.order(&self.rules[*a], &self.rules[*b]));
        rows
    }

    /// Those of local rules first.
    pub fn warnings(&self, node: &dyn Abilities) -> Vec<RuleWarning> {
        let rows = self.rows(node).into_iter();
        let mut warnings: Vec<RuleWarning> = rows
            .filter_map(|(index, warning)| {
                Some(RuleWarning {
                    warning: warning?,
                    origin: self.rules[index].origin.clone(),
                    title: self.rules[index].title(),
                })
            })
            .collect();
        warnings.sort_by_key(|warning| matches!(warning.origin, Origin::Peer(_)));
        warnings
    }

    fn with_tester<T>(
        &self,
        node: &dyn Abilities,
        work: impl FnOnce(&dyn Fn(&Packet) -> RuleTest) -> T,
    ) -> T {
        let analysis = self.analysis(node);
        let evaluate = analysis.evaluator(&self.set.facts);
        work(&|packet| {
            let evaluation = evaluate(packet);
            let rules = evaluation.rules.iter();
            RuleTest {
                rules: rules.map(|&index| self.rules[index].clone()).collect(),
                evaluation,
            }
        })
    }
}

impl Node {
    pub(super) fn abilities(&self) -> ThisNode<'_> {
        ThisNode::new(
            &self.installed.config,
            &self.installed.bindings,
            &self.netns,
            &self.rules,
        )
    }

    pub(super) fn review(&self) -> Result<Review<'_>> {
        Review::of_running(&self.rules, self.tenure()?)
    }

    /// The local and peers' rules that do not do what they say.
    pub fn rule_warnings(&self) -> Result<Vec<RuleWarning>> {
        Ok(self.review()?.warnings(&self.abilities()))
    }

    /// Gives `work` a function that says what the running rules would do to a packet. Nothing is
    /// sent, and no counter moves.
    pub fn with_rule_tester<T>(
        &self,
        work: impl FnOnce(&dyn Fn(&Packet) -> RuleTest) -> T,
    ) -> Result<T> {
        Ok(self.review()?.with_tester(&self.abilities(), work))
    }
}

impl Config {
    /// The rules that would not do what they say on any node.
    pub fn rule_warnings(&self) -> Vec<RuleWarning> {
        self.with_review(|review| review.warnings(self))
    }

    /// Gives `work` a function that says what these rules would do to a packet.
    pub fn with_rule_tester<T>(&self, work: impl FnOnce(&dyn Fn(&Packet) -> RuleTest) -> T) -> T {
        self.with_review(|review| review.with_tester(self, work))
    }

    fn with_review<T>(&self, work: impl FnOnce(Review) -> T) -> T {
        let set = RuleSet::new(self.rules.clone(), Vec::new(), self.flowspec.clone());
        work(Review::of_planned(&set).expect("only a peer's rule can be unreadable"))
    }
}

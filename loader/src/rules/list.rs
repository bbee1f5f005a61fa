//! The rules in force, with their counters.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use ecnctl_common::rules::state::{Effect, Effects, Hits};
use ecnctl_rules::analysis::Warning;
use ecnctl_rules::{Actions, Family, Match, Origin, RuleConfig, SourcedRule};
use serde::Serialize;

use super::peers::Tenure;
use super::review::Review;
use crate::error::Result;
use crate::node::Node;
use crate::state;

/// What `rule list` prints.
#[derive(Clone, Debug, Serialize)]
pub struct RuleList {
    /// In evaluation order.
    pub rules: Vec<RuleRow>,
    /// What all rules have done on this node, by [`Effect`].
    pub effects: BTreeMap<&'static str, u64>,
}

/// One rule and its counters.
#[derive(Clone, Debug, Serialize)]
pub struct RuleRow {
    /// A rule has either a name or a peer.
    pub name: Option<String>,
    /// The peer that announced it.
    pub peer: Option<IpAddr>,
    /// Absent where the rule applies to both.
    pub family: Option<Family>,
    /// The text that `rule add` takes.
    pub rule: String,
    /// Its conditions.
    #[serde(rename = "match")]
    pub matches: Match,
    /// Its actions.
    pub then: Actions,
    /// It is in the kernel.
    pub installed: bool,
    /// Why it is not installed.
    pub reason: Option<String>,
    /// Why it does not do what it says, whether it is installed or not.
    pub warning: Option<Warning>,
    /// It is a peer's, and the session that brought it has ended.
    pub stale: bool,
    /// Those that matched.
    pub packets: u64,
    /// Of those packets, from the IP header on.
    pub bytes: u64,
    /// By `discard`, a rate limit, or a threshold on the rate.
    pub dropped: u64,
}

impl Node {
    /// Local and peers' rules, installed or not.
    pub fn rules(&self) -> Result<RuleList> {
        let tenure = self.tenure()?;
        let review = Review::of_running(&self.rules, tenure)?;
        let first_of_peers = self.rules.ids.len() - self.rules.peers.len();
        let is_stale = |index: usize| {
            index.checked_sub(first_of_peers).is_some_and(|index| {
                tenure != Tenure::Held || self.rules.peers[index].stale_since.is_some()
            })
        };
        let local: HashMap<&str, &RuleConfig> = self
            .rules
            .local
            .iter()
            .map(|entry| (entry.name.as_str(), entry))
            .collect();
        let hits = self.hits()?;
        let rows = (review.rows(&self.abilities()).into_iter()).map(|(index, warning)| {
            let (id, obstacle) = (self.rules.ids[index], &review.obstacles[index]);
            let SourcedRule { origin, rule } = &review.rules[index];
            let (name, peer, matches) = match origin {
                Origin::Local(name) => (
                    Some(name.clone()),
                    None,
                    local[name.as_str()].matches.clone(),
                ),
                Origin::Peer(address) => (None, Some(*address), Match::from(&rule.nlri)),
            };
            let Hits {
                packets,
                bytes,
                dropped,
            } = hits.get(&id).copied().unwrap_or_default();
            RuleRow {
                name,
                peer,
                family: matches.family(),
                rule: format!("{matches} then {}", rule.actions),
                matches,
                then: rule.actions.clone(),
                installed: obstacle.is_none(),
                reason: obstacle.clone(),
                warning,
                stale: is_stale(index),
                packets,
                bytes,
                dropped,
            }
        });
        Ok(RuleList {
            rules: rows.collect(),
            effects: self.rule_effects()?,
        })
    }

    /// What all rules have done on this node, by [`Effect`].
    pub fn rule_effects(&self) -> Result<BTreeMap<&'static str, u64>> {
        let totals: Effects = self.state.view(state::RULE_TOTALS)?.get(&0_u32)?;
        Ok(Effect::ALL
            .map(|effect| (effect.name(), totals[effect as usize]))
            .into())
    }

    /// How the log names each rule that takes samples, by its id.
    pub(crate) fn samplers(&self) -> Result<HashMap<u32, String>> {
        let rules = self
            .rules
            .ids
            .iter()
            .zip(self.rules.rules()?)
            .filter(|(_, each)| each.rule.actions.sample);
        let name = |SourcedRule { origin, rule }| match origin {
            Origin::Local(name) => name,
            Origin::Peer(address) => format!("{} from {address}", rule.nlri),
        };
        Ok(rules.map(|(&id, rule)| (id, name(rule))).collect())
    }

    fn hits(&self) -> Result<HashMap<u32, Hits>> {
        let hits = self.state.view(state::RULE_HITS)?;
        let ids = hits.keys::<u32>()?.into_iter();
        ids.map(|id| Ok((id, hits.get(&id)?))).collect()
    }
}

//! The record that goes with a compiled rule set. Its JSON is part of the state's format.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ecnctl_flowspec::{
    Actions, CodePoints, Family, Nlri, Origin, Rule, RuleConfig, Settings, SourcedRule,
};
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::error::{Error, Result};

/// Everything that a rule set is compiled from, and what became of it.
#[derive(Default, Serialize, Deserialize)]
pub struct RuleSet {
    pub local: Vec<RuleConfig>,
    pub peers: Vec<PeerRule>,
    pub settings: Settings,
    /// The id of each of [`RuleSet::rules`].
    pub ids: Vec<u32>,
    /// Ids are not used again, so that a new rule never inherits counters.
    pub last_id: u32,
    /// Why rules are not installed, by their index in `ids`.
    pub obstacles: BTreeMap<usize, String>,
}

/// A peer's rule keeps its bytes, which decide its rank.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PeerRule {
    peer: IpAddr,
    family: Family,
    /// In hexadecimal, without its length.
    nlri: String,
    /// The code point that was in force when it arrived.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ecn_component: Option<u8>,
    actions: Actions,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unsupported: Vec<String>,
}

impl PeerRule {
    pub fn new(peer: IpAddr, Rule { nlri, mut actions }: Rule) -> Self {
        Self {
            peer,
            family: nlri.family(),
            nlri: hex::encode(nlri.bytes()),
            ecn_component: nlri.ecn_component(),
            unsupported: std::mem::take(&mut actions.unsupported),
            actions,
        }
    }

    pub fn identity(&self) -> (IpAddr, Family, &str) {
        (self.peer, self.family, &self.nlri)
    }

    fn rule(&self) -> Option<SourcedRule> {
        let mut code_points = CodePoints::default();
        code_points.ecn_component = self.ecn_component.unwrap_or(code_points.ecn_component);
        let nlri =
            Nlri::from_bytes(self.family, &hex::decode(&self.nlri).ok()?, &code_points).ok()?;
        let actions = Actions {
            unsupported: self.unsupported.clone(),
            ..self.actions.clone()
        };
        Some(SourcedRule {
            origin: Origin::Peer(self.peer),
            rule: Rule { nlri, actions },
        })
    }
}

impl RuleSet {
    /// The ids of the rules that have no obstacle.
    pub fn ids_in_force(&self) -> impl Iterator<Item = u32> {
        (0..)
            .zip(&self.ids)
            .filter(|(index, _)| !self.obstacles.contains_key(index))
            .map(|(_, &id)| id)
    }

    pub fn new(local: Vec<RuleConfig>, peers: Vec<PeerRule>, settings: Settings) -> Self {
        Self {
            local,
            peers,
            settings,
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.local.is_empty() && self.peers.is_empty()
    }

    pub fn agrees_with(&self, config: &Config) -> bool {
        self.local == config.rules && (self.is_empty() || self.settings == config.flowspec)
    }

    /// The same peers' rules beside another configuration's.
    pub fn with_local(&self, config: &Config) -> Self {
        Self::new(
            config.rules.clone(),
            self.peers.clone(),
            config.flowspec.clone(),
        )
    }

    /// Local rules, once for each family, then the peers'.
    pub fn rules(&self) -> Result<Vec<SourcedRule>> {
        let local = self.local.iter().flat_map(|entry| {
            let rules = entry.rules(&self.settings.code_points).into_iter();
            rules.map(|rule| {
                Some(SourcedRule {
                    origin: Origin::Local(entry.name.clone()),
                    rule,
                })
            })
        });
        let rules: Option<Vec<SourcedRule>> =
            local.chain(self.peers.iter().map(PeerRule::rule)).collect();
        rules.ok_or_else(|| Error::Damaged("a peer's rule cannot be read".to_owned()))
    }

    /// One line for each of the first few local rules that are not installed.
    pub fn warnings(&self) -> Result<Vec<String>> {
        const MOST: usize = 10;
        if self.obstacles.is_empty() {
            return Ok(Vec::new());
        }
        let rules = self.rules()?;
        let mut lines: Vec<String> = (self.obstacles.iter())
            .filter_map(|(&index, obstacle)| match &rules.get(index)?.origin {
                origin @ Origin::Local(_) => Some(format!("{origin} is not installed: {obstacle}")),
                Origin::Peer(_) => None,
            })
            .collect();
        lines.dedup();
        if lines.len() > MOST {
            let rest = lines.split_off(MOST).len();
            lines.push(format!(
                "{rest} more rules are not installed: see `ecnctl rule list`"
            ));
        }
        Ok(lines)
    }
}

//! What a change, and `status`, say about rules and peers.

use std::collections::{BTreeMap, HashMap};

use ecnctl_rules::{Origin, RuleConfig};

use super::abilities::ThisNode;
use super::facts::own_addresses;
use super::peers::Tenure;
use super::review::{Review, RuleWarning};
use crate::config::Config;
use crate::error::Result;
use crate::netns::Netns;
use crate::node::Node;
use crate::state::Binding;

/// `rule list` has them all.
const MOST_WARNINGS: usize = 10;

/// Something for `status` to report.
pub struct Advice {
    /// The node is not as configured.
    pub is_problem: bool,
    pub code: String,
    pub message: String,
    pub fix: Option<&'static str>,
}

impl Advice {
    fn warning(code: impl Into<String>, message: String) -> Self {
        Self {
            is_problem: false,
            code: code.into(),
            message,
            fix: None,
        }
    }
}

impl Node {
    /// The warnings of a change to `after`, whether it has been made or only checked.
    pub(crate) fn rule_advice_for(
        &self,
        before: &Config,
        after: &Config,
        bindings: &BTreeMap<String, Binding>,
    ) -> Result<Vec<String>> {
        let wanted = self.rules.under(after, &self.netns)?;
        let review = match self.rules.difference(&wanted) {
            None => self.review()?,
            Some(_) => Review::of_planned(&wanted)?,
        };
        let mut warnings = review.warnings(&ThisNode::new(after, bindings, &self.netns, &wanted));
        let (old, new) = (by_name(before), by_name(after));
        // The rules that this change is about must not be among those that go unsaid.
        warnings.sort_by_cached_key(|warning| match &warning.origin {
            Origin::Local(name) => old.get(name) == new.get(name),
            Origin::Peer(_) => true,
        });
        let advice = of_rules(&warnings).chain(of_peers(after, &self.netns)?);
        Ok(advice.map(|advice| advice.message).collect())
    }

    pub(crate) fn rule_advice(&self) -> Result<Vec<Advice>> {
        let count = self.rules.peers.len();
        let left_behind = match self.tenure()? {
            Tenure::Orphaned => Some(Advice {
                is_problem: true,
                fix: Some("start `ecnctl serve`, or apply a configuration without [bgp]"),
                ..Advice::warning(
                    "orphaned-rules",
                    format!(
                        "serve is not running, and nothing will withdraw the rules that it left from BGP peers: {count}"
                    ),
                )
            }),
            Tenure::Stale(left) => Some(Advice {
                fix: Some("start `ecnctl serve`"),
                ..Advice::warning(
                    "stale-rules",
                    format!(
                        "serve is not running, and graceful restart keeps its stale rules from BGP peers for {}s more: {count}",
                        left.as_secs()
                    ),
                )
            }),
            Tenure::Held | Tenure::Ended => None,
        };
        let warnings = self.rule_warnings()?;
        let of_peers = of_peers(&self.installed.config, &self.netns)?;
        Ok((left_behind
            .into_iter()
            .chain(of_rules(&warnings))
            .chain(of_peers))
        .collect())
    }
}

fn by_name(config: &Config) -> HashMap<&String, &RuleConfig> {
    config.rules.iter().map(|rule| (&rule.name, rule)).collect()
}

fn of_rules(warnings: &[RuleWarning]) -> impl Iterator<Item = Advice> {
    let (first, rest) = warnings.split_at(warnings.len().min(MOST_WARNINGS));
    let each = first.iter().map(|each| {
        Advice::warning(
            format!("rule-{}", each.warning.kind.name()),
            each.to_string(),
        )
    });
    let more = (!rest.is_empty()).then(|| {
        let message = format!(
            "{} more rules have a warning: see `ecnctl rule list`",
            rest.len()
        );
        Advice::warning("rule-warnings", message)
    });
    each.chain(more)
}

fn of_peers(config: &Config, netns: &Netns) -> Result<Vec<Advice>> {
    let Some(bgp) = &config.bgp else {
        return Ok(Vec::new());
    };
    let warnings = bgp.warnings(&own_addresses(netns)?).into_iter();
    let advice =
        warnings.map(|each| Advice::warning(format!("bgp-{}", each.key), each.to_string()));
    Ok(advice.collect())
}

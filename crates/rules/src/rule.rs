//! A rule, and where it came from.

use std::{fmt, net::IpAddr};

use serde::{Deserialize, Serialize};

use crate::quote::shortened;
use crate::{Actions, Nlri};

/// One FlowSpec route.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rule {
    /// What it matches.
    pub nlri: Nlri,
    /// What it does.
    pub actions: Actions,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} then {}", self.nlri, self.actions)
    }
}

/// Where several rules have one NLRI, the least origin is used: local, then the lowest peer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// The name of a `[[rules]]` entry.
    Local(String),
    /// The address of a BGP peer.
    Peer(IpAddr),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(name) => write!(f, "rule {name:?}"),
            Self::Peer(address) => write!(f, "peer {address}"),
        }
    }
}

/// A rule and its origin.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SourcedRule {
    /// Where it came from.
    pub origin: Origin,
    /// The rule itself.
    pub rule: Rule,
}

impl SourcedRule {
    /// How a message names it: by its name, or by its conditions and its peer.
    pub fn title(&self) -> String {
        match &self.origin {
            local @ Origin::Local(_) => local.to_string(),
            peer => {
                let conditions = shortened(&self.rule.nlri.to_string());
                format!("the rule `{conditions}` of {peer}")
            }
        }
    }
}

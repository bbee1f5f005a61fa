//! Reads the configurations of a whole domain together, and finds what would lose marks silently.
//!
//! A configuration names its next hops' addresses but not its own, so links are inferred: TRILL
//! trunks from the routes towards each other's nickname, LSPs from label values, and either from
//! next hops that share a subnet.

mod cabling;
mod mpls;
mod rules;
#[cfg(test)]
mod tests;
mod tree;
mod trill;

use std::fmt::{self, Display};

use serde::Serialize;

use crate::config::{Config, ConfigError, Key, Queue, Source, printable};

/// One node's file.
pub struct Member {
    source: Source,
    config: Config,
}

impl Member {
    /// Parses and validates one node's file.
    pub fn new(source: Source) -> Result<Self, ConfigError> {
        let mut config = source.parse()?;
        // Each pattern stands for one interface, beside those that the entries name.
        config.interfaces = config.tables_for(config.patterns().map(|(name, _)| name.as_str()));
        Ok(Self { source, config })
    }

    fn name(&self) -> &str {
        self.source.name()
    }

    /// Whether the AQM may signal congestion on what leaves through `dev`.
    fn signals_on(&self, dev: &str) -> bool {
        self.config
            .interfaces
            .get(dev)
            .is_some_and(|port| port.queue() != Queue::Off)
    }

    fn finding(&self, kind: Kind, key: &Key, message: String) -> Finding {
        Finding {
            severity: kind.severity(),
            kind,
            file: self.name().to_owned(),
            line: self.source.line_of(key),
            key: key.to_string(),
            message,
        }
    }
}

/// Everything that the members disagree on, errors first.
pub fn check(members: &[Member]) -> Vec<Finding> {
    let mut findings = trill::check(members);
    findings.extend(tree::check(members));
    findings.extend(mpls::check(members));
    findings.extend(pcn_disagreements(members));
    findings.extend(members.iter().flat_map(rules::check));
    findings.sort_by_key(|finding| finding.severity);
    findings
}

/// A node that does not know some traffic for PCN takes its threshold marks for L4S.
fn pcn_disagreements(members: &[Member]) -> Vec<Finding> {
    let mut findings = Vec::new();
    let dscps: fn(&Config) -> &[u8] = |config| &config.pcn.dscp;
    let priorities: fn(&Config) -> &[u8] = |config| &config.pcn.trill_priority;
    for (name, values_of, trill_only) in
        [("dscp", dscps, false), ("trill-priority", priorities, true)]
    {
        for member in members
            .iter()
            .filter(|member| !trill_only || member.config.trill.nickname.is_some())
        {
            let missing = members.iter().find_map(|other| {
                let value = values_of(&other.config)
                    .iter()
                    .find(|value| !values_of(&member.config).contains(value))?;
                Some((other, value))
            });
            if let Some((other, value)) = missing {
                let message = format!(
                    "{value} is PCN traffic in {} but ordinary ECN traffic here",
                    other.name()
                );
                findings.push(member.finding(
                    Kind::PcnMismatch,
                    &Key::new("pcn").field(name),
                    message,
                ));
            }
        }
    }
    findings
}

/// Something on which the nodes' files disagree.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    /// It follows from `kind`.
    pub severity: Severity,
    /// Stable, for scripts.
    pub kind: Kind,
    /// The file that it was found in.
    pub file: String,
    /// From 1. Unknown in JSON.
    pub line: Option<usize>,
    /// The path of the key in that file.
    pub key: String,
    /// What would happen.
    pub message: String,
}

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        f.write_str(&printable(&format!(
            "{}{line}: {severity}: {}: {}",
            self.file, self.key, self.message
        )))
    }
}

/// Whether a finding fails the check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    /// Marks or packets would be lost.
    Error,
    /// May be meant, or may be explained by a node whose file was not given.
    Warning,
}

/// What a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// Two RBridges have one nickname.
    DuplicateNickname,
    /// An RBridge has no route to another.
    MissingRoute,
    /// An egress would drop the critical marks that the campus makes.
    NonEcnEgress,
    /// The nodes name different roots.
    TreeRootMismatch,
    /// The tree has a cycle.
    TreeLoop,
    /// The tree does not reach every node.
    TreeSplit,
    /// The nodes use different MPLS schemes.
    SchemeMismatch,
    /// A traffic class has different meanings.
    ClassMismatch,
    /// A pair is L4S on only some nodes.
    L4sMismatch,
    /// The hops of a one-bit LSP disagree on whether it is ECN-capable.
    LspEcnMismatch,
    /// A pseudowire's ends disagree on the control word.
    ControlWordMismatch,
    /// A pop expects another payload than was pushed.
    PayloadMismatch,
    /// A label is sent that no node switches.
    UnknownLabel,
    /// The nodes take different traffic for PCN.
    PcnMismatch,
    /// A rule does not do what it says.
    IneffectiveRule,
    /// A value of `[bgp]` cannot work, or lets a peer reach far.
    DoubtfulBgpSetting,
    /// The nodes take their locators from different prefixes.
    LocatorMismatch,
}

impl Kind {
    fn severity(self) -> Severity {
        match self {
            Self::MissingRoute
            | Self::TreeSplit
            | Self::L4sMismatch
            | Self::UnknownLabel
            | Self::IneffectiveRule
            | Self::DoubtfulBgpSetting
            | Self::PcnMismatch => Severity::Warning,
            _ => Severity::Error,
        }
    }
}

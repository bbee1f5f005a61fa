//! Nicknames, routes and ECN support across a TRILL campus.

use std::collections::HashMap;

use super::{Finding, Kind, Member};
use crate::config::{Key, TrillRole};

pub(super) fn check(members: &[Member]) -> Vec<Finding> {
    let edges: Vec<&Member> = members.iter().filter(|member| member.is_edge()).collect();
    let mut findings = duplicate_nicknames(members);
    findings.extend(locator_disagreements(members));
    findings.extend(edges.iter().filter_map(|edge| missing_routes(edge, &edges)));
    findings.extend(
        edges
            .iter()
            .filter_map(|edge| non_ecn_egress(edge, members)),
    );
    findings
}

impl Member {
    fn is_edge(&self) -> bool {
        self.config.trill_ports(TrillRole::Access).next().is_some()
    }
}

fn duplicate_nicknames(members: &[Member]) -> Vec<Finding> {
    let mut owners = HashMap::new();
    let mut findings = Vec::new();
    for member in members {
        let Some(nickname) = member.config.trill.nickname else {
            continue;
        };
        if let Some(owner) = owners.insert(nickname, member.name()) {
            let message = format!("{nickname} is also the nickname in {owner}");
            findings.push(member.finding(
                Kind::DuplicateNickname,
                &Key::new("trill").field("nickname"),
                message,
            ));
        }
    }
    findings
}

fn locator_disagreements(members: &[Member]) -> Vec<Finding> {
    let mut prefixes =
        (members.iter()).filter_map(|member| Some((member, member.config.trill.locators?)));
    let Some((first, agreed)) = prefixes.next() else {
        return Vec::new();
    };
    let key = Key::new("trill").field("locators");
    (prefixes.filter(|(_, prefix)| *prefix != agreed))
        .map(|(member, prefix)| {
            let message = format!("they are {prefix} here but {agreed} in {}", first.name());
            member.finding(Kind::LocatorMismatch, &key, message)
        })
        .collect()
}

fn missing_routes(edge: &Member, edges: &[&Member]) -> Option<Finding> {
    let trill = &edge.config.trill;
    let unreached: Vec<String> = edges
        .iter()
        .filter(|other| trill.locators.and(other.config.trill.locators).is_none())
        .filter_map(|other| Some((other.config.trill.nickname?, other.name())))
        .filter(|(nickname, _)| {
            Some(*nickname) != trill.nickname
                && !trill.routes.iter().any(|route| route.nickname == *nickname)
        })
        .map(|(nickname, name)| format!("{nickname} ({name})"))
        .collect();
    (!unreached.is_empty()).then(|| {
        edge.finding(
            Kind::MissingRoute,
            &Key::new("trill").field("routes"),
            format!("no route to {}", unreached.join(", ")),
        )
    })
}

/// RFC 9600 3.3.1: such an egress ignores NCCE and drops CCE.
fn non_ecn_egress(egress: &Member, members: &[Member]) -> Option<Finding> {
    if egress.config.trill.ecn_egress() {
        return None;
    }
    let nickname = egress.config.trill.nickname?;
    let (marker, dev) = members.iter().find_map(|member| {
        let trill = &member.config.trill;
        let route = trill.routes.iter().find(|route| route.nickname == nickname);
        let takes_any_trunk = match route {
            Some(route) => route.dev.is_empty(),
            None => trill.locators.is_some() && trill.nickname != Some(nickname),
        };
        let trunks = member.config.trill_ports(TrillRole::Trunk);
        let mut exits = (trunks.map(|(name, _)| name))
            .filter(|name| takes_any_trunk || route.is_some_and(|route| route.dev == *name));
        Some((member, exits.find(|name| member.signals_on(name))?))
    })?;
    let message = format!(
        "{dev} in {} marks frames on their way here, where L4S marks are lost and Classic marks become drops",
        marker.name()
    );
    Some(egress.finding(
        Kind::NonEcnEgress,
        &Key::new("trill").field("ecn-egress"),
        message,
    ))
}

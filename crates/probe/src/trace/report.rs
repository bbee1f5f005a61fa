//! The verdict of a trace, and its words.

use std::net::{IpAddr, SocketAddr};

use ecnctl_common::ecn::Ecn;
use serde::Serialize;

use super::congestion;
use super::hop::{Fault, Hop, beyond};
use super::tracer::{Answer, ORDER, Tracer};
use crate::Verdict;
use crate::codepoint::{clause, grouped};
use crate::icmp::Cause;

/// The ICMP error, other than for a spent TTL, with which the last hop answered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Ending {
    /// Who sent it.
    pub address: IpAddr,
    /// Of ICMP or of ICMPv6, as the address is.
    #[serde(rename = "type")]
    pub kind: u8,
    /// Its code.
    pub code: u8,
    /// The two in words.
    pub meaning: &'static str,
}

/// What each hop towards a host saw of each codepoint.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// The probes reached the target, and no fault was found.
    pub ok: bool,
    /// What was found, in plain sentences.
    pub summary: String,
    /// Congestion and a changed DSCP.
    pub notes: Vec<String>,
    /// The target.
    pub address: SocketAddr,
    /// As sent.
    pub dscp: u8,
    /// The last hop is the target.
    pub reached: bool,
    /// Absent where the path just falls silent.
    pub ending: Option<Ending>,
    /// As far as the last one that answered.
    pub hops: Vec<Hop>,
    /// The nearest of `faults`.
    pub fault: Option<Fault>,
    /// One for each codepoint that has one.
    pub faults: Vec<Fault>,
}

impl Report {
    /// `last` is the furthest hop to report, and it has answered.
    pub(super) fn new(address: SocketAddr, dscp: u8, tracer: &Tracer, last: u8) -> Self {
        let probes = &tracer.probes;
        let hops: Vec<Hop> = (1..=last).map(|hop| Hop::new(hop, probes)).collect();
        let mut faults: Vec<Fault> = (ORDER.into_iter())
            .filter_map(|ecn| Fault::find(ecn, &hops, probes))
            .collect();
        faults.sort_by_key(|fault| fault.seen_at);
        let ending = (probes.iter().filter(|probe| probe.ttl == last))
            .filter_map(|probe| probe.answer.as_ref())
            .find(|answer| answer.cause != Cause::TimeExceeded);
        // A filter on the way says "port unreachable" too, so only the address tells.
        let reached = ending.is_some_and(|answer| answer.router == address.ip());
        let mut report = Self {
            ok: faults.is_empty() && reached,
            summary: String::new(),
            notes: Vec::new(),
            address,
            dscp,
            reached,
            ending: ending.map(|answer| Ending {
                address: answer.router,
                kind: answer.message.kind,
                code: answer.message.code,
                meaning: answer.message.meaning(),
            }),
            hops,
            fault: faults.first().cloned(),
            faults,
        };
        report.summary = report.summary(report.last_words(ending, tracer.has_listener));
        report.notes = report.notes();
        report
    }

    fn name(&self, hop: u8) -> String {
        let found = self.hops.iter().find(|other| other.hop == hop);
        match found.and_then(|hop| hop.address) {
            Some(address) => format!("hop {hop} ({address})"),
            None => "this host".to_owned(),
        }
    }

    /// How the trace ended, unless the target said that its port is closed.
    fn last_words(&self, ending: Option<&Answer>, has_listener: bool) -> Option<String> {
        const UNKNOWN: &str = "so the rest of the path is unknown";
        let target = self.address.ip();
        let Some(Answer {
            router,
            message,
            cause,
            ..
        }) = ending
        else {
            return Some(match has_listener {
                true => format!(
                    "{target} listens on port {} and so sent no ICMP; trace to a closed port.",
                    self.address.port()
                ),
                false => format!("No ICMP came from {target} itself, {UNKNOWN}."),
            });
        };
        Some(match (self.reached, cause) {
            (true, Cause::PortUnreachable) => return None,
            (true, _) => format!("{target} itself answers with {message}."),
            (false, Cause::PortUnreachable) => format!(
                "{router} answers with {message}, {UNKNOWN}. That is a filter, or else another \
                 address of the host, which can then be traced instead."
            ),
            (false, _) => format!("{router} answers with {message}, {UNKNOWN}."),
        })
    }

    fn summary(&self, ending: Option<String>) -> String {
        let faults = self.faults.iter().map(|fault| {
            let key = (fault.verdict, fault.became, fault.after, fault.seen_at);
            (fault.codepoint.0, key)
        });
        let broken =
            grouped(faults)
                .into_iter()
                .map(|(members, (verdict, became, after, seen_at))| {
                    let what = clause(&members, verdict, became.map(|became| became.0));
                    format!(
                        "{what} between {} and {}.",
                        self.name(after),
                        self.name(seen_at)
                    )
                });
        let whole = (Ecn::BY_SEVERITY.into_iter())
            .filter(|ecn| self.faults.iter().all(|fault| fault.codepoint.0 != *ecn))
            .map(|ecn| {
                (
                    ecn,
                    self.hops
                        .iter()
                        .rfind(|hop| hop.saw(ecn).is_some())
                        .map(|hop| hop.hop),
                )
            });
        let whole = grouped(whole)
            .into_iter()
            .map(|(members, last)| match last {
                Some(hop) => {
                    format!(
                        "{} as far as {}.",
                        clause(&members, Verdict::Passes, None),
                        self.name(hop)
                    )
                }
                None => format!("{}.", clause(&members, Verdict::Unknown, None)),
            });
        broken
            .chain(whole)
            .chain(ending)
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let dscp_of = |hop: &Hop| hop.quoted.values().flatten().next().map(|quote| quote.dscp);
        let changed = beyond(&self.hops, |hop| dscp_of(hop) == Some(self.dscp));
        if let Some((hop, dscp)) = changed
            .iter()
            .find_map(|hop| Some((hop.hop, dscp_of(hop)?)))
        {
            let (after, seen_at) = (self.name(changed[0].hop - 1), self.name(hop));
            notes.push(format!(
                "DSCP {} is changed to {dscp} between {after} and {seen_at}.",
                self.dscp
            ));
        }
        notes.extend(congestion::note(&self.hops, |hop| self.name(hop)));
        notes
    }
}

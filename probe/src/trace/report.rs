//! What the hops' quotes show, and where a codepoint was changed.

use std::net::{IpAddr, SocketAddr};

use ecnctl_common::ecn::Ecn;
use serde::Serialize;

use super::ORDER;
use super::tracer::Probe;
use crate::codepoint::{clause, grouped};
use crate::icmp::{Cause, Label};
use crate::{ByCodepoint, Codepoint, Verdict};

/// A codepoint counts as dropped once this many of its probes have gone unanswered at hops that
/// answered Not-ECT this often. Not-ECT is sent last, so a rate limit would silence it first.
const UNANSWERED_FOR_A_DROP: usize = 7;
const CONTROLS_FOR_A_DROP: usize = 2;

/// A probe as a hop received it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Quote {
    /// Its ECN field.
    pub ecn: Codepoint,
    /// Its DSCP.
    pub dscp: u8,
    /// Its label stack, top first, where the hop tells.
    pub labels: Vec<Label>,
}

/// One router, or the target.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hop {
    /// The TTL that reaches it.
    pub hop: u8,
    /// Absent if it is silent.
    pub address: Option<IpAddr>,
    /// The shortest round trip.
    pub round_trip_ms: Option<f64>,
    /// By the codepoint that was sent.
    pub quoted: ByCodepoint<Option<Quote>>,
}

impl Hop {
    fn new(hop: u8, probes: &[Probe]) -> Self {
        let here = || probes.iter().filter(|probe| probe.ttl == hop);
        let answers = || here().filter_map(|probe| probe.answer.as_ref());
        let quote = |ecn| {
            let answer = here()
                .filter(|probe| probe.ecn == ecn)
                .find_map(|probe| probe.answer.as_ref())?;
            Some(Quote {
                ecn: Codepoint(answer.tos.ecn()),
                dscp: answer.tos.dscp(),
                labels: answer.labels.clone(),
            })
        };
        let shortest = answers().map(|answer| answer.round_trip).min();
        Self {
            hop,
            address: answers().next().map(|answer| answer.router),
            round_trip_ms: shortest.map(|time| time.as_micros() as f64 / 1e3),
            quoted: ByCodepoint::from_fn(quote),
        }
    }

    fn saw(&self, sent: Ecn) -> Option<Ecn> {
        self.quoted[sent].as_ref().map(|quote| quote.ecn.0)
    }
}

/// Where a codepoint was changed or dropped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Fault {
    /// As it was sent.
    pub codepoint: Codepoint,
    /// What happened to it.
    pub verdict: Verdict,
    /// Absent if it was dropped.
    pub became: Option<Codepoint>,
    /// The last hop that saw it whole; 0 is this host.
    pub after: u8,
    /// That hop's address.
    pub after_address: Option<IpAddr>,
    /// The first hop that shows the fault.
    pub seen_at: u8,
    /// That hop's address.
    pub seen_at_address: Option<IpAddr>,
}

impl Fault {
    fn find(sent: Ecn, hops: &[Hop], probes: &[Probe]) -> Option<Self> {
        let fault = |verdict, became: Option<Ecn>, seen_at: &Hop| {
            let before = &hops[..usize::from(seen_at.hop) - 1];
            let is_whole = |seen| !Verdict::of(sent, seen).is_fault();
            let after = before
                .iter()
                .rfind(|hop| hop.saw(sent).is_some_and(is_whole));
            Self {
                codepoint: Codepoint(sent),
                verdict,
                became: became.map(Codepoint),
                after: after.map_or(0, |hop| hop.hop),
                after_address: after.and_then(|hop| hop.address),
                seen_at: seen_at.hop,
                seen_at_address: seen_at.address,
            }
        };
        // Some routers quote wrongly. A change counts only if no later hop saw the codepoint as sent.
        let changed = beyond(hops, |hop| hop.saw(sent) == Some(sent))
            .iter()
            .find_map(|hop| {
                let verdict = Verdict::of(sent, hop.saw(sent)?);
                verdict
                    .is_fault()
                    .then(|| fault(verdict, hop.saw(sent), hop))
            });
        changed.or_else(|| {
            let unseen = beyond(hops, |hop| hop.saw(sent).is_some()).iter();
            let witnesses: Vec<&Hop> = unseen
                .filter(|hop| hop.saw(Ecn::NotEct).is_some())
                .collect();
            let there = |ecn| {
                let is_there = |probe: &&Probe| witnesses.iter().any(|hop| hop.hop == probe.ttl);
                probes
                    .iter()
                    .filter(is_there)
                    .filter(move |probe| probe.ecn == ecn)
            };
            let controls = there(Ecn::NotEct).filter(|probe| probe.answer.is_some());
            (there(sent).count() >= UNANSWERED_FOR_A_DROP
                && controls.count() >= CONTROLS_FOR_A_DROP)
                .then(|| fault(Verdict::Dropped, None, witnesses[0]))
        })
    }
}

/// The hops after the last one for which `holds`.
fn beyond(hops: &[Hop], holds: impl Fn(&Hop) -> bool) -> &[Hop] {
    &hops[hops.iter().rposition(holds).map_or(0, |last| last + 1)..]
}

/// What each hop towards a host saw of each codepoint.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// No fault was found, and no router refused the probes.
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
    /// As far as the last one that answered.
    pub hops: Vec<Hop>,
    /// The nearest of `faults`.
    pub fault: Option<Fault>,
    /// One for each codepoint that has one.
    pub faults: Vec<Fault>,
}

impl Report {
    /// `last` is the furthest hop to report, and it has answered.
    pub(super) fn new(address: SocketAddr, dscp: u8, probes: &[Probe], last: u8) -> Self {
        let hops: Vec<Hop> = (1..=last).map(|hop| Hop::new(hop, probes)).collect();
        let mut faults: Vec<Fault> = (ORDER.into_iter())
            .filter_map(|ecn| Fault::find(ecn, &hops, probes))
            .collect();
        faults.sort_by_key(|fault| fault.seen_at);
        let ending = (probes.iter().filter(|probe| probe.ttl == last))
            .filter_map(|probe| probe.answer.as_ref())
            .find(|answer| answer.cause != Cause::TimeExceeded);
        // A host with several addresses may answer from any.
        let reached = ending.is_some_and(|answer| {
            answer.cause == Cause::PortUnreachable || answer.router == address.ip()
        });
        let refuser = ending.filter(|_| !reached).map(|answer| answer.router);
        let mut report = Self {
            ok: faults.is_empty() && refuser.is_none(),
            summary: String::new(),
            notes: Vec::new(),
            address,
            dscp,
            reached,
            hops,
            fault: faults.first().cloned(),
            faults,
        };
        (report.summary, report.notes) = (report.summary(refuser), report.notes());
        report
    }

    fn name(&self, hop: u8) -> String {
        let found = self.hops.iter().find(|other| other.hop == hop);
        match found.and_then(|hop| hop.address) {
            Some(address) => format!("hop {hop} ({address})"),
            None => "this host".to_owned(),
        }
    }

    fn summary(&self, refuser: Option<IpAddr>) -> String {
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
        let target = self.address.ip();
        let ending = match refuser {
            Some(router) => Some(format!("There is no route to {target}, says {router}.")),
            None if self.reached => None,
            None => Some(format!(
                "No ICMP came from {target} itself, so the rest of the path is unknown."
            )),
        };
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
        let capable = |hop: &Hop| [Ecn::Ect0, Ecn::Ect1].map(|ecn| hop.saw(ecn));
        if let Some(first) = self
            .hops
            .iter()
            .find(|hop| capable(hop).contains(&Some(Ecn::Ce)))
        {
            let later = &self.hops[usize::from(first.hop) - 1..];
            let seen: Vec<Ecn> = later.iter().flat_map(capable).flatten().collect();
            let place = self.name(first.hop);
            notes.push(match seen.len() > 2 && seen.iter().all(|ecn| *ecn == Ecn::Ce) {
                true => format!(
                    "From {place} on, every ECT probe is CE. Unless the path is badly congested, that is suspect."
                ),
                false => format!("There is congestion before {place}: ECT arrived as CE."),
            });
        }
        notes
    }
}

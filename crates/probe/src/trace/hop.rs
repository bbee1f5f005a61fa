//! What the hops' quotes show, and where a codepoint was changed.

use std::net::IpAddr;

use ecnctl_common::ecn::Ecn;
use serde::Serialize;

use super::tracer::Probe;
use crate::icmp::Label;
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
    pub(super) fn new(hop: u8, probes: &[Probe]) -> Self {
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

    pub(super) fn saw(&self, sent: Ecn) -> Option<Ecn> {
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
    pub(super) fn find(sent: Ecn, hops: &[Hop], probes: &[Probe]) -> Option<Self> {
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
pub fn beyond(hops: &[Hop], holds: impl Fn(&Hop) -> bool) -> &[Hop] {
    &hops[hops.iter().rposition(holds).map_or(0, |last| last + 1)..]
}

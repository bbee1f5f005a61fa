//! A STAMP Session-Sender that sends each codepoint, and judges what arrives.

mod words;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use ecnctl_common::ecn::Ecn;
use serde::Serialize;

pub use crate::direction::{Conditions, Direction, RoundTrip, Row};
pub use crate::session::Options;

use crate::egress::{Egress, Outer, Tester};
use crate::session::{Kind, Session};
use crate::{ByCodepoint, Error};

/// What a path does to ECN.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    /// ECN arrives at the reflector, and nothing was found broken.
    pub ok: bool,
    /// Whether ECT(1) and CE arrive, and nothing is taken for them. Absent if that is unknown.
    pub l4s_safe: Option<bool>,
    /// What works and what does not, in plain sentences.
    pub summary: String,
    /// Congestion, a changed DSCP, and delay that differs by codepoint.
    pub notes: Vec<String>,
    /// The reflector.
    pub address: SocketAddr,
    /// As sent.
    pub dscp: u8,
    /// To the reflector.
    pub forward: Direction,
    /// From the reflector.
    pub reverse: Direction,
    conditions: BTreeMap<&'static str, Conditions>,
    /// The far end of the encapsulation, where that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub egress: Option<Egress>,
}

/// Probes the reflector at `target`. With `outer`, then tests the egress of the encapsulation too.
pub fn probe(target: SocketAddr, options: Options, outer: Option<&Outer>) -> Result<Report, Error> {
    const CAPABLE: [Ecn; 3] = [Ecn::Ect0, Ecn::Ect1, Ecn::Ce];
    let mut session = Session::open(target, options)?;
    let mut tester = outer
        .map(|outer| Tester::new(outer, &session))
        .transpose()?;
    let kinds = [
        &Ecn::ALL.map(Kind::forward)[..],
        &CAPABLE.map(Kind::reverse),
    ]
    .concat();
    session.run(kinds, options.count, |session, kind, request| {
        session.send(kind, request);
        tester.iter_mut().for_each(Tester::collect);
        Ok(())
    })?;
    let forward = ByCodepoint::from_fn(|ecn| session.forward_row(Kind::forward(ecn)));
    let reverse = ByCodepoint::from_fn(|ecn| session.reverse_row(ecn));
    let [forward, reverse] = [forward, reverse].map(|rows| Direction::new(rows, options.dscp));
    let egress = tester
        .map(|tester| tester.run(&mut session, &forward))
        .transpose()?;

    let egress_works = egress
        .as_ref()
        .map_or(Some(true), |egress| egress.behaviour.keeps_marks());
    let l4s_safe = if forward.harms_l4s() || reverse.harms_l4s() || egress_works == Some(false) {
        Some(false)
    } else {
        let is_shown = forward.passes(&[Ecn::Ect1, Ecn::Ce])
            && !forward.conditions.suspect
            && !reverse.conditions.suspect;
        egress_works.filter(|_| is_shown)
    };
    let mut report = Report {
        ok: forward.passes(&CAPABLE)
            && !forward.has_fault()
            && !reverse.has_fault()
            && egress_works == Some(true),
        l4s_safe,
        summary: String::new(),
        notes: Vec::new(),
        address: target,
        dscp: options.dscp,
        conditions: [
            ("forward", forward.conditions),
            ("reverse", reverse.conditions),
        ]
        .into(),
        forward,
        reverse,
        egress,
    };
    (report.summary, report.notes) = (words::summary(&report), words::notes(&report));
    Ok(report)
}

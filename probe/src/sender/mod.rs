//! A STAMP Session-Sender that sends each codepoint, and judges what arrives.

mod direction;
mod session;
mod words;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use ecnctl_common::ecn::Ecn;
use serde::Serialize;

pub use self::direction::{Conditions, Direction, RoundTrip, Row};
pub(crate) use self::session::{Kind, Session};

use self::direction::Sample;
use self::session::Answer;
use crate::egress::{Egress, Outer, Tester};
use crate::stamp::{SHORTEST_PADDED_REQUEST, SHORTEST_REQUEST};
use crate::{ByCodepoint, Error};

/// How to probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// For both directions; below 64.
    pub dscp: u8,
    /// Bytes of UDP payload. See [`Options::check_size`].
    pub size: u16,
    /// Probes of each codepoint in each direction.
    pub count: u32,
    /// From one probe to the next.
    pub interval: Duration,
    /// How long to wait for replies after the last probe.
    pub timeout: Duration,
}

impl Options {
    /// 105 probes in 2.1 s, at 46 kbit/s each way over IPv6 and Ethernet.
    pub const DEFAULT: Self = Self {
        dscp: 0,
        size: SHORTEST_REQUEST as u16,
        count: 15,
        interval: Duration::from_millis(20),
        timeout: Duration::from_millis(600),
    };

    /// Refuses a size that no request can have.
    pub fn check_size(size: u16) -> Result<u16, String> {
        const LONGEST: usize = 65_507;
        match usize::from(size) {
            SHORTEST_REQUEST | SHORTEST_PADDED_REQUEST..=LONGEST => Ok(size),
            _ => Err(format!(
                "a probe has {SHORTEST_REQUEST} bytes, or {SHORTEST_PADDED_REQUEST} to {LONGEST} with padding"
            )),
        }
    }
}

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

impl Kind {
    /// The other direction is Not-ECT, so that a loss can be blamed on one direction.
    pub(crate) const fn forward(ecn: Ecn) -> Self {
        Self {
            forward: ecn,
            reverse: Ecn::NotEct,
            outer: None,
        }
    }

    const fn reverse(ecn: Ecn) -> Self {
        Self {
            reverse: ecn,
            ..Self::forward(Ecn::NotEct)
        }
    }
}

impl Session {
    /// What the reflector saw of one kind of probe.
    pub(crate) fn forward_row(&self, kind: Kind) -> Row {
        let sample = |answer: &Answer| {
            let tos = answer.class_of_service.map(|class| class.received());
            Sample {
                round_trip: answer.round_trip,
                ecn: tos.map(|tos| tos.ecn()),
                dscp: tos.map(|tos| tos.dscp()),
            }
        };
        Row::new(
            kind.forward,
            self.answers(kind).map(|answer| answer.map(sample)),
        )
    }

    fn reverse_row(&self, ecn: Ecn) -> Row {
        let sample = |answer: &Answer| {
            let (class, tos) = (answer.class_of_service, answer.tos);
            Sample {
                round_trip: answer.round_trip,
                ecn: class
                    .filter(|class| class.confirms_ecn())
                    .map(|_| tos.ecn()),
                dscp: class
                    .filter(|class| class.confirms_dscp())
                    .map(|_| tos.dscp()),
            }
        };
        Row::new(
            ecn,
            self.answers(Kind::reverse(ecn))
                .map(|answer| answer.map(sample)),
        )
    }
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

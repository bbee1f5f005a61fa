//! Fills in the real decapsulation table of an encapsulation's far end.
//!
//! The ordinary probes are watched as they leave encapsulated. Copies of those frames then carry
//! further probes, with each state of the outer header. So no other packet can be touched, and
//! nothing is installed that could stay behind.

mod link;
mod table;
mod template;

use std::io::ErrorKind;

use ecnctl_common::ecn::Ecn;
use nix::net::if_::if_nametoindex;
use serde::{Serialize, Serializer};

pub use self::table::{Behaviour, Encapsulation};

use self::link::Link;
use self::template::Template;
use crate::direction::{Direction, Row};
use crate::session::{Kind, Session};
use crate::{ByCodepoint, Codepoint, Error, stamp};

/// Two MPLS traffic classes that differ only in the mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassPair {
    /// Not-CM, or the bit clear.
    pub unmarked: u8,
    /// CM, or the bit set.
    pub marked: u8,
}

/// Where the probes leave encapsulated, and how this node marks labels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outer {
    /// An Ethernet interface.
    pub interface: String,
    /// Needed for MPLS only.
    pub classes: Vec<ClassPair>,
    /// The classes follow the one-bit draft, and not RFC 5129.
    pub is_one_bit: bool,
}

/// What leaves an egress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// A packet with this codepoint.
    Forward(Codepoint),
    /// Nothing.
    Drop,
    /// The answers do not tell.
    Unknown,
}

impl From<Option<Ecn>> for Outcome {
    fn from(outgoing: Option<Ecn>) -> Self {
        outgoing.map(Codepoint).map_or(Self::Drop, Self::Forward)
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Forward(codepoint) => codepoint.fmt(f),
            Self::Drop => f.pad("drop"),
            Self::Unknown => f.pad("unknown"),
        }
    }
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Forward(codepoint) => codepoint.serialize(output),
            other => output.collect_str(other),
        }
    }
}

/// One cell of the table.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Cell {
    /// The probes' own codepoint.
    pub inner: Codepoint,
    /// The state of their outer header, such as `ncce` or `cm`.
    pub outer: &'static str,
    /// That state as the specification spells it.
    #[serde(skip)]
    pub heading: String,
    /// How many.
    pub sent: u32,
    /// What they arrived as.
    pub arrived: ByCodepoint<u32>,
    /// What the egress does.
    pub outgoing: Outcome,
    /// What the specification says.
    pub expected: Outcome,
    /// The two agree, but for marks that real congestion may have added.
    pub conforms: bool,
}

/// The far end of an encapsulation.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Egress {
    /// What the probes left in.
    pub encapsulation: Encapsulation,
    /// What the table shows it to be.
    #[serde(rename = "verdict")]
    pub behaviour: Behaviour,
    /// Row by row.
    pub table: Vec<Cell>,
}

impl Egress {
    pub(crate) fn sentence(&self) -> String {
        let specification = self.encapsulation.specification();
        match self.behaviour {
            Behaviour::Conforming => format!("The egress conforms to {specification}."),
            Behaviour::Rfc3168 => "The egress carries CE, by the older table of RFC 3168.".into(),
            Behaviour::Rfc4301 => "The egress carries CE, by the older table of RFC 4301.".into(),
            Behaviour::WithoutEcn => {
                "The egress is a TRILL egress without ECN: it ignores NCCE, and drops CCE.".into()
            }
            Behaviour::DiscardsMarks => {
                "The egress, or a hop before it, discards marks, as plain Linux does.".into()
            }
            Behaviour::Nonconforming => format!("The egress does not conform to {specification}."),
            Behaviour::Unknown => "What the egress does with marks is unknown.".into(),
        }
    }
}

pub(crate) struct Tester<'a> {
    outer: &'a Outer,
    link: Link,
    target: std::net::IpAddr,
    request_len: usize,
    templates: ByCodepoint<Option<Template>>,
}

impl Outer {
    fn error(&self, cause: impl ToString) -> Error {
        Error::Outer {
            interface: self.interface.clone(),
            cause: cause.to_string(),
        }
    }
}

impl<'a> Tester<'a> {
    /// Starts to watch for the probes of `session`.
    pub fn new(outer: &'a Outer, session: &Session) -> Result<Self, Error> {
        let ifindex = if_nametoindex(outer.interface.as_str());
        let ifindex = ifindex.map_err(|_| outer.error("no interface has this name"))?;
        let request_len = session.request_len();
        let from_end = request_len - stamp::ERROR_ESTIMATE_AT;
        let link = Link::open(ifindex, stamp::signature(session.id), from_end);
        Ok(Self {
            outer,
            link: link.map_err(|error| match error.kind() {
                ErrorKind::PermissionDenied => Error::Privilege("--outer"),
                _ => outer.error(error),
            })?,
            target: session.target.ip(),
            request_len,
            templates: ByCodepoint::from_fn(|_| None),
        })
    }

    /// Keeps the last frame of each codepoint. The first may have been flooded.
    pub fn collect(&mut self) {
        while let Some(frame) = self.link.receive() {
            if let Some(template) = Template::new(frame, self.target, self.request_len) {
                let ecn = template.inner_ecn();
                self.templates[ecn] = Some(template);
            }
        }
    }

    /// `control` is what the ordinary probes showed.
    pub fn run(mut self, session: &mut Session, control: &Direction) -> Result<Egress, Error> {
        self.collect();
        let outer = self.outer;
        let template = |ecn: Ecn| {
            self.templates[ecn].as_ref().ok_or_else(|| {
                let (ecn, target) = (Codepoint(ecn), self.target);
                outer.error(format!(
                    "no {ecn} probe for {target} was seen to leave here"
                ))
            })
        };
        let encapsulation = template(Ecn::NotEct)?
            .encapsulation(outer)
            .map_err(|cause| outer.error(cause))?;
        for ecn in Ecn::ALL {
            template(ecn)?
                .encapsulation(outer)
                .map_err(|cause| outer.error(cause))?;
        }
        let states = encapsulation.states();
        let cases: Vec<(Ecn, usize)> = (Ecn::BY_SEVERITY.into_iter())
            .flat_map(|inner| (0..states.len()).map(move |state| (inner, state)))
            .collect();
        let kind = |&(inner, state): &(Ecn, usize)| Kind {
            outer: Some(state),
            ..Kind::forward(inner)
        };
        let rounds = session.options.count.div_ceil(2);
        session.run(
            cases.iter().map(kind).collect(),
            rounds,
            |_, kind, request| {
                let state = states[kind.outer.unwrap_or_default()];
                let frame = template(kind.forward)?.frame(request, state, outer);
                self.link.send(&frame).map_err(|error| outer.error(error))
            },
        )?;

        let is_congested = control.conditions.ce_share.is_some_and(|share| share > 0.0);
        let fits = |outgoing: Outcome, expected: Outcome| {
            let ce = Outcome::Forward(Codepoint(Ecn::Ce));
            let is_markable =
                matches!(expected, Outcome::Forward(Codepoint(ecn)) if ecn.is_capable());
            outgoing == expected || is_congested && is_markable && outgoing == ce
        };
        let expected = |behaviour, &(inner, state): &(Ecn, usize)| {
            Outcome::from(encapsulation.outgoing(behaviour, inner, states[state]))
        };
        let cell = |case: &(Ecn, usize)| {
            let row = session.forward_row(kind(case));
            let outgoing = outcome(&row, &control.rows[case.0]);
            let (outer, heading) = encapsulation.names(states[case.1]);
            let expected = expected(Behaviour::Conforming, case);
            Cell {
                inner: Codepoint(case.0),
                outer,
                heading,
                sent: row.sent,
                arrived: row.arrived,
                outgoing,
                expected,
                conforms: fits(outgoing, expected),
            }
        };
        let table: Vec<Cell> = cases.iter().map(cell).collect();
        let explains = |behaviour: &Behaviour| {
            let mut cells = table.iter().zip(&cases);
            cells.all(|(cell, case)| fits(cell.outgoing, expected(*behaviour, case)))
        };
        let is_clear = control.passes(&Ecn::ALL)
            && !control.conditions.suspect
            && table.iter().all(|cell| cell.outgoing != Outcome::Unknown);
        let behaviour = match encapsulation.behaviours().iter().copied().find(explains) {
            _ if !is_clear => Behaviour::Unknown,
            found => found.unwrap_or(Behaviour::Nonconforming),
        };
        Ok(Egress {
            encapsulation,
            behaviour,
            table,
        })
    }
}

/// Congestion can only add CE, so any other arrival shows what the egress does.
fn outcome(row: &Row, control: &Row) -> Outcome {
    let arrivals = row.arrived.iter().filter(|(_, count)| **count > 0);
    match arrivals.max_by_key(|(ecn, count)| (*ecn != Ecn::Ce, **count)) {
        Some((ecn, _)) => Outcome::Forward(Codepoint(ecn)),
        None if row.is_dropped_beside(control) => Outcome::Drop,
        None => Outcome::Unknown,
    }
}

//! The tables that an egress may follow.

use ecnctl_common::ecn::Ecn;
use ecnctl_common::mpls::one_bit;
use ecnctl_common::mpls::rfc5129::{self, Exposed};
use ecnctl_common::trill::rfc9600;
use serde::Serialize;

use crate::Codepoint;

/// The outermost header around the probes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Encapsulation {
    /// RFC 9600.
    Trill,
    /// RFC 5129.
    Mpls,
    /// draft-ietf-mpls-ecn-00.
    MplsOneBit,
    /// RFC 6040: SRv6, GTP-U, or any other IP header around IP.
    IpTunnel,
}

/// What the far end was found to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Behaviour {
    /// It follows the specification's table.
    Conforming,
    /// A tunnel's end that carries CE by the older table of RFC 3168.
    Rfc3168,
    /// The same by RFC 4301, which forwards CE over Not-ECT unmarked.
    Rfc4301,
    /// An RBridge without ECN: it ignores TRILL-ECN, and drops CCE.
    WithoutEcn,
    /// It ignores the outer header, as plain Linux does.
    DiscardsMarks,
    /// It follows no known table.
    Nonconforming,
    /// The answers do not tell.
    Unknown,
}

impl Behaviour {
    /// Whether a mark on the outer header reaches the receiver.
    pub const fn keeps_marks(self) -> Option<bool> {
        match self {
            Self::Conforming | Self::Rfc3168 | Self::Rfc4301 => Some(true),
            Self::WithoutEcn | Self::DiscardsMarks | Self::Nonconforming => Some(false),
            Self::Unknown => None,
        }
    }
}

/// What an outer header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    TrillEcn(Ecn),
    TrillCce,
    Label { marked: bool },
    Ip(Ecn),
}

impl Encapsulation {
    /// Where its table is written.
    pub const fn specification(self) -> &'static str {
        match self {
            Self::Trill => "RFC 9600",
            Self::Mpls => "RFC 5129",
            Self::MplsOneBit => "the one-bit draft",
            Self::IpTunnel => "RFC 6040",
        }
    }

    pub(super) fn states(self) -> Vec<State> {
        match self {
            Self::Trill => [
                &Ecn::BY_SEVERITY.map(State::TrillEcn)[..],
                &[State::TrillCce],
            ]
            .concat(),
            Self::Mpls | Self::MplsOneBit => {
                [false, true].map(|marked| State::Label { marked }).into()
            }
            Self::IpTunnel => Ecn::BY_SEVERITY.map(State::Ip).into(),
        }
    }

    /// A state's key in JSON, and its heading.
    pub(super) fn names(self, state: State) -> (&'static str, String) {
        let (key, title) = match (self, state) {
            (_, State::TrillEcn(Ecn::Ce)) => ("ncce", "NCCE"),
            (_, State::TrillCce) => ("cce", "CCE"),
            (_, State::TrillEcn(ecn) | State::Ip(ecn)) => {
                return (Codepoint(ecn).key(), Codepoint(ecn).to_string());
            }
            (Self::MplsOneBit, State::Label { marked: false }) => ("clear", "clear"),
            (Self::MplsOneBit, State::Label { marked: true }) => ("set", "set"),
            (_, State::Label { marked: false }) => ("not_cm", "Not-CM"),
            (_, State::Label { marked: true }) => ("cm", "CM"),
        };
        (key, title.to_owned())
    }

    /// Those that have a table, the best first.
    pub(super) const fn behaviours(self) -> &'static [Behaviour] {
        use Behaviour::{Conforming, DiscardsMarks, Rfc3168, Rfc4301, WithoutEcn};
        match self {
            Self::Trill => &[Conforming, WithoutEcn, DiscardsMarks],
            Self::Mpls | Self::MplsOneBit => &[Conforming, DiscardsMarks],
            Self::IpTunnel => &[Conforming, Rfc3168, Rfc4301, DiscardsMarks],
        }
    }

    /// What leaves an egress of that behaviour; `None` is a drop.
    pub(super) fn outgoing(self, behaviour: Behaviour, inner: Ecn, outer: State) -> Option<Ecn> {
        // RFC 9600 took its table from RFC 6040.
        let folded = |outer| rfc9600::table_3(inner, outer).outgoing;
        match (behaviour, outer) {
            (Behaviour::Conforming, State::TrillEcn(ecn) | State::Ip(ecn)) => folded(ecn),
            (Behaviour::Conforming, State::TrillCce) => folded(Ecn::Ce),
            (Behaviour::Conforming, State::Label { marked }) if self == Self::MplsOneBit => {
                Some(one_bit::egress(true, marked, inner).1)
            }
            (Behaviour::Conforming, State::Label { marked }) => {
                rfc5129::pop(marked, Exposed::ip(inner)).outgoing
            }
            (Behaviour::Rfc3168, State::Ip(Ecn::Ce)) => folded(Ecn::Ce),
            (Behaviour::Rfc4301, State::Ip(Ecn::Ce)) => folded(Ecn::Ce).or(Some(inner)),
            (Behaviour::WithoutEcn, State::TrillCce) => None,
            _ => Some(inner),
        }
    }
}

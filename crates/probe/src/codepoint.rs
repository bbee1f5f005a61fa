//! The four codepoints, and what a path may do to each.

use std::fmt::{self, Display};
use std::ops::{Index, IndexMut};

use ecnctl_common::ecn::Ecn;
use serde::{Serialize, Serializer};

/// The octet that holds the DSCP and the ECN field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tos(pub u8);

impl Tos {
    /// `dscp` is below 64.
    pub const fn new(dscp: u8, ecn: Ecn) -> Self {
        Self(ecn.into_tos(dscp << 2))
    }

    /// The six high bits.
    pub const fn dscp(self) -> u8 {
        self.0 >> 2
    }

    /// The two low bits.
    pub const fn ecn(self) -> Ecn {
        Ecn::from_bits(self.0)
    }
}

/// A codepoint in a report. It prints as the RFCs spell it, and serializes as its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codepoint(pub Ecn);

impl Codepoint {
    /// Its field in a [`ByCodepoint`].
    pub const fn key(self) -> &'static str {
        match self.0 {
            Ecn::NotEct => "not_ect",
            other => other.name(),
        }
    }
}

impl Display for Codepoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self.0 {
            Ecn::NotEct => "Not-ECT",
            Ecn::Ect0 => "ECT(0)",
            Ecn::Ect1 => "ECT(1)",
            Ecn::Ce => "CE",
        })
    }
}

impl Serialize for Codepoint {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.key())
    }
}

/// One value for each codepoint, indexed by [`Ecn`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ByCodepoint<T> {
    not_ect: T,
    ect0: T,
    ect1: T,
    ce: T,
}

impl<T> ByCodepoint<T> {
    /// Asks `value` for each.
    pub fn from_fn(value: impl FnMut(Ecn) -> T) -> Self {
        let [not_ect, ect0, ect1, ce] = Ecn::BY_SEVERITY.map(value);
        Self {
            not_ect,
            ect0,
            ect1,
            ce,
        }
    }

    /// In the order of the specifications' tables.
    pub fn iter(&self) -> impl Iterator<Item = (Ecn, &T)> {
        Ecn::BY_SEVERITY.into_iter().map(|ecn| (ecn, &self[ecn]))
    }

    /// In the same order.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.iter().map(|(_, value)| value)
    }
}

impl<T> Index<Ecn> for ByCodepoint<T> {
    type Output = T;

    fn index(&self, ecn: Ecn) -> &T {
        match ecn {
            Ecn::NotEct => &self.not_ect,
            Ecn::Ect0 => &self.ect0,
            Ecn::Ect1 => &self.ect1,
            Ecn::Ce => &self.ce,
        }
    }
}

impl<T> IndexMut<Ecn> for ByCodepoint<T> {
    fn index_mut(&mut self, ecn: Ecn) -> &mut T {
        match ecn {
            Ecn::NotEct => &mut self.not_ect,
            Ecn::Ect0 => &mut self.ect0,
            Ecn::Ect1 => &mut self.ect1,
            Ecn::Ce => &mut self.ce,
        }
    }
}

/// What a path does to a codepoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// It arrives as sent, or ECT arrives as CE.
    Passes,
    /// It arrives as Not-ECT.
    Bleached,
    /// It arrives as another codepoint, by a change that RFC 3168 forbids.
    Mangled,
    /// It is lost where others are not.
    Dropped,
    /// The answers do not tell.
    Unknown,
}

impl Verdict {
    /// Every verdict.
    pub const ALL: [Self; 5] = [
        Self::Passes,
        Self::Bleached,
        Self::Mangled,
        Self::Dropped,
        Self::Unknown,
    ];

    /// Judges one packet (RFC 3168 section 18.1).
    #[rustfmt::skip]
    pub fn of(sent: Ecn, arrived: Ecn) -> Self {
        match (sent, arrived) {
            _ if sent == arrived             => Self::Passes,
            (Ecn::Ect0 | Ecn::Ect1, Ecn::Ce) => Self::Passes,
            (_, Ecn::NotEct)                 => Self::Bleached,
            _                                => Self::Mangled,
        }
    }

    /// Whether it shows that the path is broken.
    pub const fn is_fault(self) -> bool {
        !matches!(self, Self::Passes | Self::Unknown)
    }

    /// As in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Passes => "passes",
            Self::Bleached => "bleached",
            Self::Mangled => "mangled",
            Self::Dropped => "dropped",
            Self::Unknown => "unknown",
        }
    }
}

/// `a`, `a and b`, `a, b and c`.
pub(crate) fn listed<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let mut items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{} and {last}", items.join(", ")),
        last => last.unwrap_or_default(),
    }
}

/// Says what became of some codepoints, as in `ECT(0) and CE are bleached`.
pub(crate) fn clause(codepoints: &[Ecn], verdict: Verdict, became: Option<Ecn>) -> String {
    let subject = listed(codepoints.iter().copied().map(Codepoint));
    let verb = |one, several| if codepoints.len() == 1 { one } else { several };
    match (verdict, became) {
        (Verdict::Passes, _) => format!("{subject} {}", verb("passes", "pass")),
        (Verdict::Mangled, Some(became)) => {
            format!(
                "{subject} {} mangled into {}",
                verb("is", "are"),
                Codepoint(became)
            )
        }
        _ => format!("{subject} {} {}", verb("is", "are"), verdict.name()),
    }
}

/// Gathers the codepoints that share a key, in the order in which the keys first appear.
pub(crate) fn grouped<K: PartialEq>(
    keys: impl IntoIterator<Item = (Ecn, K)>,
) -> Vec<(Vec<Ecn>, K)> {
    let mut groups: Vec<(Vec<Ecn>, K)> = Vec::new();
    for (ecn, key) in keys {
        match groups.iter_mut().find(|(_, other)| *other == key) {
            Some((members, _)) => members.push(ecn),
            None => groups.push((vec![ecn], key)),
        }
    }
    groups
}

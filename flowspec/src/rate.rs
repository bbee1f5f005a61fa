//! A rate limit, written in tc's units and carried in bytes a second.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::ParseError;

const UNITS: [(&str, u64); 5] = [
    ("tbit", 1_000_000_000_000),
    ("gbit", 1_000_000_000),
    ("mbit", 1_000_000),
    ("kbit", 1_000),
    ("bit", 1),
];

/// Bytes a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ByteRate(pub u64);

impl ByteRate {
    /// About 9 Pbit/s. Up to here the number of bits is exact as a float.
    pub const MAX: Self = Self(1 << 50);
}

impl FromStr for ByteRate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let lower = text.to_ascii_lowercase();
        let bytes = UNITS
            .iter()
            .find_map(|&(unit, scale)| {
                Some(lower.strip_suffix(unit)?.trim().parse::<f64>().ok()? * scale as f64)
            })
            .map(|bits| (bits / 8.0).round())
            .ok_or_else(|| {
                ParseError(format!(
                    "{text:?} is not a rate: use bit, kbit, mbit, gbit or tbit, as in \"10mbit\""
                ))
            })?;
        if !(1.0..=Self::MAX.0 as f64).contains(&bytes) {
            return Err(ParseError(format!(
                "the rate {text:?} is outside 8bit to 9000tbit; to pass nothing, use discard"
            )));
        }
        Ok(Self(bytes as u64))
    }
}

impl fmt::Display for ByteRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.0.saturating_mul(8);
        let (unit, scale) = UNITS
            .into_iter()
            .find(|&(_, scale)| bits.is_multiple_of(scale))
            .unwrap_or(("bit", 1));
        write!(f, "{}{unit}", bits / scale)
    }
}

impl TryFrom<String> for ByteRate {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

impl From<ByteRate> for String {
    fn from(rate: ByteRate) -> Self {
        rate.to_string()
    }
}

//! A rate limit, written in tc's units and carried in bytes a second.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::ParseError;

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
        let bits = ecnctl_units::parse_rate(text).map_err(ParseError)?;
        // To the nearest byte.
        let bytes = bits.saturating_add(4) / 8;
        if !(1..=Self::MAX.0).contains(&bytes) {
            return Err(ParseError(format!(
                "the rate {text:?} is outside 8bit to 9000tbit; to pass nothing, use discard"
            )));
        }
        Ok(Self(bytes))
    }
}

impl fmt::Display for ByteRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&ecnctl_units::format_rate(self.0.saturating_mul(8)))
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

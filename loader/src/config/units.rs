//! Quantities as types. `ecnctl_units` has their grammar.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use ecnctl_units::{format_rate, format_size, format_time, parse_rate, parse_size, parse_time};

use super::keyword::serde_as_text;
use super::setting::in_range;
use super::value::scalar_from_text;

/// Bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(u64);

impl Rate {
    const MIN: Self = Self(8_000);
    const MAX: Self = Self(4_000_000_000_000);

    /// Unlike parsing, this checks no range.
    pub const fn from_bits_per_second(bits: u64) -> Self {
        Self(bits)
    }

    /// The number.
    pub const fn bits_per_second(self) -> u64 {
        self.0
    }

    /// Rounded down.
    pub const fn bytes_per_second(self) -> u64 {
        self.0 / 8
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let rate = Self(parse_rate(text)?);
        if !(Self::MIN..=Self::MAX).contains(&rate) {
            return Err(format!(
                "{text:?} is outside {} to {}",
                Self::MIN,
                Self::MAX
            ));
        }
        Ok(rate)
    }
}

impl Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format_rate(self.0))
    }
}

serde_as_text!(Rate, "a rate such as \"100mbit\"");

/// A span of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    /// This many nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// This many microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros * 1_000)
    }

    /// This many milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis * 1_000_000)
    }

    /// This many seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs * 1_000_000_000)
    }

    /// In nanoseconds.
    pub const fn nanos(self) -> u64 {
        self.0
    }

    /// As the standard library's type.
    pub const fn duration(self) -> Duration {
        Duration::from_nanos(self.0)
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_time(text).map(Self)
    }
}

impl Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format_time(self.0))
    }
}

serde_as_text!(Time, "a time such as \"15ms\"");

/// A number of bytes. As in tc, `kb` is 1024 of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(u64);

impl Size {
    /// The most that a queue or a bucket may be set to hold.
    pub(super) const LARGEST: Self = Self(1 << 30);

    /// This many bytes.
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    /// In bytes.
    pub const fn bytes(self) -> u64 {
        self.0
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().or_else(|_| parse_size(text)).map(Self)
    }
}

impl Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format_size(self.0))
    }
}

serde_as_text!(Size, "a size such as \"30kb\"");

/// How full a queue is, as a delay or as a backlog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// As a delay.
    Time(Time),
    /// As a backlog.
    Bytes(Size),
}

impl Depth {
    /// The delay that this depth means on a queue that drains at `rate`.
    pub fn at(self, rate: Rate) -> Time {
        match self {
            Self::Time(time) => time,
            Self::Bytes(size) => {
                let nanos = u128::from(size.0) * 8_000_000_000 / u128::from(rate.0.max(1));
                Time(nanos.try_into().unwrap_or(u64::MAX))
            }
        }
    }
}

impl FromStr for Depth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_time(text)
            .map(|nanos| Self::Time(Time(nanos)))
            .or_else(|_| parse_size(text).map(|bytes| Self::Bytes(Size(bytes))))
            .map_err(|_| {
                format!("{text:?} is neither a time such as \"1ms\" nor a size such as \"30kb\"")
            })
    }
}

impl Display for Depth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(time) => time.fmt(f),
            Self::Bytes(size) => size.fmt(f),
        }
    }
}

serde_as_text!(Depth, "a time such as \"1ms\" or a size such as \"30kb\"");

/// DualPI2's native L4S threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepThresh {
    /// L4S is marked only through the coupling.
    Off,
    /// Every L4S packet is marked above this.
    At(Depth),
}

impl FromStr for StepThresh {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("off") {
            return Ok(Self::Off);
        }
        text.parse().map(Self::At)
    }
}

impl Display for StepThresh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.pad("off"),
            Self::At(depth) => depth.fmt(f),
        }
    }
}

serde_as_text!(StepThresh, "a time, a size or \"off\"");

scalar_from_text!(Rate, "RATE");
scalar_from_text!(Time, "TIME");
scalar_from_text!(Size, "SIZE");
scalar_from_text!(
    Depth,
    "TIME|SIZE",
    fn check(&self) -> Result<(), String> {
        match self {
            Self::Time(time) => in_range(time, &(Time(0)..=Time::from_secs(1))),
            Self::Bytes(size) => in_range(size, &(Size(0)..=Size::LARGEST)),
        }
    }
);
scalar_from_text!(
    StepThresh,
    "TIME|SIZE",
    fn check(&self) -> Result<(), String> {
        match self {
            Self::Off => Ok(()),
            Self::At(depth) => super::value::Scalar::check(depth),
        }
    }
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_as_tc_reads_them() {
        for (text, bits) in [
            ("100mbit", 100_000_000),
            ("100Mbit", 100_000_000),
            ("2.5 Gbit", 2_500_000_000),
            ("64kibit", 65_536),
        ] {
            assert_eq!(text.parse(), Ok(Rate(bits)), "{text}");
        }
    }

    #[test]
    fn a_rate_in_bps_is_refused_with_the_fix() {
        assert!(
            "100Mbps"
                .parse::<Rate>()
                .unwrap_err()
                .contains("\"100mbit\"")
        );
    }

    #[test]
    fn nonsense_is_refused() {
        let huge = format!("{}gbit", "9".repeat(60));
        for text in [
            "",
            "100",
            "mbit",
            ".mbit",
            "-1mbit",
            "0mbit",
            "1.2.3mbit",
            "1,5mbit",
            &huge,
        ] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
        assert!("15".parse::<Time>().is_err());
        assert!("15".parse::<Depth>().is_err());
    }

    #[test]
    fn an_interface_and_a_rule_read_a_rate_alike() {
        for (text, bytes) in [
            ("64kibit", 8192),
            ("1e3mbit", 125_000_000),
            ("100Mbit/s", 12_500_000),
        ] {
            assert_eq!(text.parse().map(Rate::bytes_per_second), Ok(bytes));
            assert_eq!(text.parse().ok(), Some(ecnctl_rules::ByteRate(bytes)));
        }
    }

    #[test]
    fn printing_loses_nothing() {
        assert_eq!("1.5ms".parse::<Time>().unwrap().to_string(), "1500us");
        assert_eq!("5min".parse::<Time>().unwrap().to_string(), "300s");
        assert_eq!("64kibit".parse::<Rate>().unwrap().to_string(), "65536bit");
        assert_eq!("30720".parse::<Size>().unwrap().to_string(), "30kb");
    }

    #[test]
    fn bytes_become_time_at_a_rate() {
        let depth: Depth = "12500b".parse().unwrap();
        assert_eq!(depth.at(Rate(100_000_000)), Time::from_millis(1));
    }
}

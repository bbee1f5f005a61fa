//! Quantities, written with tc's units.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use super::keyword::serde_as_text;

/// A unit's spellings, the first of which is printed, and its worth in the smallest unit.
type Unit = (&'static [&'static str], u64);

const RATE_UNITS: &[Unit] = &[
    (&["tbit"], 1_000_000_000_000),
    (&["gbit"], 1_000_000_000),
    (&["mbit"], 1_000_000),
    (&["kbit"], 1_000),
    (&["bit"], 1),
    (&["tibit"], 1 << 40),
    (&["gibit"], 1 << 30),
    (&["mibit"], 1 << 20),
    (&["kibit"], 1 << 10),
];
const TIME_UNITS: &[Unit] = &[
    (&["s", "sec", "secs"], 1_000_000_000),
    (&["ms", "msec", "msecs"], 1_000_000),
    (&["us", "usec", "usecs", "µs", "μs"], 1_000),
    (&["ns", "nsec", "nsecs"], 1),
    (&["min"], 60_000_000_000),
    (&["h"], 3_600_000_000_000),
];
const SIZE_UNITS: &[Unit] = &[
    (&["mb", "mib"], 1 << 20),
    (&["kb", "kib", "k"], 1 << 10),
    (&["b"], 1),
];

/// Reads a decimal number and its unit exactly, without passing through a float.
fn parse_quantity(text: &str, units: &[Unit]) -> Option<u64> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let unit = unit.trim().to_ascii_lowercase();
    let (_, worth) = units
        .iter()
        .find(|(names, _)| names.contains(&unit.as_str()))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    (digits.checked_mul(u128::from(*worth))? / divisor)
        .try_into()
        .ok()
}

/// Prints in the first unit that leaves no fraction, so that the text reads back as the same value.
fn write_quantity(f: &mut fmt::Formatter<'_>, value: u64, units: &[Unit]) -> fmt::Result {
    let (names, worth) = units
        .iter()
        .find(|(_, worth)| value.is_multiple_of(*worth))
        .ok_or(fmt::Error)?;
    f.pad(&format!("{}{}", value / worth, names[0]))
}

/// Bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(u64);

impl Rate {
    const MIN: Self = Self(8_000);
    const MAX: Self = Self(4_000_000_000_000);

    pub const fn from_bits_per_second(bits: u64) -> Self {
        Self(bits)
    }

    pub const fn bits_per_second(self) -> u64 {
        self.0
    }

    pub const fn bytes_per_second(self) -> u64 {
        self.0 / 8
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(stem) = text.to_ascii_lowercase().strip_suffix("bps") {
            return Err(format!(
                "{text:?} is ambiguous, since tc reads bps as bytes a second; for bits write \"{stem}bit\""
            ));
        }
        match parse_quantity(text, RATE_UNITS).map(Self) {
            Some(rate) if (Self::MIN..=Self::MAX).contains(&rate) => Ok(rate),
            Some(_) => Err(format!(
                "{text:?} is outside {} to {}",
                Self::MIN,
                Self::MAX
            )),
            None => Err(format!(
                "{text:?} is not a rate such as \"100mbit\" (units: bit, kbit, mbit, gbit, tbit)"
            )),
        }
    }
}

impl Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_quantity(f, self.0, RATE_UNITS)
    }
}

serde_as_text!(Rate, "a rate such as \"100mbit\"");

/// A span of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    pub const fn from_micros(micros: u64) -> Self {
        Self(micros * 1_000)
    }

    pub const fn from_millis(millis: u64) -> Self {
        Self(millis * 1_000_000)
    }

    pub const fn from_secs(secs: u64) -> Self {
        Self(secs * 1_000_000_000)
    }

    pub const fn nanos(self) -> u64 {
        self.0
    }

    pub const fn duration(self) -> Duration {
        Duration::from_nanos(self.0)
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_quantity(text, TIME_UNITS).map(Self).ok_or_else(|| {
            format!("{text:?} is not a time such as \"15ms\" (units: ns, us, ms, s, min, h)")
        })
    }
}

impl Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_quantity(f, self.0, TIME_UNITS)
    }
}

serde_as_text!(Time, "a time such as \"15ms\"");

/// A number of bytes. As in tc, `kb` is 1024 of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(u64);

impl Size {
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    pub const fn bytes(self) -> u64 {
        self.0
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_quantity(text, SIZE_UNITS)
            .or_else(|| text.parse().ok())
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a size such as \"30kb\" (units: b, kb, mb)"))
    }
}

impl Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_quantity(f, self.0, SIZE_UNITS)
    }
}

serde_as_text!(Size, "a size such as \"30kb\"");

/// How full a queue is, as a delay or as a backlog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    Time(Time),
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
        let time = parse_quantity(text, TIME_UNITS).map(|nanos| Self::Time(Time(nanos)));
        time.or_else(|| parse_quantity(text, SIZE_UNITS).map(|bytes| Self::Bytes(Size(bytes))))
            .ok_or_else(|| {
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
    Off,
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
            "1e3mbit",
            &huge,
        ] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
        assert!("15".parse::<Time>().is_err());
        assert!("15".parse::<Depth>().is_err());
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

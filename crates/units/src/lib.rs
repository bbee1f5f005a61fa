//! The one grammar of rates, times and sizes, wherever ecnctl reads them.
//!
//! A quantity is a decimal number, perhaps with an exponent, and one of tc's units in any case.
//! Callers set their own ranges. What is printed here reads back as the same value.
#![deny(missing_docs)]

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

/// Reads a rate such as `100mbit` or `2.5 Gbit/s`, as bits a second.
pub fn parse_rate(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_ascii_lowercase();
    if let Some(bits) = parse_quantity(lower.strip_suffix("/s").unwrap_or(&lower), RATE_UNITS) {
        return Ok(bits);
    }
    let in_bits = ["bps", "b/s"]
        .iter()
        .find_map(|suffix| lower.strip_suffix(suffix))
        .map(|stem| format!("{stem}bit"))
        .filter(|in_bits| parse_quantity(in_bits, RATE_UNITS).is_some());
    Err(match in_bits {
        Some(in_bits) => format!(
            "{text:?} is ambiguous, since tc reads bps as bytes a second; for bits write {in_bits:?}"
        ),
        None => format!(
            "{text:?} is not a rate such as \"100mbit\" (units: bit, kbit, mbit, gbit, tbit)"
        ),
    })
}

/// Reads a time such as `15ms`, or one in several parts such as `1m 30s`, as nanoseconds.
pub fn parse_time(text: &str) -> Result<u64, String> {
    let in_parts = || {
        let duration = humantime::parse_duration(text.trim()).ok()?;
        duration.as_nanos().try_into().ok()
    };
    parse_quantity(text, TIME_UNITS)
        .or_else(in_parts)
        .ok_or_else(|| {
            format!("{text:?} is not a time such as \"15ms\" (units: ns, us, ms, s, min, h)")
        })
}

/// Reads a size such as `30kb`, as bytes. As in tc, `kb` is 1024 of them.
pub fn parse_size(text: &str) -> Result<u64, String> {
    parse_quantity(text, SIZE_UNITS)
        .ok_or_else(|| format!("{text:?} is not a size such as \"30kb\" (units: b, kb, mb)"))
}

/// Writes bits a second in the largest unit that leaves no fraction.
pub fn format_rate(bits_per_second: u64) -> String {
    format_quantity(bits_per_second, RATE_UNITS)
}

/// Writes nanoseconds in the largest unit, up to seconds, that leaves no fraction.
pub fn format_time(nanos: u64) -> String {
    format_quantity(nanos, TIME_UNITS)
}

/// Writes bytes in the largest unit that leaves no fraction.
pub fn format_size(bytes: u64) -> String {
    format_quantity(bytes, SIZE_UNITS)
}

/// Exact, since it does not pass through a float. A fraction of the smallest unit is dropped.
fn parse_quantity(text: &str, units: &[Unit]) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    let (_, worth) = units
        .iter()
        .find(|(names, _)| names.contains(&&text[number.len()..]))?;
    let number = number.trim_end();
    let (mantissa, exponent) = number.split_once('e').unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let exponent = i32::checked_sub(exponent.parse().ok()?, fraction.len().try_into().ok()?)?;
    let power = 10u128.checked_pow(exponent.unsigned_abs())?;
    let value = digits.checked_mul(u128::from(*worth))?;
    let scaled = match exponent {
        0.. => value.checked_mul(power)?,
        _ => value / power,
    };
    scaled.try_into().ok()
}

fn format_quantity(value: u64, units: &[Unit]) -> String {
    let (names, worth) = units
        .iter()
        .find(|(_, worth)| value.is_multiple_of(*worth))
        .expect("every table has a unit worth 1");
    format!("{}{}", value / worth, names[0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_as_tc_reads_them_and_as_ecnctl_prints_them() {
        for (text, bits) in [
            ("100mbit", 100_000_000),
            ("100Mbit/s", 100_000_000),
            (" 2.50 Gbit/s", 2_500_000_000),
            ("64kibit", 65_536),
            ("1e3mbit", 1_000_000_000),
            ("+2.5E-1mbit", 250_000),
            (".5kbit", 500),
        ] {
            assert_eq!(parse_rate(text), Ok(bits), "{text}");
        }
    }

    #[test]
    fn a_rate_that_may_mean_bytes_is_refused_with_the_fix() {
        for text in ["100Mbps", "100MB/s"] {
            assert!(parse_rate(text).unwrap_err().contains("write \"100mbit\""));
        }
    }

    #[test]
    fn times_read_whole_or_in_parts() {
        for (text, nanos) in [
            ("1.5 MS", 1_500_000),
            ("50µs", 50_000),
            ("1e3us", 1_000_000),
            ("1ms 500us", 1_500_000),
            ("3m", 180_000_000_000),
        ] {
            assert_eq!(parse_time(text), Ok(nanos), "{text}");
        }
    }

    #[test]
    fn nonsense_is_refused() {
        let huge = "9".repeat(60);
        for number in [
            "", ".", "-1", "1.2.3", "1,5", "1e", "e3", ".+5", "1e99", "inf", "nan", &huge,
        ] {
            assert!(parse_rate(&format!("{number}mbit")).is_err(), "{number}");
            assert!(parse_time(&format!("{number}ms")).is_err(), "{number}");
            assert!(parse_size(&format!("{number}kb")).is_err(), "{number}");
        }
        assert!(parse_rate("100").is_err());
        assert!(parse_time("15").is_err());
    }
}

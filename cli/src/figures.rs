//! Measured values, rounded for reading.

/// Three significant digits, or all the whole ones.
fn rounded(value: f64) -> String {
    let decimals = match value {
        0.0 | 99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

/// In the largest of `units`, each a thousand times the one before, that keeps the value above one.
fn scaled(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        value /= 1000.0;
        unit += 1;
    }
    format!("{}{}", rounded(value), units[unit])
}

pub fn delay(micros: f64) -> String {
    scaled(micros, &[" us", " ms", " s"])
}

pub fn bit_rate(bits_per_second: f64) -> String {
    scaled(
        bits_per_second,
        &[" bit/s", " kbit/s", " Mbit/s", " Gbit/s"],
    )
}

pub fn per_second(count: f64) -> String {
    scaled(count, &["/s", "k/s", "M/s"])
}

pub fn percent(fraction: f64) -> String {
    format!("{}%", rounded(100.0 * fraction))
}

/// A name from the report, as the specifications spell it.
pub fn spelled(name: &str) -> String {
    let spelling = match name {
        "not-ect" => "Not-ECT",
        "ect" => "ECT",
        "ect0" => "ECT(0)",
        "ect1" => "ECT(1)",
        "ce" => "CE",
        "not-cm" => "Not-CM",
        "cm" => "CM",
        "non-ip" => "non-IP",
        "label-not-cm" => "label, Not-CM",
        "label-cm" => "label, CM",
        "label-without-ecn" => "label, no ECN",
        "not-pcn" => "not-PCN",
        "nm" => "NM",
        "thm" => "ThM",
        "etm" => "ETM",
        "non-ecn-lsp" => "any, non-ECN LSP",
        "set-over-not-ect" => "set over Not-ECT",
        "set-over-ce" => "set over CE",
        "set-over-ect" => "set over ECT",
        "set-over-ect-on-non-ecn-lsp" => "set over ECT, non-ECN LSP",
        "set-on-non-ecn-lsp" => "set, non-ECN LSP",
        "clear-on-non-ecn-lsp" => "clear, non-ECN LSP",
        other => other,
    };
    spelling.to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_carries_into_the_next_unit() {
        assert_eq!(
            [0.0, 9.996, 999.4, 999.6, 15_240.0].map(delay),
            ["0 us", "10.0 us", "999 us", "1.00 ms", "15.2 ms"]
        );
        assert_eq!(bit_rate(4e12), "4000 Gbit/s");
    }
}

//! Turns a parser's complaint into advice for the person who wrote the file.

/// The candidate that `word` was most likely meant to be, if any is close.
fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing costs the product of the lengths, and no key is this long.
    let word = word
        .chars()
        .take(64)
        .collect::<String>()
        .to_lowercase()
        .replace('_', "-");
    candidates
        .into_iter()
        .map(|candidate| {
            (
                strsim::normalized_damerau_levenshtein(&word, candidate),
                candidate,
            )
        })
        .filter(|(likeness, _)| *likeness >= 0.5)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Rewords serde's messages, which speak of Rust's types and fields.
pub(super) fn explain(message: &str) -> String {
    if let Some(advice) = explain_unknown_key(message) {
        return advice;
    }
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.replace("missing field", "missing key");
    };
    let expected = match expected {
        "u8" => "a whole number up to 255",
        "u16" => "a whole number up to 65535",
        "u32" | "u64" | "usize" => "a whole number",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a sequence" => "a list in [ ]",
        table if table == "a map" || table.starts_with("struct ") => "a table",
        other => other,
    };
    format!("{found}, expected {expected}")
}

fn explain_unknown_key(message: &str) -> Option<String> {
    let (key, expected) = message
        .strip_prefix("unknown field `")?
        .rsplit_once("`, expected ")?;
    let valid: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    Some(unknown_key(key, &valid))
}

/// Says that `key` is none of `valid`, and which may have been meant.
pub(super) fn unknown_key(key: &str, valid: &[&str]) -> String {
    match nearest(key, valid.iter().copied()) {
        Some(meant) => format!("unknown key; did you mean {meant:?}?"),
        None if key.parse::<u16>().is_ok() => {
            "unknown key; a name with a dot needs quotes, as in [interfaces.\"eth0.10\"]".to_owned()
        }
        None => format!("unknown key; the keys here are {}", valid.join(", ")),
    }
}

/// Names the usual reasons why a line that looks right is not TOML.
pub(super) fn explain_syntax(message: &str, line: &str) -> String {
    let code = line.split('#').next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |(_, value)| value.trim());
    let is_bare_quantity = value.starts_with(|c: char| c.is_ascii_digit())
        && !value.starts_with("0x")
        && value.contains(|c: char| c.is_ascii_alphabetic());
    if code.contains(['“', '”', '‘', '’']) {
        "typographic quotes; write plain \" instead".to_owned()
    } else if let Some(c) = code
        .chars()
        .find(|c| matches!(c, '\u{a0}' | '\u{200b}' | '\u{202f}' | '\u{feff}'))
    {
        format!(
            "invisible character U+{:04X}; delete it or write a plain space",
            u32::from(c)
        )
    } else if is_bare_quantity && !message.contains("duplicate") {
        format!("a value with a unit needs quotes: {value:?}")
    } else {
        message.to_owned()
    }
}

//! The text of a rule's actions: the keys of `then`, each followed by its value if it has one.

use std::{fmt, str::FromStr};

use crate::{Actions, EcnValue, ParseError, Threshold};

const ECN_NAMES: [&str; 4] = ["not-ect", "ect1", "ect0", "ce"];
const ACTIONS: &str = "accept, discard, rate-limit, packet-limit, mark-dscp, mark-ecn, threshold, \
    drop-threshold, fast-cnp, no-fast-cnp, cnp-bit, redirect, sample or continue";

impl FromStr for Actions {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut actions = Self::default();
        let mut words = text.split_whitespace();
        while let Some(action) = words.next() {
            let mut value = || {
                words
                    .next()
                    .ok_or_else(|| ParseError(format!("{action} needs a value")))
            };
            let repeated = match action {
                "accept" => false,
                "discard" => std::mem::replace(&mut actions.discard, true),
                "sample" => std::mem::replace(&mut actions.sample, true),
                "continue" => std::mem::replace(&mut actions.continues, true),
                "cnp-bit" => std::mem::replace(&mut actions.cnp_bit, true),
                "fast-cnp" | "no-fast-cnp" => {
                    actions.fast_cnp.replace(action == "fast-cnp").is_some()
                }
                "rate-limit" => actions.rate_limit.replace(value()?.parse()?).is_some(),
                "packet-limit" => actions
                    .packet_limit
                    .replace(parse(action, value()?, "packets a second")?)
                    .is_some(),
                "mark-dscp" => actions
                    .mark_dscp
                    .replace(parse(action, value()?, "a number from 0 to 63")?)
                    .is_some(),
                "mark-ecn" => actions.mark_ecn.replace(parse_ecn(value()?)?).is_some(),
                "redirect" => actions
                    .redirect
                    .replace(parse(action, value()?, "an IP address")?)
                    .is_some(),
                "threshold" | "drop-threshold" => actions
                    .threshold
                    .replace(parse_threshold(action, value()?)?)
                    .is_some(),
                _ => {
                    return Err(ParseError(format!(
                        "unknown action {action:?}: expected {ACTIONS}"
                    )));
                }
            };
            if repeated {
                return Err(ParseError(format!("{action} repeats an earlier action")));
            }
        }
        if actions.discard && text.split_whitespace().any(|word| word == "accept") {
            return Err(ParseError("a rule cannot both accept and discard".into()));
        }
        actions
            .obstacle()
            .map_or(Ok(actions), |obstacle| Err(ParseError(obstacle)))
    }
}

fn parse<T: FromStr>(action: &str, word: &str, expected: &str) -> Result<T, ParseError> {
    word.parse()
        .map_err(|_| ParseError(format!("{action}: expected {expected}, found {word:?}")))
}

fn parse_ecn(word: &str) -> Result<EcnValue, ParseError> {
    let bits = ECN_NAMES
        .iter()
        .position(|name| name.eq_ignore_ascii_case(word));
    bits.map(|bits| EcnValue::from_bits(bits as u8))
        .ok_or_else(|| {
            ParseError(format!(
                "mark-ecn: expected not-ect, ect0, ect1 or ce, found {word:?}"
            ))
        })
}

fn parse_threshold(action: &str, word: &str) -> Result<Threshold, ParseError> {
    let (lower, upper) = word.split_once('-').unwrap_or((word, word));
    let expected = "LOWER-UPPER, each from 0 to 65535";
    Ok(Threshold {
        lower: parse(action, lower, expected)?,
        upper: parse(action, upper, expected)?,
        ecn: action == "threshold",
    })
}

impl fmt::Display for Actions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flag = |set: bool, name: &str| set.then(|| name.to_string());
        let words: Vec<String> = [
            flag(self.discard, "discard"),
            self.rate_limit.map(|rate| format!("rate-limit {rate}")),
            self.packet_limit.map(|rate| format!("packet-limit {rate}")),
            self.mark_dscp.map(|dscp| format!("mark-dscp {dscp}")),
            self.mark_ecn
                .map(|ecn| format!("mark-ecn {}", ECN_NAMES[ecn as usize])),
            self.threshold.map(|Threshold { lower, upper, ecn }| {
                format!(
                    "{}threshold {lower}-{upper}",
                    if ecn { "" } else { "drop-" }
                )
            }),
            flag(self.fast_cnp == Some(true), "fast-cnp"),
            flag(self.fast_cnp == Some(false), "no-fast-cnp"),
            flag(self.cnp_bit, "cnp-bit"),
            self.redirect.map(|target| format!("redirect {target}")),
            flag(self.sample, "sample"),
            flag(self.continues, "continue"),
        ]
        .into_iter()
        .flatten()
        .chain(self.unsupported.iter().map(|what| format!("[{what}]")))
        .collect();
        if words.is_empty() {
            f.write_str("accept")
        } else {
            f.write_str(&words.join(" "))
        }
    }
}

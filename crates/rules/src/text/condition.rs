//! The text of one condition, the same in files and on the command line.
//!
//! `,` is OR and `&` is AND. Numbers take `=`, `!=`, `<`, `<=`, `>`, `>=` or a range `a-b`.
//! Flags are joined by `+` and mean "any of", or "all of" after `=`; `!` negates.

use std::net::IpAddr;

use crate::component::alternatives;
use crate::{Condition, Family, Field, ParseError, Prefix, Term};

const AT_LEAST: u8 = Term::GREATER | Term::EQUAL;
const AT_MOST: u8 = Term::LESS | Term::EQUAL;
/// Where a test has two signs, the first is printed.
const NUMERIC_SIGNS: [(&str, u8); 7] = [
    ("!=", Term::LESS | Term::GREATER),
    (">=", AT_LEAST),
    ("<=", AT_MOST),
    (">", Term::GREATER),
    ("<", Term::LESS),
    ("", Term::EQUAL),
    ("=", Term::EQUAL),
];
const BITMASK_SIGNS: [(&str, u8); 4] = [
    ("!=", Term::NOT | Term::ALL),
    ("!", Term::NOT),
    ("=", Term::ALL),
    ("", 0),
];
const CONSTANTS: [(&str, u8); 2] = [
    ("false", 0),
    ("true", Term::LESS | Term::GREATER | Term::EQUAL),
];

fn names(field: Field) -> &'static [(&'static str, u64)] {
    match field {
        Field::Protocol => &[
            ("icmp", 1),
            ("igmp", 2),
            ("tcp", 6),
            ("udp", 17),
            ("gre", 47),
            ("esp", 50),
            ("ah", 51),
            ("icmpv6", 58),
            ("ospf", 89),
            ("sctp", 132),
        ],
        Field::Ecn => &[("not-ect", 0), ("ect1", 1), ("ect0", 2), ("ce", 3)],
        Field::TcpFlags => &[
            ("fin", 0x01),
            ("syn", 0x02),
            ("rst", 0x04),
            ("psh", 0x08),
            ("ack", 0x10),
            ("urg", 0x20),
            ("ece", 0x40),
            ("cwr", 0x80),
            ("ae", 0x100),
        ],
        Field::Fragment => &[
            ("dont-fragment", 0x01),
            ("is-fragment", 0x02),
            ("first-fragment", 0x04),
            ("last-fragment", 0x08),
        ],
        _ => &[],
    }
}

pub(crate) fn parse(field: Field, text: &str) -> Result<Condition, ParseError> {
    let condition = if field.is_prefix() {
        parse_prefix(text.trim()).map(Condition::Prefix)
    } else {
        parse_terms(field, &text.to_ascii_lowercase()).map(Condition::Terms)
    };
    condition.map_err(|cause| ParseError(format!("{field}: {cause}")))
}

/// `address`, `address/length`, or RFC 8956's `address/offset-length`.
fn parse_prefix(text: &str) -> Result<Prefix, String> {
    let invalid =
        || format!("{text:?} is not a prefix such as 192.0.2.0/24, 2001:db8::/32 or ::1/120-128");
    let (address, range) = text
        .split_once('/')
        .map_or((text, None), |(address, range)| (address, Some(range)));
    let address: IpAddr = address.parse().map_err(|_| invalid())?;
    let family = Family::of(address);
    let number = |digits: &str| digits.parse::<u8>().map_err(|_| invalid());
    let (offset, length) = match range.map(|range| (range, range.split_once('-'))) {
        None => (0, family.address_bits()),
        Some((length, None)) => (0, number(length)?),
        Some((_, Some((offset, length)))) => (number(offset)?, number(length)?),
    };
    if length > family.address_bits()
        || (offset != 0 && (offset >= length || family == Family::Ipv4))
    {
        return Err(invalid());
    }
    let bits = match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    };
    let mut prefix = Prefix {
        family,
        bits,
        offset,
        length,
    };
    prefix.bits &= prefix.mask();
    if prefix.bits != bits {
        return Err(format!(
            "{text:?} has bits set outside the prefix: did you mean {}?",
            prefix_text(&prefix)
        ));
    }
    Ok(prefix)
}

fn parse_terms(field: Field, text: &str) -> Result<Vec<Term>, String> {
    let mut terms = Vec::new();
    for alternative in text.split(',') {
        for (index, word) in alternative.split('&').map(str::trim).enumerate() {
            let and = index > 0;
            if field.is_bitmask() {
                let (test, flags) = split_sign(word, &BITMASK_SIGNS);
                let value = flags.split('+').try_fold(0, |all, flag| {
                    parse_value(field, flag).map(|bits| all | bits)
                })?;
                terms.push(Term { and, test, value });
            } else if let Some(&(_, test)) = CONSTANTS.iter().find(|(name, _)| *name == word) {
                terms.push(Term {
                    and,
                    test,
                    value: 0,
                });
            } else if let Some((low, high)) = word.split_once('-')
                && word.starts_with(|c: char| c.is_ascii_digit())
            {
                let (low, high) = (parse_value(field, low)?, parse_value(field, high)?);
                if low > high {
                    return Err(format!("the range {word:?} runs backwards"));
                }
                terms.push(Term {
                    and,
                    test: AT_LEAST,
                    value: low,
                });
                terms.push(Term {
                    and: true,
                    test: AT_MOST,
                    value: high,
                });
            } else {
                let (test, value) = split_sign(word, &NUMERIC_SIGNS);
                terms.push(Term {
                    and,
                    test,
                    value: parse_value(field, value)?,
                });
            }
        }
    }
    Ok(terms)
}

fn split_sign<'a>(word: &'a str, signs: &[(&str, u8)]) -> (u8, &'a str) {
    signs
        .iter()
        .filter_map(|&(sign, test)| Some((test, word.strip_prefix(sign)?)))
        .min_by_key(|(_, rest)| rest.len())
        .unwrap_or((0, word))
}

fn parse_value(field: Field, word: &str) -> Result<u64, String> {
    let word = word.trim();
    let named = names(field)
        .iter()
        .find(|(name, _)| *name == word)
        .map(|&(_, value)| value);
    let number = match word.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => word.parse().ok(),
    };
    named
        .or(number)
        .filter(|&value| value <= field.max_value())
        .ok_or_else(|| {
            let names: String = names(field)
                .iter()
                .map(|(name, _)| format!("{name}, "))
                .collect();
            let or = if names.is_empty() { "" } else { "or " };
            format!(
                "expected {names}{or}a number from 0 to {}, found {word:?}",
                field.max_value()
            )
        })
}

/// The text of each alternative; a prefix has one.
pub(crate) fn format(field: Field, condition: &Condition) -> Vec<String> {
    match condition {
        Condition::Prefix(prefix) => vec![prefix_text(prefix)],
        Condition::Terms(terms) => alternatives(terms)
            .map(|group| group_text(field, group))
            .collect(),
    }
}

fn prefix_text(prefix: &Prefix) -> String {
    match prefix.offset {
        0 => format!("{}/{}", prefix.address(), prefix.length),
        offset => format!("{}/{offset}-{}", prefix.address(), prefix.length),
    }
}

fn group_text(field: Field, group: &[Term]) -> String {
    match group {
        [low, high]
            if !field.is_bitmask()
                && (low.test, high.test) == (AT_LEAST, AT_MOST)
                && low.value <= high.value =>
        {
            format!("{}-{}", low.value, high.value)
        }
        _ => group
            .iter()
            .map(|term| term_text(field, term))
            .collect::<Vec<_>>()
            .join("&"),
    }
}

pub(crate) fn term_text(field: Field, term: &Term) -> String {
    let sign_in = |signs: &[(&'static str, u8)]| {
        signs
            .iter()
            .find(|&&(_, test)| test == term.test)
            .map(|&(sign, _)| sign)
    };
    let names = names(field);
    if field.is_bitmask() {
        let mut flags: Vec<String> = names
            .iter()
            .filter(|(_, bit)| term.value & bit != 0)
            .map(|(name, _)| name.to_string())
            .collect();
        let unnamed = names.iter().fold(term.value, |rest, (_, bit)| rest & !bit);
        if unnamed != 0 || flags.is_empty() {
            flags.push(format!("{unnamed:#x}"));
        }
        return format!(
            "{}{}",
            sign_in(&BITMASK_SIGNS).unwrap_or_default(),
            flags.join("+")
        );
    }
    if let Some(constant) = sign_in(&CONSTANTS) {
        return constant.into();
    }
    let sign = sign_in(&NUMERIC_SIGNS).unwrap_or_default();
    match names.iter().find(|&&(_, value)| value == term.value) {
        Some((name, _)) => format!("{sign}{name}"),
        None => format!("{sign}{}", term.value),
    }
}

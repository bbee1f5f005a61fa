//! The codec against the specifications' own examples.

mod communities;
mod nlri;
mod order;
mod text;

use ecnctl_rules::{CodePoints, Family, Nlri, NlriList, Rule, RuleText};

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn decode(family: Family, text: &str) -> NlriList {
    Nlri::decode_list(family, &bytes(text), &CodePoints::default()).unwrap()
}

/// The first of the rules that a line stands for.
fn rule(text: &str) -> Rule {
    text.parse::<RuleText>()
        .unwrap()
        .rules(&CodePoints::default())
        .remove(0)
}

fn nlri(conditions: &str) -> Nlri {
    rule(&format!("{conditions} then accept")).nlri
}

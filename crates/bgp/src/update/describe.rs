//! A session's reading of an UPDATE, without the session. The fuzzer calls it.

use std::net::Ipv4Addr;

use ecnctl_rules::{CodePoints, Family, Rule};

use super::{Attributes, Negotiated, announce, decode};

/// The rules that these path attributes withdraw and announce, and the reason for any refusal.
///
/// # Panics
/// If a rule that is accepted would not be understood again once announced.
#[doc(hidden)]
pub fn describe_update(attributes: &[u8], internal: bool, four_octet_as: bool) -> Vec<String> {
    let agreed = Negotiated {
        local_asn: 64512,
        router_id: Ipv4Addr::new(192, 0, 2, 2),
        internal,
        four_octet_as,
        families: Family::ALL.into(),
        code_points: CodePoints::default(),
        max_message_bytes: u16::MAX.into(),
    };
    let update = match decode(&Attributes(attributes.to_vec()).finish(), &agreed) {
        Ok(update) => update,
        Err(reset) => return vec![reset.reason],
    };
    let nlris = update.withdrawn.nlris.iter().chain(&update.announced.nlris);
    let mut lines: Vec<String> = nlris.map(ToString::to_string).collect();
    match update.path {
        Err(reason) => lines.push(reason),
        Ok(path) => {
            for nlri in update.announced.nlris {
                let actions = path.actions.clone();
                let rule = Rule { nlri, actions };
                let again = decode(&announce(&rule, &agreed), &agreed).ok();
                assert_eq!(again.map(|it| it.announced.nlris), Some(vec![rule.nlri]));
            }
        }
    }
    lines
}

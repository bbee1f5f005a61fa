//! An accepted rule prints and is stored as itself. A refusal carries no control character.

use ecnctl_rules::{CodePoints, RuleConfig, RuleText};

pub fn check(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else {
        return;
    };
    match text.parse::<RuleText>() {
        Ok(rule) => {
            assert!(!rule.rules(&CodePoints::default()).is_empty());
            assert_eq!(rule.to_string().parse::<RuleText>().unwrap(), rule);
            let entry = RuleConfig::new("fuzz", rule).unwrap();
            let stored = serde_json::to_string(&entry).unwrap();
            assert_eq!(serde_json::from_str::<RuleConfig>(&stored).unwrap(), entry);
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    crate::from_text(&[
        "dst 203.0.113.0/24 proto udp dport 4791 ecn ect0,ect1 then mark-ecn ce",
        "length >1000&<1400 then rate-limit 10mbit threshold 100-300",
    ])
}

//! An accepted rule prints and is stored as itself. A refusal carries no control character.
#![no_main]

use ecnctl_flowspec::{CodePoints, RuleConfig, RuleText};

libfuzzer_sys::fuzz_target!(|text: &str| {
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
});

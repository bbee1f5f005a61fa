use ecnctl_rules::{CodePoints, RuleConfig, RuleText, Settings};

#[test]
fn a_file_entry_means_the_same_as_the_line_and_survives_both_formats() {
    let entry: RuleConfig = toml::from_str(
        r#"name = "storage"
           match = { dst = "203.0.113.0/24", proto = "udp", dport = 4791, sport = [53, ">=1024&!=2000"], ecn = ["ect0", "ect1"] }
           then = { mark-ecn = "ce", rate-limit = "1.5Gbit", threshold = { lower = 1, upper = 2 }, continue = true }"#,
    )
    .unwrap();
    let line = "dst 203.0.113.0/24 proto udp dport 4791 sport 53,>=1024&!=2000 ecn ect0,ect1 \
                then rate-limit 1500mbit mark-ecn ce threshold 1-2 continue";
    assert_eq!(entry.to_string(), line);
    assert_eq!(
        RuleConfig::new("storage", line.parse().unwrap()).unwrap(),
        entry
    );
    assert_eq!(
        toml::from_str::<RuleConfig>(&toml::to_string(&entry).unwrap()).unwrap(),
        entry
    );
    assert_eq!(
        serde_json::from_str::<RuleConfig>(&serde_json::to_string(&entry).unwrap()).unwrap(),
        entry
    );
}

#[test]
fn a_rule_that_implies_no_family_applies_to_both() {
    for (text, count) in [
        ("dport 53", 2),
        ("family ipv6 dport 53", 1),
        ("flow-label 7", 1),
        ("src 10.0.0.0/8", 1),
    ] {
        let rule: RuleText = format!("{text} then discard").parse().unwrap();
        assert_eq!(rule.rules(&CodePoints::default()).len(), count, "{text}");
    }
}

#[test]
fn bad_text_is_refused_with_its_cause() {
    let too_long = format!("dport {} then discard", ["1000"; 1400].join(","));
    for (text, cause) in [
        ("dport 53", "ends in `then`"),
        ("then discard", "needs a condition"),
        ("dprt 53 then discard", "unknown field `dprt`"),
        ("dport 65536 then discard", "0 to 65535"),
        ("dport 9-3 then discard", "backwards"),
        ("dport 1 dport 2 then discard", "given twice"),
        ("dst 192.0.2.1/24 then discard", "did you mean 192.0.2.0/24"),
        (
            "dst 192.0.2.0/24 src ::1 then discard",
            "mixes IPv4 and IPv6",
        ),
        ("ecn \x1b[2J then discard", r"\u{1b}"),
        ("dport 53 then rate-limit 10mbps", "is ambiguous"),
        ("dport 53 then mark-dscp 64", "above 63"),
        ("dport 53 then threshold 9-3", "lower threshold"),
        ("dport 53 then mark-ecn ce mark-ecn ect0", "repeats"),
        (&too_long, "4095"),
    ] {
        let error = text.parse::<RuleText>().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn bad_settings_are_refused_with_their_cause() {
    for (text, cause) in [
        ("code-points = { ecn-component = 13 }", "14 to 254"),
        ("code-points = { fast-cnp = 0xf2 }", "two actions"),
        ("code-points = { fast-cnp = 6 }", "another action"),
        ("cnp = { dscp = 64 }", "above 63"),
        ("threshold-units = \"us\"", "unknown field"),
    ] {
        let error = toml::from_str::<Settings>(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

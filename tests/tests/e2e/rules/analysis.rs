//! Warnings about rules that do not do what they say, and `rule test`.

use serde_json::json;

use super::{PLAIN_PORT, add_rules, bench_with, listed, router};

ecnctl_tests::tests! {
    a_rule_that_cannot_match_or_act_draws_a_warning,
    every_command_reports_a_hidden_rule,
    rule_test_says_what_would_happen_and_counts_nothing,
}

fn a_rule_that_cannot_match_or_act_draws_a_warning() {
    let bench = router(2);
    bench.node.apply(PLAIN_PORT);
    for (rule, cause) in [
        ("dport 80&443 then discard", "no value is `dport 80&443`"),
        (
            "dst 2001:db8::/32 proto icmp then discard",
            "`proto icmpv6`",
        ),
        (
            "dst 2001:db8::/32 proto ah then discard",
            "extension header",
        ),
        (
            "proto udp tcp-flags syn then discard",
            "tcp-flags needs TCP",
        ),
        (
            "fragment is-fragment dport 53 then discard",
            "only a first fragment",
        ),
        (
            "fragment =first-fragment+last-fragment then discard",
            "no packet is",
        ),
        ("port 1 dport 2 sport 3 then discard", "neither its dport"),
        ("length <20 then discard", "header alone"),
        ("dport 1 then threshold 1-2", "no interface has one"),
        ("proto tcp then fast-cnp", "RoCEv2"),
        ("ecn not-ect then mark-ecn ce", "ecn-rewrite"),
        ("dport 1 then redirect 203.0.113.1", "203.0.113.1"),
        (
            "family ipv4 dport 1 then redirect 10.0.1.254",
            "own address",
        ),
        ("dst 2001:db8::/32 then redirect 10.0.1.2", "IPv6 cannot"),
        ("proto icmp then discard", ""),
        ("dport 80,443 fragment first-fragment then mark-ecn ce", ""),
        ("dport 4791 then fast-cnp redirect 10.0.1.2", ""),
    ] {
        let output = bench.node.try_ecnctl(format!("rule add r {rule} --check"));
        let is_as_expected =
            output.stderr.contains(cause) && output.stderr.is_empty() == cause.is_empty();
        assert!(output.succeeded() && is_as_expected, "{output:?}");
    }

    // The warning follows the node.
    bench
        .node
        .ecnctl("rule add r dport 1 then threshold 1-2 redirect 10.0.1.2");
    assert_eq!(bench.node.finding_codes(), ["rule-cannot-act"]);
    bench.node.ecnctl("set eth0 --queue virtual --rate 1gbit");
    assert_eq!(bench.node.finding_codes(), [""; 0]);
    bench.node.sysctl("net.ipv4.ip_forward", 0);
    assert_eq!(bench.node.finding_codes(), ["rule-cannot-act"]);
}

fn every_command_reports_a_hidden_rule() {
    const CAUSE: &str = "is hidden: rule \"r0\" comes first";
    let node = &bench_with("", &["dst 10.0.0.0/8 proto tcp,udp then accept"]).node;
    let added = node.try_ecnctl("rule add late dst 10.0.0.0/8 proto udp dport 53 then discard");
    let file = node.write("node.toml", node.ecnctl("show"));
    for text in [
        added.stderr,
        node.try_ecnctl(["apply", "-f", &file]).stderr,
        node.ecnctl(["check", &file]),
        node.ecnctl("status"),
        node.ecnctl("doctor"),
        node.ecnctl("rule list").replace("(hidden", "is hidden"),
    ] {
        assert!(text.contains(CAUSE), "{text}");
    }
    assert_eq!(listed(node)[1]["warning"]["kind"], "hidden");
    node.ecnctl("rule add r0 dst 10.0.0.0/8 proto tcp,udp then sample continue");
    assert_eq!(node.finding_codes(), [""; 0]);
}

fn rule_test_says_what_would_happen_and_counts_nothing() {
    let bench = router(2);
    let node = &bench.node;
    node.apply(PLAIN_PORT);
    add_rules(
        node,
        &[
            "dst 203.0.113.2 then mark-dscp 46 rate-limit 10mbit continue",
            "dst 203.0.113.0/24 dport 4791 then mark-ecn ce mark-dscp 1",
            "tcp-flags syn then discard",
            "icmp-type 8 then redirect 10.0.1.2",
        ],
    );
    let before = (node.ecnctl("rule list"), node.ecnctl("stats"));
    assert_eq!(
        node.ecnctl("rule test dst 203.0.113.2 dport 4791 ecn ect0"),
        "1: dst 203.0.113.2 src 0.0.0.0 proto udp dport 4791 sport 0 length 40 ecn ect0\n  \
         matches r0: dst 203.0.113.2/32 then rate-limit 10mbit mark-dscp 46 continue\n  \
         matches r1: dst 203.0.113.0/24 dport 4791 then mark-dscp 1 mark-ecn ce\n  \
         passes, after mark-dscp 46 mark-ecn ce\n  it is dropped above 10mbit\n"
    );
    for (packet, verdict, rules) in [
        (
            "dst 203.0.113.2 tcp-flags syn+ack",
            "discard",
            json!(["r0", "r2"]),
        ),
        ("src 2001:db8::1 tcp-flags syn", "discard", json!(["r2"])),
        ("dst 10.9.9.9 icmp-type 8", "redirect", json!(["r3"])),
        (
            "dst 203.0.113.9 proto udp fragment is-fragment",
            "pass",
            json!([]),
        ),
    ] {
        let result = &node.ecnctl_json(format!("rule test {packet}"))["packets"][0];
        let names: Vec<_> = (result["rules"].as_array().unwrap().iter())
            .map(|rule| &rule["name"])
            .collect();
        assert_eq!(
            (&result["verdict"], json!(names)),
            (&json!(verdict), rules),
            "{packet}"
        );
    }
    for (packet, cause) in [
        ("dst 10.0.0.0/8", "one value"),
        ("dport 1,2", "one value"),
        ("proto icmp dport 1", "has no dport"),
        ("missing.pcap", "missing.pcap: No such file"),
    ] {
        let output = node.try_ecnctl(format!("rule test {packet}"));
        assert!(
            output.code == Some(2) && output.stderr.contains(cause),
            "{output:?}"
        );
    }
    assert_eq!((node.ecnctl("rule list"), node.ecnctl("stats")), before);
}

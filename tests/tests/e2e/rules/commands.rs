//! `ecnctl rule`.

use ecnctl_tests::Node;
use serde_json::json;

use super::{bench_with, listed};

ecnctl_tests::tests! {
    adding_and_deleting_report_changes_truthfully,
    the_list_is_in_evaluation_order_with_reasons,
    refusals_are_one_line_and_change_nothing,
    encode_and_decode_need_no_attachment,
}

fn adding_and_deleting_report_changes_truthfully() {
    let node = &bench_with("", &[]).node;
    for (command, changed) in [
        ("rule add a dst 192.0.2.0/24 then discard --check", true),
        ("rule add a dst 192.0.2.0/24 then discard", true),
        ("rule add a dst 192.0.2.0/24 then discard", false),
        ("rule add a dst 192.0.2.0/24 then sample", true),
        ("rule add b dport 53 then mark-ecn ce", true),
        ("rule del a", true),
        ("rule del a", false),
    ] {
        assert_eq!(node.ecnctl_json(command)["changed"], changed, "{command}");
    }
    assert_eq!(node.apply(&node.ecnctl("show"))["changed"], false);
    assert_eq!(listed(node)[0]["rule"], "dport 53 then mark-ecn ce");
    assert_eq!(node.ecnctl_json("rule del --all")["changed"], true);
    assert!(listed(node).is_empty());
}

fn the_list_is_in_evaluation_order_with_reasons() {
    let rules = [
        "ecn ce then discard",
        "dst 10.0.0.0/8 then sample",
        "dst 10.1.0.0/16 then accept",
        "dst 10.0.0.0/8 then discard",
    ];
    let bench = bench_with("", &rules);
    let rows: Vec<_> = listed(&bench.node)
        .iter()
        .map(|row| json!([row["name"], row["installed"], row["reason"]]))
        .collect();
    let expected = [
        json!(["r2", true, null]),
        json!(["r1", true, null]),
        json!(["r3", false, "rule \"r1\" has the same match"]),
        json!(["r0", true, null]),
    ];
    assert_eq!(rows, expected);
    assert!(
        bench
            .node
            .ecnctl("rule list")
            .contains("not installed: rule \"r1\" has the same match")
    );
}

fn refusals_are_one_line_and_change_nothing() {
    let bench = bench_with("", &["dport 53 then discard"]);
    let before = bench.node.ecnctl("show");
    for (command, cause) in [
        ("rule add r0 dport 70000 then discard", "0 to 65535"),
        ("rule add r0 dport 53 then \x1b[2J", "unknown action"),
        (
            "rule add \x1b[2J dport 53 then discard",
            "control characters",
        ),
        (
            "rule decode --nlri 060381060e8101",
            "unknown component type 14",
        ),
        ("rule decode --nlri xyz", "hexadecimal"),
    ] {
        let output = bench.node.try_ecnctl(command);
        assert_eq!(output.code, Some(2), "{command}");
        let line = output.stderr.trim_end();
        assert!(
            line.contains(cause) && !line.contains(char::is_control),
            "{line:?}"
        );
    }
    assert_eq!(bench.node.ecnctl("show"), before);
}

fn encode_and_decode_need_no_attachment() {
    let node = Node::new("controller");
    let text = "dst 192.0.2.0/24 proto tcp port 25 then mark-ecn ce";
    let route = &node.ecnctl_json(format!("rule encode {text}"))["routes"][0];
    assert_eq!(route["nlri"], "0b0118c00002038106048119");
    assert_eq!(route["communities"], "80f2000000000003");
    assert_eq!(
        node.ecnctl("rule decode --nlri 0b0118c00002038106048119 --communities 80f2000000000003")
            .trim(),
        text
    );

    let misprint = node.try_ecnctl("rule decode --nlri 05fe01019102");
    assert!(
        misprint.stdout.contains("ecn ect1,ect0") && misprint.stderr.contains("two-byte"),
        "{misprint:?}"
    );
}

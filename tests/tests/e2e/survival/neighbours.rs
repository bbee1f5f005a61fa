//! Another tool's program ends the chain.

use ecnctl_tests::Node;
use ecnctl_tests::topology::Bench;

use super::assert_healthy;
use crate::attachment::{exchange, seen, snapshot};

ecnctl_tests::tests! {
    a_lower_priority_gets_ahead_of_a_final_verdict,
    tcx_gets_ahead_of_every_filter_and_outlives_the_command: [Tcx],
    a_priority_that_is_taken_is_refused,
}

/// A match without an action accepts the packet, and no later filter runs.
fn end_the_chain(node: &Node, priority: &str) {
    node.run("tc qdisc replace dev eth0 clsact");
    for hook in ["ingress", "egress"] {
        node.run([
            "tc",
            "filter",
            "add",
            "dev",
            "eth0",
            hook,
            "prio",
            priority,
            "bpf",
            "bytecode",
            "1,6 0 0 4294967295",
        ]);
    }
}

fn a_lower_priority_gets_ahead_of_a_final_verdict() {
    let Bench { node, peer } = &Bench::new(1);
    end_the_chain(node, "50");
    node.ecnctl("attach eth0");
    exchange(node, "eth0", peer);
    assert_eq!(seen(node, "eth0"), [0, 0]);

    node.ecnctl("set eth0 --priority 10");
    exchange(node, "eth0", peer);
    assert_eq!(seen(node, "eth0"), [1, 1]);
}

fn tcx_gets_ahead_of_every_filter_and_outlives_the_command() {
    let Bench { node, peer } = &Bench::new(1);
    let clean = snapshot(node, &["eth0"]);
    for (round, hook) in (1..).zip(["tcx", "clsact", "tcx"]) {
        node.ecnctl(format!("attach eth0 --rate 100mbit --hook {hook}"));
        exchange(node, "eth0", peer);
        assert_eq!(seen(node, "eth0"), [round, round]);
        assert_healthy(node);
    }
    node.ecnctl("detach eth0");
    assert_eq!(snapshot(node, &["eth0"]), clean);

    end_the_chain(node, "1");
    let theirs = snapshot(node, &["eth0"]);
    node.ecnctl("attach eth0 --hook tcx");
    exchange(node, "eth0", peer);
    assert_eq!(
        (seen(node, "eth0"), snapshot(node, &["eth0"])),
        ([1, 1], theirs)
    );
    assert_eq!(node.ecnctl_json("detach eth0")["changed"], true);
    assert_eq!(
        node.ecnctl_json("status")["state_version"],
        serde_json::Value::Null
    );
}

fn a_priority_that_is_taken_is_refused() {
    let Bench { node, .. } = &Bench::new(1);
    end_the_chain(node, "100");
    let before = snapshot(node, &["eth0"]);
    let output = node.try_ecnctl("attach eth0");
    assert!(
        output.code == Some(1) && output.stderr.contains("--priority"),
        "{output:?}"
    );
    assert_eq!(snapshot(node, &["eth0"]), before);
}

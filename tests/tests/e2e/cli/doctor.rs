//! `ecnctl doctor`.

use ecnctl_tests::Output;
use ecnctl_tests::topology::Bench;
use serde_json::Value;

use super::unprivileged;

ecnctl_tests::tests! {
    a_sound_node_passes_and_is_left_alone,
    missing_privilege_is_a_problem: [Tool("setpriv")],
    a_small_mtu_is_named_with_a_fix_that_works,
    a_filter_ahead_of_ours_is_named,
}

/// The checks that came out as a warning or a problem.
fn complaints(output: &Output) -> Vec<Value> {
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    let checks = report["checks"].as_array().unwrap().iter();
    checks
        .filter(|check| check["result"] == "warning" || check["result"] == "problem")
        .cloned()
        .collect()
}

fn a_sound_node_passes_and_is_left_alone() {
    let Bench { node, peer: _peer } = Bench::new(1);
    let before = node.run("tc qdisc show");
    let report = node.ecnctl_json("doctor eth0");
    let checks = report["checks"].as_array().unwrap();
    let passed: Vec<&Value> = checks
        .iter()
        .filter(|check| check["result"] == "ok")
        .map(|check| &check["name"])
        .collect();
    assert_eq!(
        passed,
        ["kernel", "privileges", "programs", "shaping", "offloads"],
        "{report}"
    );
    assert_eq!(node.run("tc qdisc show"), before);
}

fn missing_privilege_is_a_problem() {
    let output = Bench::new(0).node.try_run(unprivileged("doctor --json"));
    assert_eq!(output.code, Some(1));
    assert_eq!(
        complaints(&output)[0]["detail"],
        "missing CAP_NET_ADMIN and CAP_SYS_ADMIN"
    );
}

fn a_small_mtu_is_named_with_a_fix_that_works() {
    let bench = Bench::new(2);
    let node = &bench.node;
    node.apply(
        "interfaces.eth0 = { trill = 'access', queue = 'off' }\n\
         interfaces.eth1 = { trill = 'trunk', queue = 'off' }\ntrill.nickname = 1",
    );
    let found = complaints(&node.try_ecnctl("doctor --json"));
    assert_eq!(found[0]["interface"], "eth1", "{found:?}");
    assert_eq!(found[0]["fix"], "set its MTU to 1528, then apply again");
    node.set_mtu("eth1", 1528);
    node.ecnctl("upgrade");
    assert_eq!(
        complaints(&node.try_ecnctl("doctor --json")),
        [] as [Value; 0]
    );
}

fn a_filter_ahead_of_ours_is_named() {
    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0");
    node.run("tc filter add dev eth0 egress priority 7 u32 match u32 0 0 classid 1:1");
    let found = complaints(&node.try_ecnctl("doctor --json"));
    assert!(
        found[0]["detail"].as_str().unwrap().contains("u32"),
        "{found:?}"
    );
    assert!(
        found[0]["fix"].as_str().unwrap().contains("--priority"),
        "{found:?}"
    );
}

//! Someone removes a part of what ecnctl set up.

use ecnctl_tests::topology::Bench;

use super::assert_healthy;
use crate::attachment::exchange;

ecnctl_tests::tests! {
    status_names_what_was_removed_and_apply_mends_it,
    packets_that_go_past_the_queue_are_in_the_totals,
    a_command_that_failed_in_a_pipe_detaches_nothing,
    a_trunk_that_has_left_the_tree_is_reported,
}

fn status_names_what_was_removed_and_apply_mends_it() {
    const CONFIG: &str =
        "trill.nickname = 1\ninterfaces.eth0 = { trill = \"trunk\", rate = \"100mbit\" }";
    let Bench { node, peer } = &Bench::new(1);
    node.apply(CONFIG);
    let ifb = format!("ecn{}", node.ifindex("eth0"));
    let queued = || node.stats("eth0").count("queue.classic.forwarded");

    for (damage, finding) in [
        (format!("ip link del {ifb}"), "is missing"),
        (format!("tc qdisc del dev {ifb} root"), "the shaper"),
        (
            format!("tc filter del dev {ifb} parent ec00:"),
            "ecnctl_enqueue is missing",
        ),
        (
            "tc filter del dev eth0 ingress".to_owned(),
            "ecnctl_ingress is missing",
        ),
        (
            "tc filter del dev eth0 egress prio 100".to_owned(),
            "ecnctl_egress is missing",
        ),
        (format!("ip link set {ifb} down"), "is down"),
        ("ip link del ecnctl".to_owned(), "ecnctl is missing"),
        (
            "tc filter del dev eth0 egress prio 65535".to_owned(),
            "ecnctl_divert is missing",
        ),
        (
            "tc qdisc del dev eth0 clsact".to_owned(),
            "ecnctl_ingress is missing",
        ),
        ("ip link set eth0 gso_max_segs 64".to_owned(), "GSO"),
        (
            "ip link set eth0 mtu 1400".to_owned(),
            "its MTU has changed",
        ),
    ] {
        node.run(&damage);
        exchange(node, "eth0", peer);
        let status = node.try_ecnctl("status");
        assert!(
            status.stdout.contains(finding),
            "after {damage}: {status:?}"
        );

        assert_eq!(node.apply(CONFIG)["changed"], true, "after {damage}");
        assert_healthy(node);
        let before = queued();
        exchange(node, "eth0", peer);
        assert_eq!(queued(), before + 1, "after {damage}");
    }
}

fn packets_that_go_past_the_queue_are_in_the_totals() {
    let Bench { node, peer } = &Bench::new(1);
    node.ecnctl("attach eth0 --rate 100mbit");
    node.run(format!("ip link del ecn{}", node.ifindex("eth0")));
    exchange(node, "eth0", peer);
    let stats = node.stats("eth0");
    assert_eq!(stats.count("operations.queue_bypassed"), 1);
    assert_eq!(stats.count("totals.in"), stats.count("totals.out"));
}

fn a_command_that_failed_in_a_pipe_detaches_nothing() {
    let Bench { node, .. } = &Bench::new(1);
    node.ecnctl("attach eth0");
    let piped = node.try_run([
        "sh",
        "-c",
        "false | \"$0\" apply -f -",
        &ecnctl_tests::ecnctl_path(),
    ]);
    assert!(
        piped.code == Some(2) && piped.stderr.contains("empty"),
        "{piped:?}"
    );
    assert!(node.ecnctl("show").contains("eth0"));
}

fn a_trunk_that_has_left_the_tree_is_reported() {
    let Bench { node, .. } = &Bench::new(2);
    node.apply(
        "interfaces = { eth0.trill = 'access', eth1.trill = 'trunk' }\n\
         trill = { nickname = 1, tree = { root = 1, devs = ['eth1'] } }",
    );
    node.ecnctl("detach eth1");
    let warnings = node.ecnctl_json("attach eth1 --trill trunk")["warnings"].to_string();
    assert!(
        warnings.contains("no trunk is on the TRILL tree"),
        "{warnings}"
    );
}

//! Someone removes a part of what ecnctl set up.

use ecnctl_tests::topology::Bench;

use super::assert_healthy;
use crate::attachment::exchange;

ecnctl_tests::tests! {
    status_names_what_was_removed_and_apply_mends_it,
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
        (
            "tc filter del dev eth0 egress prio 101".to_owned(),
            "ecnctl_rejoin is missing",
        ),
        (
            "tc filter del dev eth0 egress prio 65535".to_owned(),
            "ecnctl_divert is missing",
        ),
        (
            "tc qdisc del dev eth0 clsact".to_owned(),
            "ecnctl_ingress is missing",
        ),
        ("ip link set eth0 gso_max_segs 64".to_owned(), "GSO"),
        ("ip link set eth0 mtu 1400".to_owned(), "has changed"),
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

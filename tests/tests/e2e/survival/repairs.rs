//! Someone removes a part of what ecnctl set up.

use std::net::UdpSocket;
use std::time::Duration;

use ecnctl_tests::patience;
use ecnctl_tests::topology::{Bench, address_host};

use super::assert_healthy;
use crate::attachment::exchange;

ecnctl_tests::tests! {
    status_names_what_was_removed_and_apply_mends_it,
    no_fault_of_our_devices_cuts_the_link,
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

fn no_fault_of_our_devices_cuts_the_link() {
    const CONFIG: &str = "interfaces.eth0 = { rate = '100mbit', download-rate = '100mbit' }";
    let Bench { node, peer } = &Bench::new(1);
    let ends = [(node, 1), (peer, 2)].map(|(end, number)| {
        address_host(end, number);
        let socket = end.enter(|| UdpSocket::bind("0.0.0.0:9")).unwrap();
        socket.connect(format!("192.0.2.{}:9", 3 - number)).unwrap();
        let limit = patience(Duration::from_secs(3));
        socket.set_read_timeout(Some(limit)).unwrap();
        socket
    });
    node.apply(CONFIG);
    let downloads = format!("ecn{}d", node.ifindex("eth0"));
    for (damage, finding) in [
        ("ip link set ecnctl down", "ecnctl is down"),
        (
            "tc qdisc del dev ecnctl clsact",
            "ecnctl_dequeue is missing",
        ),
        ("tc qdisc del dev ecnctl root", "another qdisc"),
        (&format!("ip link set {downloads} down"), "is down"),
        (&format!("tc qdisc del dev {downloads} root"), "the shaper"),
    ] {
        node.run(damage);
        assert!(node.ecnctl("status").contains(finding), "after {damage}");
        for from in [0, 1, 0, 1] {
            ends[from].send(b"ping").unwrap();
            ends[1 - from].recv(&mut [0; 4]).expect(damage);
        }
        assert_eq!(node.apply(CONFIG)["changed"], true, "after {damage}");
    }
    assert_healthy(node);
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

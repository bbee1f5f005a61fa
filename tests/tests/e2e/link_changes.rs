//! `serve` follows links that change, and without it `status` says what is stale.

use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Release, wait_until, wire};
use serde_json::Value;

use crate::survival::{assert_healthy, other_build};

ecnctl_tests::tests! {
    each_change_is_mended_within_a_second: [RealTime],
    without_serve_status_says_what_is_stale: [NativeSpeed],
    frames_bear_a_trunks_new_address,
    a_new_name_and_then_a_new_address_are_both_followed: [NativeSpeed],
    serve_does_not_undo_an_upgrade: [NativeSpeed],
    show_never_prints_an_empty_node_during_changes: [NativeSpeed],
}

/// `eth0` reports the speed that `ethtool -s` gives the tap below it. `eth1` is a veth.
fn node_with_a_speed() -> Bench {
    let bench = Bench::new(0);
    let node = &bench.node;
    node.ip_batch(
        "tuntap add wire0 mode tap\nlink set wire0 up\nlink add eth0 link wire0 up type macvlan",
    );
    node.run("ethtool -s wire0 speed 100 duplex full");
    wire(node, "eth1", &bench.peer, "eth1");
    bench
}

const CONFIG: &str = "[interfaces.eth0]\n[interfaces.eth1]\nrate = '10mbit'";

fn status(node: &Node) -> Value {
    serde_json::from_str(&node.try_ecnctl("status --json").stdout).unwrap()
}

fn each_change_is_mended_within_a_second() {
    let Bench { node, peer } = &node_with_a_speed();
    let serve = node.serve(CONFIG);
    let mends = |step: &str, change: &dyn Fn()| {
        let heard = serve.stderr().len();
        change();
        let changed = Instant::now();
        wait_until(step, || serve.stderr()[heard..].contains(step));
        let took = changed.elapsed();
        assert!(took < Duration::from_secs(1), "{step} took {took:?}");
        println!("{step}: {took:?}");
    };
    let rate = || status(node)["interfaces"]["eth0"]["rate_bits_per_second"].clone();
    assert_eq!(rate(), 100_000_000);
    for (command, step) in [
        ("ethtool -s wire0 speed 1000", "its speed has changed"),
        ("ip link set eth1 mtu 9000", "its MTU has changed"),
        (
            "ip link set eth1 address 02:00:00:00:00:07",
            "its address has changed",
        ),
        ("tc qdisc del dev eth0 clsact", "ecnctl_egress is missing"),
        (
            "tc filter del dev ecnctl egress",
            "ecnctl_dequeue is missing",
        ),
        ("ip link del eth1", "it has gone"),
    ] {
        mends(step, &|| drop(node.run(command)));
    }
    assert_eq!(rate(), 1_000_000_000);
    assert!(!node.run("ip link").contains("ecn"), "its queue remains");
    mends("it has been made anew", &|| {
        wire(node, "eth1", peer, "eth1")
    });
    let rename = "link set eth1 down\nlink set eth1 name wan0 up";
    mends("has been renamed", &|| node.ip_batch(rename));
    assert_healthy(node);
}

fn without_serve_status_says_what_is_stale() {
    let Bench { node, .. } = &node_with_a_speed();
    node.apply(CONFIG);
    node.run("ethtool -s wire0 speed 1000");
    let stale = status(node);
    assert_eq!(stale["healthy"], false);
    let findings = stale["interfaces"]["eth0"]["findings"].to_string();
    assert!(findings.contains("its speed has changed"), "{stale:#}");
}

fn frames_bear_a_trunks_new_address() {
    let Bench { node, peer } = &Bench::new(2);
    let _serve = node
        .serve("trill.nickname = 1\ninterfaces = { eth0.trill = 'access', eth1.trill = 'trunk' }");
    let (access, trunk) = (peer.tap("eth0"), peer.tap("eth1"));
    let frame = Ethernet::new(Mac::local(2), Mac::local(1)).ip(&Ip::new(Family::V4, Ecn::Ect0));
    node.run("ip link set eth1 address 02:00:00:00:00:07");
    wait_until("the new outer source", || {
        access.send(&frame);
        trunk.recv()[6..12] == [2, 0, 0, 0, 0, 7]
    });
}

fn a_new_name_and_then_a_new_address_are_both_followed() {
    let Bench { node, .. } = &Bench::new(1);
    let serve = node.serve("interfaces.eth0.rate = '10mbit'");
    node.ip_batch("link set eth0 down\nlink set eth0 name wan0 up");
    wait_until("the name", || serve.stderr().contains("renamed"));
    node.run("ip link set wan0 address 02:00:00:00:00:07");
    wait_until("the address", || {
        serve.stderr().contains("address has changed")
    });
    assert_eq!(
        node.ecnctl_json("show")["interfaces"]["wan0"]["rate"],
        "10mbit"
    );
    assert_healthy(node);
}

fn serve_does_not_undo_an_upgrade() {
    let Bench { node, .. } = &Bench::new(1);
    let _serve = node.serve("[interfaces.eth0]");
    let next = other_build(node);
    next.json(node, "upgrade");
    node.set_mtu("eth0", 1400);
    std::thread::sleep(Duration::from_millis(1200));
    assert_eq!(status(node)["upgrade_pending"], true);
}

/// A filter that moves while a reader lists the filters can be missed at both places.
fn show_never_prints_an_empty_node_during_changes() {
    let Bench { node, .. } = &Bench::new(1);
    node.ecnctl("attach eth0");
    let builds = [other_build(node), Release::current()];
    std::thread::scope(|scope| {
        let changes = scope.spawn(|| {
            for round in 0..12 {
                builds[round % 2].json(node, format!("set eth0 --priority {}", 50 + round));
            }
        });
        while !changes.is_finished() {
            assert!(node.ecnctl("show").contains("eth0"));
        }
    });
}

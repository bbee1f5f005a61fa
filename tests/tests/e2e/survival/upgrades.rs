//! Another build takes over what is running.

use std::thread;

use aya::maps::{HashMap, Map};
use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::topology::{Bench, Campus, CampusSettings, keep_in_order, receiver_address};
use ecnctl_tests::traffic::UdpFlow;
use ecnctl_tests::{Hook, Release, wait_until};

use super::{assert_campus_carries, assert_healthy, map_named, other_build, rounds};
use crate::attachment::snapshot;

ecnctl_tests::tests! {
    an_upgrade_keeps_counters_rules_and_learned_addresses,
    changes_and_upgrades_under_traffic_lose_and_reorder_nothing: [NativeSpeed, Alone],
    newer_state_is_refused_and_left_running,
}

const RULE: &str = r#"
[[rules]]
name = "udp"
match = { proto = "udp" }
then = { sample = true }
"#;

fn an_upgrade_keeps_counters_rules_and_learned_addresses() {
    let campus = Campus::new(CampusSettings {
        ingress: RULE,
        ..CampusSettings::default()
    });
    // Its multicast reports would be flooded too.
    campus.sender.sysctl("net.ipv6.conf.eth0.disable_ipv6", 1);
    let node = &campus.ingress;
    node.ecnctl("set eth1 --queue shaped --rate 100mbit");
    assert_campus_carries(&campus, "before");
    let next = other_build(node);
    let programs = || {
        [Hook::Ingress, Hook::Egress]
            .map(|hook| node.bpf_filters("eth1", hook))
            .concat()
    };
    let (old_programs, shown, rules) = (
        programs(),
        node.ecnctl("show"),
        node.ecnctl_json("rule list"),
    );
    let before = node.stats("eth0");
    assert_eq!(rules["rules"][0]["packets"], 2, "{rules:#}");

    let counters = || map_named(node, "eth0", "ECN_COUNTERS").info().unwrap().id();
    let old_counters = counters();
    assert_eq!(next.json(node, "status")["upgrade_pending"], true);
    assert_eq!(next.json(node, "upgrade")["changed"], true);
    assert_eq!(next.json(node, "upgrade")["changed"], false);
    assert_eq!(next.json(node, "status")["upgrade_pending"], false);
    assert_ne!(counters(), old_counters, "the other layout went unnoticed");
    let new_programs = programs();
    assert_eq!(new_programs.len(), old_programs.len());
    assert!(
        new_programs
            .iter()
            .zip(&old_programs)
            .all(|(new, old)| new.0 == old.0 && new.1 != old.1)
    );
    assert_eq!(
        (node.ecnctl("show"), node.ecnctl_json("rule list")),
        (shown, rules)
    );

    assert_campus_carries(&campus, "after");
    let after = node.stats("eth0");
    let rise = |path| after.count(path) - before.count(path);
    assert!(rise("operations.trill_encapsulated") >= 1);
    assert_eq!(
        rise("operations.trill_copies"),
        0,
        "the receiver's address was forgotten, so the datagram was flooded"
    );
    assert_eq!(node.ecnctl_json("rule list")["rules"][0]["packets"], 4);
}

fn changes_and_upgrades_under_traffic_lose_and_reorder_nothing() {
    let bottleneck = "rate = \"100mbit\"";
    let campus = Campus::new(CampusSettings {
        bottleneck,
        ..CampusSettings::default()
    });
    assert_campus_carries(&campus, "before");
    let builds = [other_build(&campus.transit), Release::current()];
    let nodes = [&campus.ingress, &campus.transit, &campus.egress];
    keep_in_order(nodes.into_iter().chain([&campus.receiver]));
    let mut flow = UdpFlow::fixed(
        &campus.sender,
        &campus.receiver,
        receiver_address(Family::V4),
        Ecn::Ect1,
        200,
        2000,
    );

    let configs = [10, 11].map(|hops| {
        let trill = &format!("hop-count = {hops}");
        campus.configs(CampusSettings {
            bottleneck: &format!("rate = '{hops}0mbit'\ntarget = '{hops}ms'"),
            ingress: trill,
            transit: trill,
            egress: trill,
        })
    });
    let (upgrades, changes) = (rounds(2, 334), rounds(2, 10));
    // Each change waits for the kernel's grace period, so the three nodes change at once.
    thread::scope(|scope| {
        for (at, node) in nodes.into_iter().enumerate() {
            let (builds, configs) = (&builds, &configs);
            scope.spawn(move || {
                for binary in builds.iter().cycle().take(upgrades) {
                    assert_eq!(binary.json(node, "upgrade")["changed"], true);
                    for config in configs.iter().cycle().take(changes) {
                        assert_eq!(binary.apply(node, &config[at])["changed"], true);
                    }
                }
            });
        }
    });
    let sent = flow.sent();
    wait_until("the flow to outlast the changes", || flow.sent() > sent);
    let total = flow.finish();
    assert!(total.packets > 200, "only {} packets", total.packets);
    assert_eq!(
        (total.losses, flow.reordered()),
        (0, 0),
        "lost and reordered, of {}",
        total.packets
    );
    let counted = campus
        .ingress
        .stats("eth0")
        .count("ingress.codepoints.ip.ect1");
    assert_eq!(counted, total.packets);
    let upgrades = nodes.len() * upgrades;
    println!(
        "{upgrades} upgrades and {} changes: {counted} packets, none lost, reordered or uncounted",
        upgrades * changes
    );
}

fn newer_state_is_refused_and_left_running() {
    let Bench { node, .. } = &Bench::new(2);
    node.ecnctl("attach eth0 --rate 10mbit");
    let before = snapshot(node, &["eth0", "eth1"]);
    let mut store: HashMap<_, [u32; 3], [u8; 4096]> =
        Map::HashMap(map_named(node, "eth0", "ECN_STORE"))
            .try_into()
            .unwrap();
    let current = store.get(&[0; 3], 0).unwrap();
    // The record's length, then its JSON.
    let mut newer = [0; 4096];
    newer[..7].copy_from_slice(&[3, 0, 0, 0, b'9', b'9', b'9']);
    store.insert([0; 3], newer, 0).unwrap();

    for command in [
        "attach eth1",
        "set eth0 --target 5ms",
        "detach --all",
        "upgrade",
        "stats",
        "show",
    ] {
        let output = node.try_ecnctl(command);
        assert!(
            output.code == Some(1) && output.stderr.contains("version 999"),
            "{command}: {output:?}"
        );
    }
    assert_eq!(snapshot(node, &["eth0", "eth1"]), before);
    store.insert([0; 3], current, 0).unwrap();
    assert_healthy(node);
}

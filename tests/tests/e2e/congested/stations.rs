//! `ecnctl station`.

use ecnctl_tests::frame::{Ethernet, Mac, ethertype};
use ecnctl_tests::traffic::on_cpus;
use ecnctl_tests::{Hook, Node, wait_until};
use serde_json::{Value, json};

use super::{LOCAL, REMOTE, edge, edge_config, from_rbridge};

ecnctl_tests::tests! {
    stations_are_listed_and_flushed_by_each_filter: [NativeSpeed],
    a_full_table_is_listed_and_flushed_whole,
}

fn hello(header: &Ethernet) -> Vec<u8> {
    header.payload(ethertype::EXPERIMENTAL, &[0; 46])
}

/// Each as its address, VLAN and place.
fn listed(node: &Node, filter: &str) -> Vec<String> {
    let list = node.ecnctl_json(format!("station list {filter}"));
    let describe = |it: &Value| {
        let place = it["interface"].as_str().xor(it["nickname"].as_str());
        format!(
            "{} {} {}",
            it["mac"].as_str().unwrap(),
            it["vlan"],
            place.unwrap()
        )
    };
    list["stations"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

fn stations_are_listed_and_flushed_by_each_filter() {
    let bench = edge("");
    let node = &bench.node;
    let [access, trunk, other] = ["eth0", "eth1", "eth2"].map(|dev| bench.peer.tap(dev));
    access.send(&hello(&Ethernet::new(REMOTE, LOCAL)));
    access.send(&hello(&Ethernet::new(REMOTE, LOCAL).vlan(7)));
    other.send(&hello(&Ethernet::new(LOCAL, Mac::local(0xa2)).vlan(7)));
    let inbound = from_rbridge(2, 0, &hello(&Ethernet::new(LOCAL, REMOTE).vlan(1)));
    trunk.send(&inbound);
    let all = [
        "02:00:00:00:00:a1 1 eth0",
        "02:00:00:00:00:b1 1 0x0002",
        "02:00:00:00:00:a1 7 eth0",
        "02:00:00:00:00:a2 7 eth2",
    ];
    wait_until("four stations", || listed(node, "") == all);
    assert_eq!(listed(node, "eth0"), [all[0], all[2]]);
    assert_eq!(listed(node, "--vlan 7"), all[2..]);
    assert_eq!(listed(node, "--nickname 2"), [all[1]]);
    assert_eq!(listed(node, "--mac 0200.0000.00a2"), [all[3]]);
    let text = node.ecnctl("station list --nickname 0x0002");
    assert!(text.contains("02:00:00:00:00:b1  0x0002"), "{text}");
    for (words, status) in [
        ("list --vlan 4095", 2),
        ("flush eth3", 1),
        ("flush eth9", 1),
    ] {
        assert_eq!(
            node.try_ecnctl(format!("station {words}")).code,
            Some(status),
            "{words}"
        );
    }

    let is_flooded = || {
        other.drain();
        trunk.send(&inbound);
        !other.drain().is_empty()
    };
    assert!(!is_flooded());
    let flush = || node.ecnctl_json("station flush eth0 --vlan 1");
    assert_eq!(flush(), json!({ "changed": true, "flushed": 1 }));
    assert_eq!(flush(), json!({ "changed": false, "flushed": 0 }));
    assert_eq!(listed(node, ""), all[1..]);
    assert!(is_flooded());

    wait_until("a station to be a second old", || {
        node.ecnctl_json("station list eth2")["stations"][0]["age_s"].as_u64() >= Some(1)
    });
    node.apply(&edge_config("").replace("[trill]", "[trill]\nageing = '1s'"));
    assert_eq!(listed(node, "--vlan 7"), [""; 0], "these have aged");
}

fn a_full_table_is_listed_and_flushed_whole() {
    // The kernel's table starts to evict shortly before it is full.
    let count = if ecnctl_tests::emulated() {
        600
    } else {
        32_000
    };
    let bench = edge("");
    let node = &bench.node;
    let addresses = (0..count).map(|number| Mac::local(0x1_0000 + number));
    let frames = addresses.clone().map(|mac| hello(&Ethernet::new(mac, mac)));
    // Each CPU that learns holds some free entries back.
    on_cpus(1, |_| {
        node.program("eth0", Hook::Ingress).run_all(frames.clone())
    });
    let expected: Vec<_> = addresses.map(|mac| format!("{mac} 1 eth0")).collect();
    assert!(listed(node, "") == expected);
    assert_eq!(node.ecnctl_json("station flush")["flushed"], count);
    assert_eq!(node.ecnctl("station list"), "no stations\n");
}

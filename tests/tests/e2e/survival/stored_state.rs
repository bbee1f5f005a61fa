//! The records of version 1 of the state, kept in `version-1/`. They must open for ever.

use aya::maps::{Array, HashMap, Map, MapData};
use ecnctl_tests::Node;
use serde_json::Value;

use super::{map_named, other_build};
use crate::attachment::snapshot;

ecnctl_tests::tests! {
    the_records_of_version_1_are_taken_over_whole,
}

const CONFIG: &str = include_str!("version-1/node.toml");
const DEVS: [&str; 3] = ["eth0", "eth1", "eth2"];

/// With the interfaces that the records name.
fn node() -> Node {
    let node = Node::new("node");
    for (n, mtu) in [1500, 1600, 1500].into_iter().enumerate() {
        node.run(format!(
            "ip link add eth{n} index 1{n} address 02:00:00:00:00:0{n} mtu {mtu} up type veth peer far{n} index 2{n}"
        ));
        node.run(format!("ip link set far{n} up"));
        node.wait_running(&format!("eth{n}"));
        node.wait_running(&format!("far{n}"));
    }
    node
}

fn inner_id(node: &Node, outer: &str) -> u32 {
    // From outside the kernel, a map of maps reads as an array of ids.
    let ids: Array<_, u32> = Map::Array(map_named(node, "eth0", outer))
        .try_into()
        .unwrap();
    ids.get(&0, 0).unwrap()
}

fn the_records_of_version_1_are_taken_over_whole() {
    let node = node();
    let untouched = snapshot(&node, &DEVS);
    node.apply(CONFIG);
    let shown = node.ecnctl("show");

    let mut old: Value = serde_json::from_str(include_str!("version-1/records.json")).unwrap();
    let ifb: Value = serde_json::from_str(&node.run("ip -j link show ecn11")).unwrap();
    old["installed"]["bindings"]["eth1"]["ifb"] = ifb[0]["ifindex"].clone();
    let mut store: HashMap<MapData, [u32; 3], [u8; 4096]> =
        Map::HashMap(map_named(&node, "eth0", "ECN_STORE"))
            .try_into()
            .unwrap();
    let undo = (10..13).map(|ifindex| (2, ifindex, &old["undo"][ifindex.to_string()]));
    for (kind, id, record) in undo.chain([
        (1, inner_id(&node, "ECN_TABLES"), &old["installed"]),
        (4, inner_id(&node, "ECN_RULES"), &old["rules"]),
    ]) {
        let (text, mut chunk) = (record.to_string(), [0; 4096]);
        chunk[..4].copy_from_slice(&(text.len() as u32).to_le_bytes());
        chunk[4..][..text.len()].copy_from_slice(text.as_bytes());
        store.insert([kind, id, 0], chunk, 0).unwrap();
    }

    assert_eq!(other_build(&node).json(&node, "upgrade")["changed"], true);
    // The peer's rule is the one thing amiss, since no `serve` runs.
    let status = node.ecnctl_json("status");
    let interfaces = status["interfaces"].as_object().unwrap().values();
    let findings = interfaces
        .chain([&status])
        .flat_map(|part| part["findings"].as_array().unwrap());
    let problems: Vec<_> = findings
        .filter(|finding| finding["severity"] == "problem")
        .map(|finding| &finding["code"])
        .collect();
    assert_eq!(problems, ["orphaned-rules"], "{status:#}");
    assert_eq!(node.ecnctl("show"), shown);
    let from_peer = "dst 198.51.100.0/24 ecn ce then rate-limit 10mbit mark-dscp 8";
    assert!(node.ecnctl("rule list").contains(from_peer));
    node.ecnctl("detach --all");
    assert_eq!(snapshot(&node, &DEVS), untouched);
}

//! Floods stay within the stated log rate and memory.

use std::fs;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Instant;

use aya::maps::{HashMap, Map, MapData};
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, Trill, flags};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node};

use super::{map_ids, map_named};

ecnctl_tests::tests! {
    a_flood_of_asterisk_cases_is_counted_whole_and_logged_at_the_rate: [NativeSpeed],
    a_flood_of_new_addresses_takes_no_more_memory: [NativeSpeed],
}

const FRAMES: u32 = 100_000;

fn egress_rbridge() -> Bench {
    let bench = Bench::new(2);
    bench.node.apply(
        "interfaces = { eth0.trill = \"access\", eth1.trill = \"trunk\" }\ntrill.nickname = 1",
    );
    bench
}

/// Sends frames from the stations given, with this outer codepoint over Not-ECT.
fn flood(node: &Node, outer: Ecn, stations: impl Iterator<Item = u32> + Send) {
    let link = Ethernet::new(node.mac("eth1"), Mac::local(2));
    let header = Trill::unicast(2, 1).flags(flags::ecn(outer));
    let packet = Ip::new(Family::V4, Ecn::NotEct).bytes();
    let inner = move |station| {
        Ethernet::new(Mac::local(1), Mac::local(station))
            .vlan(1)
            .payload(0x0800, &packet)
    };
    node.program("eth1", Hook::Ingress)
        .run_all(stations.map(move |station| link.trill(&header, &inner(station))));
}

/// What the kernel charges for all the maps.
fn map_bytes(node: &Node) -> u64 {
    let charge = |id| {
        let map = MapData::from_id(id).unwrap();
        let info = fs::read_to_string(format!(
            "/proc/self/fdinfo/{}",
            map.fd().as_fd().as_raw_fd()
        ))
        .unwrap();
        info.lines()
            .find_map(|line| line.strip_prefix("memlock:")?.trim().parse::<u64>().ok())
            .unwrap()
    };
    map_ids(node, "eth0").into_iter().map(charge).sum()
}

fn a_flood_of_asterisk_cases_is_counted_whole_and_logged_at_the_rate() {
    let Bench { node, .. } = &egress_rbridge();
    let start = Instant::now();
    flood(node, Ecn::Ect0, (0..FRAMES).map(|_| 7));
    // A burst of 32, then 10 a second.
    let most = 33 + (10.0 * start.elapsed().as_secs_f64()) as u64;

    let stats = node.stats("eth1");
    let logged = node.ecnctl_json("log")["events"].as_array().unwrap().len() as u64;
    assert!(
        (32..=most).contains(&logged),
        "{logged} events, not at most {most}"
    );
    assert_eq!(stats.count("operations.logged"), logged);
    assert_eq!(
        stats.count("operations.log_suppressed"),
        u64::from(FRAMES) - logged
    );
}

fn a_flood_of_new_addresses_takes_no_more_memory() {
    let Bench { node, .. } = &egress_rbridge();
    let before = map_bytes(node);
    flood(node, Ecn::NotEct, 10..10 + FRAMES);

    let stations: HashMap<_, u64, [u64; 3]> =
        Map::LruHashMap(map_named(node, "eth0", "ECN_STATIONS"))
            .try_into()
            .unwrap();
    let learned = stations.keys().count();
    assert!((16_384..=32_768).contains(&learned), "{learned} stations");
    assert_eq!(map_bytes(node), before);
    assert_eq!(
        node.stats("eth1").count("operations.trill_decapsulated"),
        u64::from(FRAMES)
    );
    println!("the maps take {before} bytes");
}

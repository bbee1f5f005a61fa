//! What the programs ask of the kernel's verifier, and the maps of its memory.

use std::collections::BTreeSet;
use std::fs;
use std::os::fd::{AsFd, AsRawFd};

use aya::maps::{Array, Map, MapData, MapType};
use aya::programs::loaded_programs;
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac};
use ecnctl_tests::topology::{Bench, bridged, keep_in_order, receiver_address};
use ecnctl_tests::traffic::UdpFlow;
use ecnctl_tests::{Node, Release, wait_until};

use super::stack::{self, Depth, MOST_BYTES, MOST_FRAMES};
use super::{map_ids, map_named};

ecnctl_tests::tests! {
    the_verifier_has_room_to_spare,
    one_plain_interface_takes_little_memory: [MapMemory],
    counts_survive_the_growth_of_their_map: [NativeSpeed],
    a_busy_queue_loses_nothing_when_the_maps_grow: [NativeSpeed, Alone],
    a_release_gives_its_memory_back_at_the_upgrade: [Releases, MapMemory, NativeSpeed],
}

/// `BPF_COMPLEXITY_LIMIT_INSNS`.
const VERIFIER_LIMIT: u32 = 1_000_000;

fn the_verifier_has_room_to_spare() {
    let Bench { node, .. } = &Bench::new(3);
    node.run("ip tuntap add tun0 mode tun");
    node.apply(include_str!("every-feature.toml"));
    let store = map_named(node, "eth0", "ECN_STORE").info().unwrap().id();
    let ours: Vec<_> = (loaded_programs().flatten())
        .filter(|program| {
            program
                .map_ids()
                .is_ok_and(|ids| ids.unwrap().contains(&store))
        })
        .collect();
    assert!(ours.len() >= 3, "only {} programs", ours.len());
    let (depths, mut cramped) = (stack::depths(), Vec::new());
    for program in ours {
        let name = program.name_as_str().unwrap();
        let verified = program.verified_instruction_count().unwrap();
        let percent = verified.div_ceil(VERIFIER_LIMIT / 100);
        let Depth {
            bytes,
            frames,
            chain,
        } = &depths[name];
        println!(
            "{name}: {verified} instructions verified, {percent}% of the limit; \
             stack {bytes} of {MOST_BYTES} bytes, {frames} of {MOST_FRAMES} frames"
        );
        assert!(percent <= 80, "{name} is too near the limit");
        if *bytes > MOST_BYTES * 3 / 4 || *frames > MOST_FRAMES * 3 / 4 {
            cramped.push(format!("{chain}in all {bytes} bytes; {frames} frames"));
        }
    }
    assert!(
        cramped.is_empty(),
        "less than a quarter of the stack is to spare: {cramped:#?}"
    );
}

/// As the kernel accounts for them, with the maps inside maps of maps.
fn bytes_of_maps(node: &Node) -> u64 {
    let mut ids = BTreeSet::from_iter(map_ids(node, "eth0"));
    for id in ids.clone() {
        let map = MapData::from_id(id).unwrap();
        if map.info().unwrap().map_type().unwrap() == MapType::ArrayOfMaps {
            // From outside the kernel, a map of maps reads as an array of ids.
            let inner: Array<_, u32> = Map::Array(map).try_into().unwrap();
            ids.extend(inner.iter().flatten());
        }
    }
    let bytes = |id| {
        let map = MapData::from_id(id).unwrap();
        let path = format!("/proc/self/fdinfo/{}", map.fd().as_fd().as_raw_fd());
        let info = fs::read_to_string(path).unwrap();
        let line = info.lines().find_map(|line| line.strip_prefix("memlock:"));
        line.unwrap().trim().parse::<u64>().unwrap()
    };
    ids.into_iter().map(bytes).sum()
}

#[track_caller]
fn assert_small(node: &Node) {
    let (bytes, cpus) = (bytes_of_maps(node), aya::util::nr_cpus().unwrap() as u64);
    let per_cpu: u64 = (map_ids(node, "eth0").into_iter())
        .map(|id| MapData::from_id(id).unwrap().info().unwrap())
        .filter(|map| map.map_type().unwrap() == MapType::PerCpuArray)
        .map(|map| u64::from(map.value_size() * map.max_entries()))
        .sum();
    let fixed = bytes.saturating_sub(per_cpu * cpus);
    println!("the maps take {fixed} bytes, and {per_cpu} for each CPU");
    assert!(fixed <= 2_000_000 && per_cpu <= 100_000);
}

fn one_plain_interface_takes_little_memory() {
    let Bench { node, .. } = &Bench::new(1);
    node.ecnctl("attach eth0 --rate 100mbit");
    assert_small(node);
}

fn a_release_gives_its_memory_back_at_the_upgrade() {
    for release in Release::all().unwrap() {
        let Bench { node, .. } = &Bench::new(1);
        release.json(node, "attach eth0");
        println!("the release's maps take {} bytes", bytes_of_maps(node));
        node.ecnctl("upgrade");
        assert_small(node);
    }
}

fn counts_survive_the_growth_of_their_map() {
    let Bench { node, peer } = &Bench::new(17);
    let frame = Ethernet::new(Mac::local(2), Mac::local(1)).ip(&Ip::new(Family::V4, Ecn::Ce));
    let (near, far) = (node.tap("eth0"), peer.tap("eth0"));
    let counted = |dev| node.stats(dev).count("ingress.codepoints.ip.ce");
    for (sent, ports) in (1..).zip([1, 9, 17]) {
        let devs: String = (0..ports).map(|port| format!(" eth{port}")).collect();
        node.ecnctl(format!("attach{devs}"));
        far.send(&frame);
        near.recv();
        assert_eq!(counted("eth0"), sent);
    }
    node.ecnctl("detach eth0");
    node.ecnctl("attach eth0");
    assert_eq!(counted("eth0"), 0, "the slot has kept its earlier counts");
}

fn a_busy_queue_loses_nothing_when_the_maps_grow() {
    let line = bridged();
    let node = &line.nodes[0];
    let spares = (0..8).map(|n| format!("link add a{n} type veth peer b{n}\n"));
    node.ip_batch(&spares.collect::<String>());
    node.ecnctl("attach eth1 --rate 100mbit");
    keep_in_order([node, &line.receiver]);
    let address = receiver_address(Family::V4);
    let mut flow = UdpFlow::fixed(&line.sender, &line.receiver, address, Ecn::Ect0, 200, 5000);
    wait_until("traffic", || flow.arrived_with(Ecn::Ect0) > 100);
    let overtaken_during_arp = flow.reordered();
    for end in ["a", "b"] {
        let devs: String = (0..8).map(|n| format!(" {end}{n}")).collect();
        node.ecnctl(format!("attach{devs}"));
    }
    let total = flow.finish();
    assert_eq!((total.losses, flow.reordered()), (0, overtaken_during_arp));
    let counted = node.stats("eth1").count("egress.codepoints.ip.ect0");
    assert_eq!(counted, total.packets);
    wait_until("the totals to agree", || {
        let stats = node.stats("eth1");
        stats.count("totals.in") == stats.count("totals.out")
    });
}

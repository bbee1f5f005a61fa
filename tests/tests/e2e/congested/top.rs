//! `ecnctl top`, against tshark's reading of what went into a queue and what came out.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, Mac, Trill, flags};
use ecnctl_tests::oracle::tshark;
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node, Process, Tun, ecnctl_path, patience, wait_until};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::queue::pinned;
use crate::survival::other_build;

ecnctl_tests::tests! {
    each_kind_of_queue_names_and_counts_flows_as_tshark_does: [Tool("tshark"), NativeSpeed],
    a_flood_is_sampled_and_sampling_ends_with_its_watcher: [Alone],
    the_live_view_shows_a_link_without_ethernet: [Tool("script"), NativeSpeed],
}

/// tshark sees a pseudowire's control word only before an address that has few zeros.
fn link() -> Ethernet {
    Ethernet::new(Mac::local(0xfefe_fe02), Mac::local(1))
}

/// Returns once its queues sample.
fn watcher(node: &Node, words: &str) -> Process {
    let top = node.spawn_ecnctl(format!("top {words}"));
    let maps = format!("/proc/{}/maps", top.id());
    wait_until("top to watch", || {
        std::fs::read_to_string(&maps).is_ok_and(|maps| maps.contains("bpf-map"))
    });
    sleep(patience(Duration::from_millis(50)));
    top
}

/// A flow in each encapsulation, with the tunnel's name. Each has a destination port of its own.
fn encapsulations(ecn: Ecn) -> Vec<(&'static str, Vec<u8>)> {
    let mut port = if ecn == Ecn::NotEct { 20_000 } else { 21_000 };
    let mut inner = |family| {
        port += 1;
        let packet = Ip::new(family, ecn).sized(100 + usize::from(port % 100) * 70);
        match family {
            Family::V4 => packet
                .udp(30_000, port)
                .between("198.51.100.1", "203.0.113.1"),
            Family::V6 => packet
                .tcp(30_000, port, 0x10)
                .between("2001:db8:1::1", "2001:db8:2::1"),
        }
    };
    let ([v4, v6], link) = (Family::ALL, link());
    let outer = |family, protocol, header: &[u8], payload: Vec<u8>| {
        let packet = Ip::new(family, ecn).protocol(protocol);
        link.ip(&packet.payload(&[header, &payload].concat()))
    };
    let in_udp = |port, header: &[u8], payload: Vec<u8>| {
        Ip::new(v4, ecn)
            .udp(40_000, port)
            .payload(&[header, &payload].concat())
    };
    let trill = Trill::unicast(0x0a01, 0x0a03).flags(flags::ecn(ecn));
    let labels = [Label::new(100, 2, 64), Label::new(200, 2, 64)];
    let segments = [[41, 2, 4, 0, 0, 0, 0, 0], [0x20; 8], [0x20; 8]].concat();
    let in_gtp = inner(v4).bytes();
    let [high, low] = (in_gtp.len() as u16).to_be_bytes();
    let vxlan = in_udp(4789, &[8, 0, 0, 0, 0, 0, 7, 0], link.ip(&inner(v6)));
    let geneve = [1, 0, 0x65, 0x58, 0, 0, 7, 0, 0xff, 0xff, 1, 0];
    vec![
        ("", link.ip(&inner(v4))),
        ("", link.pppoe_ip(&inner(v6))),
        ("", link.trill(&trill, &link.vlan(1).ip(&inner(v4)))),
        ("", link.mpls(&labels, &inner(v6).bytes())),
        (
            "",
            link.mpls(&labels[1..], &[vec![0; 4], link.ip(&inner(v4))].concat()),
        ),
        ("ip", outer(v4, 4, &[], inner(v4).bytes())),
        ("srv6", outer(v6, 43, &segments, inner(v6).bytes())),
        (
            "gre",
            outer(v4, 47, &[0x20, 0, 8, 0, 0, 0, 0, 7], inner(v4).bytes()),
        ),
        (
            "gtp-u",
            link.ip(&in_udp(2152, &[0x30, 255, high, low, 0, 0, 0, 7], in_gtp)),
        ),
        (
            "geneve",
            link.ip(&in_udp(6081, &geneve, link.ip(&inner(v4)))),
        ),
        ("vxlan", link.trill(&trill, &link.vlan(1).ip(&vxlan))),
    ]
}

/// Each frame's flow in words, its length, and whether its outermost header has a mark.
fn by_tshark(frames: &[Vec<u8>]) -> Vec<(String, u64, bool)> {
    #[rustfmt::skip]
    let fields = [
        "ip.src", "ip.dst", "udp.srcport", "udp.dstport", "ipv6.src", "ipv6.dst", "tcp.srcport", "tcp.dstport",
        "trill.ingress_nick", "mpls.label", "frame.len", "trill.options", "mpls.exp", "ip.dsfield.ecn", "ipv6.tclass.ecn",
    ];
    let read = |row: Vec<String>| {
        let first = |at: usize| row[at].split(',').next().unwrap();
        let (proto, at) = if row[7].is_empty() {
            ("udp", 0)
        } else {
            ("tcp", 4)
        };
        let inner = row[at..][..4]
            .iter()
            .map(|all| all.rsplit(',').next().unwrap());
        let nickname = row[8]
            .parse()
            .map_or(String::new(), |it: u16| format!("{it:#06x}"));
        let name = format!(
            "{proto} {} {nickname} {}",
            Vec::from_iter(inner).join(" "),
            first(9)
        );
        let is_marked = match u32::from_str_radix(&row[11], 16) {
            Ok(word) => word & flags::CCE != 0,
            Err(_) => (12..15).map(first).find(|it| !it.is_empty()) == Some("3"),
        };
        (name, row[10].parse().unwrap(), is_marked)
    };
    tshark(frames, &fields).into_iter().map(read).collect()
}

fn name_of(flow: &Value) -> String {
    let keys = ["proto", "src", "dst", "sport", "dport", "nickname", "label"];
    let words = keys.map(|key| flow[key].to_string().replace('"', "").replace("null", ""));
    words.join(" ")
}

fn each_kind_of_queue_names_and_counts_flows_as_tshark_does() {
    const ROUNDS: usize = 6;
    let Bench { node, peer } = &Bench::new(3);
    let queue = pinned(0.5, 1);
    // The node bridges what it has downloaded to where it can be captured.
    ecnctl_tests::wire(node, "out", peer, "out");
    let _serve = node.serve(&format!(
        "[interfaces.eth0]\n{queue}\n[interfaces.eth1]\nqueue = 'virtual'\n{queue}\n\
         [interfaces.eth2]\ndownload-{queue}\n[mpls]\nclasses = [{{ unmarked = 2, marked = 3 }}]"
    ));
    node.bridge(&["eth2", "out"]);
    let flows = [Ecn::Ect0, Ecn::NotEct].map(encapsulations).concat();
    let frames: Vec<_> = flows.iter().map(|(_, frame)| frame.clone()).collect();
    let names = by_tshark(&frames);
    let ways = [
        ("eth0", "egress", node.tap("eth0"), peer.tap("eth0")),
        ("eth1", "egress", node.tap("eth1"), peer.tap("eth1")),
        ("eth2", "ingress", peer.tap("eth2"), peer.tap("out")),
    ];
    let watchers =
        ["--limit 30", "eth1 --limit 3"].map(|it| watcher(node, &format!("--json {it}")));
    for frame in frames.iter().cycle().take(ROUNDS * frames.len()) {
        ways.iter().for_each(|(_, _, into, _)| into.send(frame));
        sleep(Duration::from_micros(200));
    }
    let [all, few] = watchers.map(|top| top.wait().json());
    assert_eq!(all["sampled"], false, "{all:#}");
    let listed = all["flows"].as_array().unwrap();
    assert!(listed.is_sorted_by_key(|flow| std::cmp::Reverse(flow["bytes"].as_u64())));

    for (dev, direction, _, out) in &ways {
        let mut expected: BTreeMap<String, [u64; 4]> = (names
            .iter()
            .map(|(name, ..)| (name.clone(), [0, 0, 0, ROUNDS as u64])))
        .collect();
        for (name, len, is_marked) in by_tshark(&out.drain()) {
            let [packets, bytes, marked, dropped] = expected.get_mut(&name).expect(&name);
            (*packets, *bytes, *dropped) = (*packets + 1, *bytes + len, *dropped - 1);
            *marked += u64::from(is_marked);
        }
        let total = |column: usize| expected.values().map(|counts| counts[column]).sum::<u64>();
        assert!(total(2) > 0 && total(3) > 0, "{dev} signalled nothing");
        let here = |flow: &&Value| flow["interface"] == *dev && flow["direction"] == *direction;
        let mut counted = BTreeMap::new();
        for flow in listed.iter().filter(here) {
            let counts =
                ["packets", "bytes", "marked", "dropped"].map(|key| flow[key].as_u64().unwrap());
            let share = counts[1] as f64 / total(1) as f64;
            assert!(
                (flow["share"].as_f64().unwrap() - share).abs() < 1e-9,
                "{flow}"
            );
            let sent = names.iter().position(|(name, ..)| *name == name_of(flow));
            assert_eq!(
                flow["tunnel"]["kind"].as_str().unwrap_or(""),
                flows[sent.unwrap_or_else(|| panic!("{flow} was not sent"))].0
            );
            counted.insert(name_of(flow), counts);
        }
        assert_eq!(counted, expected, "{dev}");
    }
    let bytes = |flow: &Value| (flow["interface"].clone(), flow["bytes"].clone());
    let heaviest = listed
        .iter()
        .filter(|flow| flow["interface"] == "eth1")
        .take(3);
    let few = few["flows"].as_array().unwrap().iter().map(bytes);
    assert_eq!(Vec::from_iter(few), Vec::from_iter(heaviest.map(bytes)));
}

/// How many samples the programs have taken: the last word but one of what they share with `top`.
fn samples_taken(node: &Node) -> u64 {
    use aya::maps::{Array, Map, MapData};
    const WORDS: usize = 2048 * 32 + 512 * 5 + 2;
    let outer = Map::Array(crate::survival::map_named(node, "eth0", "ECN_SAMPLING"));
    let id = Array::<_, u32>::try_from(outer)
        .unwrap()
        .get(&0, 0)
        .unwrap();
    let inner = Map::Array(MapData::from_id(id).unwrap());
    let read = || {
        Array::<_, [u64; WORDS]>::try_from(inner)
            .unwrap()
            .get(&0, 0)
            .unwrap()[WORDS - 2]
    };
    let thread = std::thread::Builder::new().stack_size(32 << 20);
    thread.spawn(read).unwrap().join().unwrap()
}

fn a_flood_is_sampled_and_sampling_ends_with_its_watcher() {
    let Bench { node, peer: _peer } = &Bench::new(1);
    node.ecnctl("attach eth0 --queue virtual --rate 400gbit");
    let repeats = if ecnctl_tests::emulated() { 100 } else { 1000 };
    let program = node.program("eth0", Hook::Egress).repeat(repeats);
    let frame = |port| link().ip(&Ip::new(Family::V4, Ecn::Ect0).udp(1, port).sized(986));
    let arp = link().payload(0x0806, &[0; 986]);
    let flood = |rounds| {
        for _ in 0..rounds {
            program.run_all([&frame(1), &frame(1), &frame(1), &arp]);
            sleep(Duration::from_millis(10));
        }
    };
    let top = watcher(
        node,
        &format!(
            "--json --for {}s",
            patience(Duration::from_secs(2)).as_secs()
        ),
    );
    flood(40);
    let report = top.wait().json();
    let (flows, sent) = (&report["flows"], f64::from(160 * repeats));
    assert_eq!(
        (&flows[0]["dport"], &flows[1]["proto"]),
        (&1.into(), &"arp".into()),
        "{report:#}"
    );
    assert_eq!(flows[1]["src"], Mac::local(1).to_string());
    // About 1,000 samples carry most of the weight, so these are five standard deviations.
    let number = |key| flows[0][key].as_f64().unwrap();
    assert!((number("share") - 0.75).abs() < 0.08, "{report:#}");
    assert!((number("packets") / sent - 0.75).abs() < 0.15, "{report:#}");
    assert_eq!(report["sampled"], true);
    assert!(
        report["samples"].as_f64() < Some(2000.0 * (2.0 + report["seconds"].as_f64().unwrap()))
    );

    watcher(node, "").stop(Signal::SIGKILL);
    sleep(Duration::from_millis(2100));
    let before = samples_taken(node);
    flood(1);
    assert!(before > 0 && samples_taken(node) == before);
}

fn the_live_view_shows_a_link_without_ethernet() {
    let node = Node::new("node");
    assert!(
        node.try_ecnctl("top --for 10ms")
            .stderr
            .contains("no queue")
    );
    let _tun = Tun::new(&node, "tun0");
    node.run("ip link set tun0 up");
    node.add_address("tun0", "192.0.2.1/24");
    node.ecnctl("attach tun0 --rate 100mbit");
    for (words, status) in [
        ("top lo", 1),
        ("top eth9", 1),
        ("top --for 0s", 2),
        ("top -n 0", 2),
    ] {
        assert_eq!(node.try_ecnctl(words).code, Some(status), "{words}");
    }
    let session = format!("stty cols 100 rows 20; exec {} top", ecnctl_path());
    let terminal = node.spawn(["script", "-qfec", &session, "/dev/null"]);
    let socket = node
        .enter(|| std::net::UdpSocket::bind("192.0.2.1:5000"))
        .unwrap();
    wait_until("the flow", || {
        socket.send_to(b"hello", "192.0.2.2:5001").unwrap();
        let screen = terminal.stdout();
        screen.contains("192.0.2.1:5000") && screen.contains("192.0.2.2:5001")
    });
    other_build(&node).json(&node, "upgrade");
    let end = terminal.wait();
    assert!(
        end.code == Some(1) && end.stdout.contains("run `ecnctl upgrade`"),
        "{end:?}"
    );
}

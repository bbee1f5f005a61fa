//! Each netfilter hook sees what it would see without ecnctl, once.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::time::Duration;

use ecnctl_tests::topology::{Campus, CampusSettings, Line, bridged};
use ecnctl_tests::{Node, patience};
use serde_json::Value;

ecnctl_tests::tests! {
    a_routers_hooks_see_each_packet_once: [Tool("nft")],
    a_bridges_hooks_see_each_packet_once: [Tool("nft"), NativeSpeed],
    they_do_under_tcx_too: [Tool("nft"), Tcx],
    doctor_names_the_chains_that_trill_passes_by: [Tool("nft"), NativeSpeed],
}

const PORT: u16 = 7777;
const PACKETS: u64 = 5;

/// For both ports, and then for the node.
const SETTINGS: [(&str, &str); 7] = [
    ("", ""),
    ("queue = 'virtual'\nrate = '1gbit'", ""),
    ("rate = '1gbit'", ""),
    ("download-rate = '1gbit'", ""),
    (
        "rate = '1gbit'\ndownload-rate = '1gbit'",
        "[[rules]]\nname = 'all'\nmatch = { proto = 'udp' }\nthen = { mark-ecn = 'ce' }",
    ),
    (
        "rate = '1gbit'\ndownload-rate = '1gbit'",
        "[tunnels]\ngtp-u = ['192.0.2.0/24']",
    ),
    (
        "trill = 'trunk'\nxdp = true\ndownload-rate = '1gbit'",
        "[trill]\nnickname = 1\ntree = { root = 1, devs = ['eth0'] }",
    ),
];

/// A chain that counts the test's packets at every hook that the kernel has.
fn count_at_every_hook(node: &Node, families: &[&str]) {
    let mut script = String::new();
    for family in families {
        script += &format!("add table {family} lab\n");
        let of_ports: &[&str] = match *family {
            "netdev" => &["ingress", "egress"],
            "inet" => &["ingress"],
            _ => &[],
        };
        let of_node: &[&str] = match *family {
            "netdev" => &[],
            _ => &["prerouting", "input", "forward", "output", "postrouting"],
        };
        let hooks = (of_ports.iter())
            .flat_map(|hook| ["eth0", "eth1"].map(|dev| format!("{hook} device {dev}")))
            .chain(of_node.iter().map(|hook| hook.to_string()));
        for hook in hooks {
            let name = format!("{family}_{}", hook.replace(' ', "_"));
            script += &format!(
                "add counter {family} lab {name}\n\
                 add chain {family} lab {name} {{ type filter hook {hook} priority 0; }}\n\
                 add rule {family} lab {name} udp dport {PORT} counter name {name}\n"
            );
        }
    }
    node.run(["nft", "-f", &node.write("rules.nft", script)]);
}

fn socket(node: &Node) -> UdpSocket {
    let socket = node.enter(|| UdpSocket::bind(("0.0.0.0", PORT))).unwrap();
    let limit = patience(Duration::from_secs(5));
    socket.set_read_timeout(Some(limit)).unwrap();
    socket
}

/// Sends from each of the three to the other two. Gives what each hook has seen.
fn seen_by_hooks(line: &Line<1>, addresses: [&str; 3]) -> BTreeMap<String, u64> {
    let nodes = [&line.sender, &line.nodes[0], &line.receiver];
    let sockets = nodes.map(socket);
    for (from, to) in [(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)] {
        for _ in 0..PACKETS {
            sockets[from]
                .send_to(&[0; 100], (addresses[to], PORT))
                .unwrap();
            sockets[to].recv(&mut [0; 100]).unwrap();
        }
    }
    counts(&line.nodes[0])
}

/// By hook, since the last time.
fn counts(node: &Node) -> BTreeMap<String, u64> {
    let listing: Value = node.try_run("nft --json reset counters").json();
    let counters = listing["nftables"].as_array().unwrap().iter();
    counters
        .filter_map(|entry| entry.get("counter"))
        .map(|it| {
            (
                it["name"].as_str().unwrap().to_owned(),
                it["packets"].as_u64().unwrap(),
            )
        })
        .collect()
}

fn assert_seen_once(line: &Line<1>, addresses: [&str; 3], hook: &str) {
    let plain = seen_by_hooks(line, addresses);
    assert_eq!(plain["netdev_egress_device_eth1"], 2 * PACKETS);
    assert_eq!(plain["inet_ingress_device_eth0"], 2 * PACKETS);
    for (port, tables) in SETTINGS {
        let port = format!("hook = '{hook}'\n{port}");
        line.nodes[0].apply(&format!(
            "[interfaces.eth0]\n{port}\n[interfaces.eth1]\n{port}\n{tables}"
        ));
        assert_eq!(seen_by_hooks(line, addresses), plain, "{port}\n{tables}");
    }
}

fn assert_router(hook: &str) {
    let line = Line::new(["router"]);
    let router = &line.nodes[0];
    router.forward();
    for (host, dev, subnet) in [
        (&line.sender, "eth0", "192.0.2"),
        (&line.receiver, "eth1", "198.51.100"),
    ] {
        router.add_address(dev, &format!("{subnet}.1/24"));
        host.add_address("eth0", &format!("{subnet}.2/24"));
        host.run(format!("ip route add default via {subnet}.1"));
    }
    count_at_every_hook(router, &["netdev", "inet"]);
    assert_seen_once(&line, ["192.0.2.2", "192.0.2.1", "198.51.100.2"], hook);
}

fn a_routers_hooks_see_each_packet_once() {
    assert_router("clsact");
}

fn they_do_under_tcx_too() {
    assert_router("tcx");
}

fn a_bridges_hooks_see_each_packet_once() {
    let line = bridged();
    line.nodes[0].add_address("br0", "192.0.2.3/24");
    count_at_every_hook(&line.nodes[0], &["netdev", "inet", "bridge"]);
    assert_seen_once(&line, ["192.0.2.1", "192.0.2.3", "192.0.2.2"], "clsact");
}

fn doctor_names_the_chains_that_trill_passes_by() {
    let campus = Campus::new(CampusSettings::default());
    let edge = &campus.ingress;
    assert!(!edge.try_ecnctl("doctor").stdout.contains("nftables"));
    count_at_every_hook(edge, &["netdev", "inet"]);
    let [sender, receiver] = [&campus.sender, &campus.receiver].map(socket);
    sender.send_to(&[0; 100], ("192.0.2.2", PORT)).unwrap();
    receiver.recv(&mut [0; 100]).unwrap();

    let report = edge.try_ecnctl("doctor").stdout;
    for (chain, packets) in counts(edge) {
        assert_eq!(packets, 0, "{chain}");
        let is_local = chain.ends_with("put");
        assert_eq!(
            report.contains(&format!("lab {chain}")),
            !is_local,
            "{chain}: {report}"
        );
    }
}

//! Next hops that are named by IP address, and addresses of the node's own on ports that forward.

use std::net::UdpSocket;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, Mac, ethertype};
use ecnctl_tests::topology::{Bench, Line, address_host};
use ecnctl_tests::{Node, Tap, patience, wait_until};

use crate::drivers::assert_traffic_crosses;

ecnctl_tests::tests! {
    a_router_follows_its_neighbour_with_no_daemon,
    serve_follows_where_the_programs_cannot: [NativeSpeed],
    an_absent_neighbour_is_a_drop_and_a_finding_until_it_comes: [NativeSpeed],
    trill_and_pseudowires_take_addresses_too: [NativeSpeed],
    an_address_on_a_port_that_forwards_all_stays_reachable: [NativeSpeed],
}

/// Swaps label 100 towards `eth1`, where the peer is host 2 of each family, and `fe80::2`.
struct Switch {
    bench: Bench,
    west: Tap,
    east: Tap,
}

impl Switch {
    fn new() -> Self {
        let bench = Bench::new(2);
        for (node, host) in [(&bench.node, 1), (&bench.peer, 2)] {
            for address in ["192.0.2.N/24", "2001:db8::N/64", "fe80::N/64"] {
                node.add_address("eth1", &address.replace('N', &host.to_string()));
            }
        }
        let (west, east) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
        Self { bench, west, east }
    }

    fn config(via: &str) -> String {
        format!(
            r#"interfaces = {{ eth0.queue = "off", eth1.queue = "off" }}
            mpls.labels = [{{ label = 100, swap = 200, dev = "eth1", via = "{via}" }}]"#
        )
    }

    /// Sends a frame, and gives the address that it leaves for.
    fn next_hop(&self) -> Option<Mac> {
        let payload = Ip::new(Family::V4, Ecn::Ect0).bytes();
        let header = Ethernet::new(self.bench.node.mac("eth0"), Mac::local(1));
        self.west
            .send(&header.mpls(&[Label::new(100, 0, 64)], &payload));
        let mut frames = self.east.drain();
        frames.retain(|frame| frame.ends_with(&payload));
        let frame = frames.pop()?;
        assert_eq!(frame[12..14], ethertype::MPLS.to_be_bytes());
        Some(Mac(frame[..6].try_into().unwrap()))
    }

    /// The neighbour announces its new address, as hosts and VRRP do.
    fn replace_neighbour(&self, mac: Mac) {
        let peer = &self.bench.peer;
        peer.sysctl("net.ipv4.conf.eth1.arp_notify", 1);
        peer.sysctl("net.ipv6.conf.eth1.ndisc_notify", 1);
        peer.run(format!("ip link set eth1 address {mac}"));
        wait_until("frames to follow", || self.next_hop() == Some(mac));
    }
}

fn findings(node: &Node) -> Vec<String> {
    let status = node.ecnctl_json("status");
    let lists = [
        &status["findings"],
        &status["interfaces"]["eth1"]["findings"],
    ];
    let findings = lists.into_iter().flat_map(|list| list.as_array().unwrap());
    findings
        .map(|finding| finding["code"].as_str().unwrap().to_owned())
        .collect()
}

fn a_router_follows_its_neighbour_with_no_daemon() {
    let switch = Switch::new();
    let node = &switch.bench.node;
    node.forward();
    for (number, via) in [(7, "192.0.2.2"), (8, "2001:db8::2")] {
        node.apply(&Switch::config(via));
        assert_eq!(switch.next_hop(), Some(switch.bench.peer.mac("eth1")));
        switch.replace_neighbour(Mac::local(number));
        assert_eq!(findings(node), [""; 0]);

        // As when the link goes down and up.
        node.run(format!("ip neigh del {via} dev eth1"));
        wait_until("the kernel to ask again", || switch.next_hop().is_some());
    }
    node.ecnctl("upgrade");
    assert!(node.run("ip neigh").contains("managed"));
    node.ecnctl("detach --all");
    assert!(!node.run("ip neigh").contains("managed"));
}

fn serve_follows_where_the_programs_cannot() {
    for via in ["192.0.2.2", "fe80::2"] {
        let switch = Switch::new();
        let _serve = switch.bench.node.serve(&Switch::config(via));
        assert_eq!(switch.next_hop(), Some(switch.bench.peer.mac("eth1")));
        switch.replace_neighbour(Mac::local(7));
    }
}

fn an_absent_neighbour_is_a_drop_and_a_finding_until_it_comes() {
    let switch = Switch::new();
    let Bench { node, peer } = &switch.bench;
    node.forward();
    let config = Switch::config("192.0.2.3");
    assert!(
        node.apply(&config)["warnings"][0]
            .as_str()
            .unwrap()
            .contains("192.0.2.3")
    );
    assert_eq!(node.apply(&config)["changed"], false);
    assert_eq!(switch.next_hop(), None);
    assert_eq!(
        node.stats("eth0").non_zero("ingress.drops"),
        [("next_hop_unresolved", 1)]
    );
    assert_eq!(findings(node), ["next-hop-unresolved"]);

    peer.add_address("eth1", "192.0.2.3/24");
    wait_until("frames to flow", || switch.next_hop().is_some());
    assert_eq!(findings(node), [""; 0]);

    // An entry that the operator has made stays as it is.
    node.add_neighbor("eth1", Family::V4.host(4), Mac::local(4));
    node.apply(&Switch::config("192.0.2.4"));
    assert_eq!(switch.next_hop(), Some(Mac::local(4)));
    assert!(node.run("ip neigh show 192.0.2.4").contains("PERMANENT"));
}

/// Two edges, with `edge` facing a host and `core` each other.
fn edges(line: &Line<2>) -> [(&Node, &str, &str, u8); 2] {
    let [west, east] = &line.nodes;
    [(west, "eth0", "eth1", 1), (east, "eth1", "eth0", 2)]
}

/// A campus, and then a pseudowire.
fn bridging(edge: &str, core: &str, own: u8) -> [String; 2] {
    let other = 3 - own;
    let hop = format!(r#"dev = "{core}", via = "198.51.100.{other}""#);
    [
        format!(
            r#"interfaces = {{ {edge}.trill = "access", {core}.trill = "trunk" }}
            trill = {{ nickname = {own}, routes = [{{ nickname = {other}, {hop} }}] }}"#
        ),
        format!(
            r#"interfaces = {{ {edge} = {{}}, {core} = {{}} }}
            mpls.push = [{{ from = "{edge}", {hop}, labels = [100] }}]
            mpls.labels = [{{ label = 100, pop = "ethernet", dev = "{edge}" }}]"#
        ),
    ]
}

fn addressed_line() -> Line<2> {
    let line = Line::new(["west", "east"]).on_one_subnet();
    for (node, _, core, own) in edges(&line) {
        node.add_address(core, &format!("198.51.100.{own}/24"));
    }
    line
}

fn trill_and_pseudowires_take_addresses_too() {
    let line = addressed_line();
    line.nodes[0].forward();
    for kind in 0..2 {
        for (node, edge, core, own) in edges(&line) {
            node.apply(&bridging(edge, core, own)[kind]);
        }
        let addresses = Family::ALL.map(|family| family.host(2));
        assert_traffic_crosses(&line.sender, &line.receiver, &addresses);
    }
}

fn an_address_on_a_port_that_forwards_all_stays_reachable() {
    let line = addressed_line();
    let west = &line.nodes[0];
    address_host(west, 9);
    for kind in 0..2 {
        for (node, edge, core, own) in edges(&line) {
            node.apply(&bridging(edge, core, own)[kind]);
        }
        line.sender.run("ip neigh flush all");
        west.run("ip neigh flush dev eth0");
        for family in Family::ALL {
            for (node, host) in [(west, 9), (&line.receiver, 2)] {
                let sink = node
                    .enter(|| UdpSocket::bind((family.host(host), 0)))
                    .unwrap();
                sink.set_read_timeout(Some(patience(Duration::from_secs(3))))
                    .unwrap();
                let source = line
                    .sender
                    .enter(|| UdpSocket::bind((family.host(1), 0)))
                    .unwrap();
                source
                    .send_to(b"hello", sink.local_addr().unwrap())
                    .unwrap();
                assert_eq!(
                    sink.recv(&mut [0; 9]).ok(),
                    Some(5),
                    "host {host}, {family:?}"
                );
            }
        }
    }
}

//! Links whose packets have no Ethernet header.

use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::topology::{address_host, receiver_address};
use ecnctl_tests::traffic::{Tcp, TcpFlow, UdpFlow, measure};
use ecnctl_tests::{Node, Tun, TunLink, wire};

use super::assert_ce_reaches_tcp;

ecnctl_tests::tests! {
    packets_are_counted_matched_and_leave_whole,
    every_queue_marks_on_a_tun: [NativeSpeed],
    the_rate_holds_on_a_tun: [RealTime],
    every_queue_marks_on_wireguard: [Device("wireguard"), Tool("wg")],
    every_queue_marks_on_gre: [Lengthy, Device("gre remote 198.51.100.2")],
    every_queue_marks_on_ipip: [Lengthy, Device("ipip remote 198.51.100.2")],
}

fn packets_are_counted_matched_and_leave_whole() {
    let node = Node::new("router");
    let [input, output] = ["tun0", "tun1"].map(|dev| Tun::new(&node, dev));
    node.forward();
    node.run("ip route add 192.0.2.1 dev tun0");
    node.run("ip route add 192.0.2.2 dev tun1");
    node.apply(
        "interfaces = { tun0.download-rate = '10mbit', tun1.rate = '10mbit' }\n\
         rules = [{ name = 'out', match = { dport = '7' }, then = { discard = true } },\n\
                  { name = 'mark', match = { dport = '8' }, then = { mark-ecn = 'ce' } }]",
    );
    let packet = |port| Ip::new(Family::V4, Ecn::Ect0).udp(1, port).ttl(9);
    let next = || output.recv_within(ecnctl_tests::patience(Duration::from_secs(2)));
    [7, 8, 9]
        .into_iter()
        .for_each(|port| input.send(&packet(port).bytes()));
    assert_eq!(next(), Some(packet(8).ttl(8).ecn(Ecn::Ce).bytes()));
    assert_eq!(next(), Some(packet(9).ttl(8).bytes()));
    assert_eq!(node.stats("tun0").count("ingress.codepoints.ip.ect0"), 3);
    let stats = node.stats("tun1");
    assert_eq!(stats.count("egress.codepoints.ip.ce"), 1);
    assert_eq!(
        stats.count("queue.classic.forwarded_bytes"),
        packet(9).bytes().len() as u64
    );

    // Past both queues, too.
    node.run("ip link del ecnctl");
    sleep(Duration::from_millis(30));
    input.send(&packet(9).bytes());
    assert_eq!(next(), Some(packet(9).ttl(8).bytes()));
}

/// The hosts are joined by devices named `eth0`.
fn assert_every_queue_marks(sender: &Node, receiver: &Node) {
    address_host(sender, 1);
    address_host(receiver, 2);
    for (node, queue) in [
        (sender, "--rate 1gbit"),
        (sender, "--rate 1gbit --queue virtual"),
        (receiver, "--download-rate 1gbit"),
    ] {
        node.ecnctl(format!(
            "attach eth0 {queue} --probability 0.3 --coupling-factor 1"
        ));
        let flow = TcpFlow::start(
            sender,
            receiver,
            receiver_address(Family::V4),
            Tcp::CubicEcn,
        );
        ecnctl_tests::wait_until(&format!("a mark with {queue}"), || {
            measure([&flow], Duration::from_millis(50))[0].marks > 0
        });
        drop(flow);
        node.ecnctl("detach eth0");
    }
    super::assert_no_checksum_errors(receiver);
}

fn every_queue_marks_on_a_tun() {
    let [sender, receiver] = ["sender", "receiver"].map(Node::new);
    let _link = TunLink::new(&sender, &receiver);
    assert_every_queue_marks(&sender, &receiver);
    sender.ecnctl("attach eth0 --rate 1gbit --probability 0.15");
    assert_ce_reaches_tcp(&sender, &receiver);
}

fn the_rate_holds_on_a_tun() {
    super::side_by_side(["--rate", "--download-rate"], |flag| {
        let [sender, receiver] = ["sender", "receiver"].map(Node::new);
        let _link = TunLink::new(&sender, &receiver);
        address_host(&sender, 1);
        address_host(&receiver, 2);
        let node = if flag == "--rate" { &sender } else { &receiver };
        node.ecnctl(format!(
            "attach eth0 {flag} 2mbit --aqm step --threshold 20ms"
        ));
        let flow = UdpFlow::fixed(
            &sender,
            &receiver,
            receiver_address(Family::V4),
            Ecn::NotEct,
            22,
            7000,
        );
        sleep(Duration::from_millis(300));
        let rate = measure([&flow], Duration::from_secs(1))[0].rate_with_overhead(28);
        assert!((1.94..2.06).contains(&rate), "{flag}: {rate:.3} Mbit/s");
    });
}

/// Joins two hosts by a tunnel. `make` gets a host, its number and the other's.
fn assert_every_queue_marks_in_tunnel(make: impl Fn(&Node, u8, u8)) {
    let [sender, receiver] = ["sender", "receiver"].map(Node::new);
    wire(&sender, "under", &receiver, "under");
    for (node, own) in [(&sender, 1), (&receiver, 2)] {
        node.add_address("under", &format!("198.51.100.{own}/24"));
        make(node, own, 3 - own);
        node.run("ip link set eth0 up");
    }
    assert_every_queue_marks(&sender, &receiver);
}

fn every_queue_marks_on_wireguard() {
    let key = |number: u8| format!("{}A=", char::from(b'a' + number).to_string().repeat(42));
    assert_every_queue_marks_in_tunnel(|node, own, other| {
        let [own_key, other_key] =
            [own, other].map(|number| node.write(&format!("key{number}"), key(number)));
        let public = node.run(["sh", "-c", "wg pubkey <\"$0\"", &other_key]);
        node.run("ip link add eth0 type wireguard");
        node.run(format!(
            "wg set eth0 listen-port 51820 private-key {own_key} peer {} endpoint 198.51.100.{other}:51820 allowed-ips 0.0.0.0/0",
            public.trim()
        ));
    });
}

fn ip_tunnel(kind: &str) -> impl Fn(&Node, u8, u8) {
    move |node, own, other| {
        node.run(format!(
            "ip link add eth0 type {kind} local 198.51.100.{own} remote 198.51.100.{other}"
        ));
    }
}

fn every_queue_marks_on_gre() {
    assert_every_queue_marks_in_tunnel(ip_tunnel("gre"));
}

fn every_queue_marks_on_ipip() {
    assert_every_queue_marks_in_tunnel(ip_tunnel("ipip"));
}

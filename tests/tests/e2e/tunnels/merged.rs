//! Packets that GRO has merged before the hook.

use std::net::UdpSocket;

use ecnctl_tests::frame::Ecn::{Ce, Ect0, Ect1, NotEct};
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames, checksum};
use ecnctl_tests::topology::{Bench, address_host};
use ecnctl_tests::{Node, Tap, wait_until};
use nix::sys::socket::{setsockopt, sockopt};

use super::{ROUTING, gtp_u, segments, srv6};

ecnctl_tests::tests! {
    each_g_pdu_reaches_a_socket_with_its_mark,
    each_g_pdu_is_forwarded_with_its_mark,
    each_tcp_segment_leaves_srv6_with_its_mark: [KernelTunnels],
}

/// The last one is shorter, as GRO allows.
const INNER: [(Family, Ecn, usize); 6] = [
    (Family::V4, Ect0, 301),
    (Family::V6, Ect1, 301),
    (Family::V4, NotEct, 301),
    (Family::V6, Ect0, 301),
    (Family::V4, Ce, 301),
    (Family::V4, Ect1, 100),
];

/// The node is host 2 on `eth0`, where GRO waits for more packets. What it forwards leaves `eth1` split.
fn merging(feature: &str, tunnels: &str) -> Bench {
    let bench = Bench::new(2);
    let Bench { node, peer } = &bench;
    address_host(node, 2);
    node.forward();
    node.add_address("eth1", "203.0.113.1/24");
    node.add_address("eth1", "2001:db8:2::1/64");
    for host in ["203.0.113.2", "2001:db8:2::2"] {
        node.add_neighbor("eth1", host.parse().unwrap(), peer.mac("eth1"));
    }
    // A veth hands to GRO only what its peer could not have sent merged.
    peer.run("ethtool -K eth0 tso off");
    node.run("ethtool -K eth1 tx off");
    node.run(format!("ethtool -K eth0 gro on {feature} on"));
    node.run([
        "sh",
        "-c",
        "echo 20000000 > /sys/class/net/eth0/gro_flush_timeout",
    ]);
    node.apply(&format!("interfaces.eth0.queue = 'off'\ntunnels.{tunnels}"));
    bench
}

/// Sends `burst` until GRO has merged all of it, and gives the packets that `received` then yields.
fn send_until_merged(
    bench: &Bench,
    burst: &[Ip],
    mut received: impl FnMut() -> Vec<Vec<u8>>,
) -> Vec<Vec<u8>> {
    let (tap, arrivals) = (bench.peer.tap("eth0"), bench.node.tap("eth0"));
    let link = Ethernet::new(bench.node.mac("eth0"), Mac::local(1));
    let frames: Vec<_> = burst.iter().map(|packet| link.ip(packet)).collect();
    wait_until("GRO to merge", || {
        received();
        arrivals.pending();
        frames.iter().for_each(|frame| tap.send(frame));
        let unicast = arrivals
            .drain()
            .into_iter()
            .filter(|frame| frame[0] & 1 == 0);
        unicast.count() == 1
    });
    let mut all = Vec::new();
    wait_until("every packet", || {
        all.extend(received());
        all.len() >= burst.len()
    });
    all
}

fn g_pdus(outer: &Ip, ecn: impl Fn(Ecn) -> Ecn) -> Vec<Ip> {
    let g_pdu = |&(family, inner, length): &(_, _, _)| {
        gtp_u(
            outer.clone(),
            0,
            &[],
            &Ip::new(family, ecn(inner)).sized(length).bytes(),
        )
    };
    INNER.iter().map(g_pdu).collect()
}

/// RFC 6040 under CE. Not-ECT cannot be dropped alone, so it must be no IP packet any more.
fn folded(outer: &Ip) -> Vec<Ip> {
    let mut packets = g_pdus(outer, |inner| if inner == NotEct { NotEct } else { Ce });
    packets[2].payload[8] = 0;
    packets
}

fn assert_counted(node: &Node) {
    let stats = node.stats("eth0");
    assert!(matches!(
        stats.non_zero("operations")[..],
        [("tunnel_voided", 1..)]
    ));
}

fn each_g_pdu_reaches_a_socket_with_its_mark() {
    for (feature, takes_merged) in [("rx-gro-list", false), ("gro", true)] {
        let bench = merging(feature, "gtp-u = ['192.0.2.2', '2001:db8::2']");
        let socket = bench.node.enter(|| UdpSocket::bind("[::]:2152")).unwrap();
        socket.set_nonblocking(true).unwrap();
        setsockopt(&socket, sockopt::UdpGroSegment, &takes_merged).unwrap();
        for outer in Family::ALL.map(|family| Ip::new(family, Ce)) {
            let expected: Vec<_> = folded(&outer)
                .into_iter()
                .map(|packet| packet.payload)
                .collect();
            let received = || {
                let (mut buffer, mut all) = ([0; 4096], Vec::new());
                while let Ok(len) = socket.recv(&mut buffer) {
                    all.extend(buffer[..len].chunks(expected[0].len()).map(<[u8]>::to_vec));
                }
                all
            };
            let all = send_until_merged(&bench, &g_pdus(&outer, |inner| inner), received);
            assert_frames(&all, &expected, feature);
        }
        assert_counted(&bench.node);
    }
}

fn forwarded(tap: &Tap) -> Vec<Vec<u8>> {
    let unicast = tap.pending().into_iter().filter(|frame| frame[0] & 1 == 0);
    unicast.map(|frame| frame[14..].to_vec()).collect()
}

fn each_g_pdu_is_forwarded_with_its_mark() {
    for feature in ["rx-gro-list", "rx-udp-gro-forwarding"] {
        let bench = merging(feature, "gtp-u = ['2001:db8:2::2']");
        let outer = Ip::new(Family::V6, Ce).between("2001:db8::1", "2001:db8:2::2");
        let expected: Vec<_> = folded(&outer.clone().ttl(63))
            .iter()
            .map(Ip::bytes)
            .collect();
        let tap = bench.peer.tap("eth1");
        let all = send_until_merged(&bench, &g_pdus(&outer, |inner| inner), || forwarded(&tap));
        assert_frames(&all, &expected, feature);
        assert_counted(&bench.node);
    }
}

fn each_tcp_segment_leaves_srv6_with_its_mark() {
    const ACK: u8 = 0x10;
    let segment = |ecn, ttl, number: u8| {
        let packet = Ip::new(Family::V6, ecn).between("2001:db8:1::1", "2001:db8:2::2");
        let mut bytes = packet
            .ttl(ttl)
            .tcp(1, 2, ACK)
            .payload(&[number; 512])
            .bytes();
        // The sequence number goes up by 512, and the checksum down by as much.
        bytes[46] = 2 * number;
        let sum = checksum(&[!bytes[56], !bytes[57], 2 * number, 0]);
        bytes[56..58].copy_from_slice(&sum.to_be_bytes());
        bytes
    };
    for feature in ["gro", "rx-gro-list"] {
        let bench = merging(feature, "srv6 = ['2001:db8:5::6']");
        bench
            .node
            .run("ip route add 2001:db8:5::6 encap seg6local action End.DX6 nh6 :: dev eth1");
        let packet = |number| {
            let outer = srv6(
                Ce,
                ROUTING,
                &[&segments(41, 1, 0), &segment(Ect0, 64, number)],
            );
            outer.between("2001:db8::1", "2001:db8:5::6")
        };
        let (burst, tap) = ([0, 1, 2, 3, 4].map(packet), bench.peer.tap("eth1"));
        let expected = [0, 1, 2, 3, 4].map(|number| segment(Ce, 63, number));
        assert_frames(
            &send_until_merged(&bench, &burst, || forwarded(&tap)),
            &expected,
            feature,
        );
    }
}

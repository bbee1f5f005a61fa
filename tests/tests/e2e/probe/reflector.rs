//! `ecnctl reflect`, as a sender of our own sees it.

use std::net::UdpSocket;
use std::time::Instant;

use ecnctl_tests::topology::{Bench, address_host};
use ecnctl_tests::{Process, wait_until};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::udp_socket;

ecnctl_tests::tests! {
    only_sound_requests_of_allowed_sources_are_answered,
    twamp_light_gets_as_many_bytes_as_it_sent,
    each_source_has_its_own_rate,
    two_reflectors_do_not_keep_each_other_talking,
}

/// The node is 192.0.2.2 and 192.0.2.4, and its peer is 192.0.2.1 and 192.0.2.3.
fn bench() -> Bench {
    let bench = Bench::new(1);
    for (host, number) in [
        (&bench.peer, 1),
        (&bench.node, 2),
        (&bench.peer, 3),
        (&bench.node, 4),
    ] {
        address_host(host, number);
    }
    bench
}

/// RFC 8762 section 4.2.1.
fn request(sequence: u8, length: usize) -> Vec<u8> {
    let mut packet = vec![0, 0, 0, sequence, 1, 2, 3, 4, 5, 6, 7, 8, 0, 1];
    packet.resize(length, 0);
    packet
}

fn exchange(socket: &UdpSocket, to: &str, packet: &[u8]) -> Vec<u8> {
    socket.send_to(packet, to).unwrap();
    let mut reply = vec![0; 1 << 16];
    let (length, from) = socket.recv_from(&mut reply).unwrap();
    assert_eq!(from.to_string(), to);
    reply.truncate(length);
    reply
}

/// Those that are not zero.
fn counters(reflector: Process) -> Value {
    let mut counters = reflector.stop(Signal::SIGINT).json();
    counters
        .as_object_mut()
        .unwrap()
        .retain(|_, count| *count != 0);
    counters
}

fn only_sound_requests_of_allowed_sources_are_answered() {
    let Bench { node, peer } = bench();
    let reflector = node.reflect("--allow 192.0.2.1 --allow 2001:db8::1/128");
    let [friend, stranger, chargen] =
        ["192.0.2.1:0", "192.0.2.3:0", "192.0.2.1:19"].map(|address| udp_socket(&peer, address));
    friend.set_ttl(17).unwrap();
    friend.set_broadcast(true).unwrap();
    // Once the neighbours are known, packets keep their order.
    exchange(&friend, "192.0.2.2:862", &request(0, 44));

    stranger.send_to(&request(1, 44), "192.0.2.2:862").unwrap();
    chargen.send_to(&request(2, 44), "192.0.2.2:862").unwrap();
    friend.send_to(&request(3, 44), "192.0.2.255:862").unwrap();
    for length in [0, 14, 40] {
        friend
            .send_to(&request(4, length), "192.0.2.2:862")
            .unwrap();
    }
    for length in [44, 45, 1000, 9000] {
        let sent = request(5, length);
        let reply = exchange(&friend, "192.0.2.4:862", &sent);
        assert_eq!(
            (reply.len(), &reply[24..38], reply[40]),
            (length, &sent[..14], 17)
        );
    }
    let overrun = [request(6, 44), vec![0x80, 4, 0xff, 0xff]].concat();
    assert_eq!(
        exchange(&friend, "192.0.2.2:862", &overrun)[44..],
        [0xc0, 4, 0xff, 0xff]
    );
    exchange(
        &udp_socket(&peer, "[2001:db8::1]:0"),
        "[2001:db8::4]:862",
        &request(7, 44),
    );
    assert_eq!(
        counters(reflector),
        json!({ "reflected": 6, "not_allowed": 2, "malformed": 3, "malformed_tlv": 1, "looped": 1 })
    );
    assert_eq!(
        node.snmp("UdpOutDatagrams") + node.snmp("Udp6OutDatagrams"),
        7
    );
}

/// RFC 5357 sections 4.1.2 and 4.2.1: the padding starts at byte 14, and may be random.
fn twamp_light_gets_as_many_bytes_as_it_sent() {
    let Bench { node, peer } = bench();
    let reflector = node.reflect_all();
    let socket = udp_socket(&peer, "192.0.2.1:0");
    socket.set_ttl(17).unwrap();
    let mut random = fastrand::Rng::with_seed(5357);
    for length in (41..=60).chain([1472, 65_507]) {
        let mut sent = request(1, length);
        for _ in ["zeros", "random"] {
            let reply = exchange(&socket, "192.0.2.2:862", &sent);
            assert_eq!(
                (reply.len(), &reply[24..38], reply[40]),
                (length, &sent[..14], 17)
            );
            assert_eq!(reply.get(44..), sent.get(44..), "{length}");
            random.fill(&mut sent[14..]);
        }
    }
    assert_eq!(counters(reflector), json!({ "reflected": 44 }));
}

fn each_source_has_its_own_rate() {
    let Bench { node, peer } = bench();
    let reflector = node.reflect("--allow 192.0.2.0/24,2001:db8::/64 --rate 5");
    let greedy = udp_socket(&peer, "192.0.2.1:0");
    let started = Instant::now();
    exchange(&greedy, "192.0.2.2:862", &request(0, 44));
    for sequence in 1..100 {
        greedy
            .send_to(&request(sequence, 44), "192.0.2.2:862")
            .unwrap();
    }
    // One source in 4,096 shares its bucket with a given other, so either of two will do.
    let others = [
        ("192.0.2.3:0", "192.0.2.2:862"),
        ("[2001:db8::3]:0", "[2001:db8::2]:862"),
    ];
    let is_answered = others.into_iter().any(|(from, to)| {
        let modest = udp_socket(&peer, from);
        modest.send_to(&request(0, 44), to).unwrap();
        modest.recv(&mut [0; 44]).is_ok()
    });
    assert!(is_answered);
    let counters = counters(reflector);
    let allowance = 5.0 + 5.0 * started.elapsed().as_secs_f64();
    let answered = counters["reflected"].as_f64().unwrap() - 1.0;
    assert!((5.0..=allowance).contains(&answered), "{counters}");
    assert!(
        counters["rate_limited"].as_f64().unwrap() + answered >= 100.0,
        "{counters}"
    );
}

/// One forged request, from the address and port of the other reflector.
fn two_reflectors_do_not_keep_each_other_talking() {
    let Bench { node, peer } = bench();
    let (first, second) = (node.reflect_all(), peer.reflect_all());
    let mut frame = Vec::new();
    etherparse::PacketBuilder::ethernet2(peer.mac("eth0").0, node.mac("eth0").0)
        .ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64)
        .udp(862, 862)
        .write(&mut frame, &request(0, 44))
        .unwrap();
    peer.tap("eth0").send(&frame);
    wait_until("the reply to be read", || peer.snmp("UdpInDatagrams") > 0);
    assert_eq!(counters(second), json!({ "looped": 1 }));
    assert_eq!(counters(first), json!({ "reflected": 1 }));
}

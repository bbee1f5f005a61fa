//! The queue that is only a model.

use std::net::UdpSocket;
use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::harm::Uplink;
use ecnctl_tests::topology::{Bench, bridged, receiver_address};
use ecnctl_tests::traffic::{UdpFlow, measure, on_cpus};
use ecnctl_tests::{DelayLine, Hook, Node, Tun};
use nix::sys::socket::{setsockopt, sockopt::UdpGsoSegment};

use super::link::{Carrier, Link, ethernet};

ecnctl_tests::tests! {
    a_bare_attach_models_the_links_speed_without_a_qdisc: [Tool("ethtool")],
    a_burst_is_spared_but_a_standing_queue_is_marked: [Alone],
    a_gso_packet_counts_as_its_frames,
    so_does_a_guests_which_does_not_say_how_many,
    no_cpus_traffic_is_lost_from_the_model: [NativeSpeed],
    marks_keep_the_real_queue_short: [RealTime],
}

fn a_bare_attach_models_the_links_speed_without_a_qdisc() {
    let link = Uplink::new(100_000);
    let node = &link.router;
    let shown = || node.links() + &node.run("tc qdisc show dev eth1 root");
    let before = shown();
    node.ecnctl("attach eth1");
    let status = &node.ecnctl_json("status")["interfaces"]["eth1"];
    assert_eq!(status["queue"], "virtual");
    assert_eq!(status["rate_bits_per_second"], 100_000_000);
    assert_eq!(shown(), before);
}

fn a_burst_is_spared_but_a_standing_queue_is_marked() {
    let link = Link::new("queue = 'virtual'\nrate = '10mbit'\nprotect = false");
    // 50 ms of queue at once, against a threshold of 2.5.
    let program = link.node().program("eth0", Hook::Egress).repeat(50);
    let frame = Carrier::Ip.frame(Ecn::Ect1, 1250);
    let marked = || link.node().stats("eth0").count("queue.l4s.marked");
    for _ in 0..3 {
        program.run(&frame);
        sleep(Duration::from_millis(200));
    }
    assert_eq!(marked(), 0);

    for _ in 0..3 {
        program.run(&frame);
        sleep(Duration::from_millis(15));
    }
    assert!(marked() >= 50, "{} marks", marked());
}

fn a_gso_packet_counts_as_its_frames() {
    let Bench { node, peer } = &Bench::new(1);
    node.add_address("eth0", "192.0.2.1/24");
    node.add_neighbor("eth0", Family::V4.host(2), peer.mac("eth0"));
    node.ecnctl("attach eth0 --queue virtual --rate 10gbit");
    let socket = node.enter(|| UdpSocket::bind("192.0.2.1:0")).unwrap();
    setsockopt(&socket, UdpGsoSegment, &1000).unwrap();
    socket.send_to(&[0; 40_000], "192.0.2.2:9").unwrap();

    let stats = node.stats("eth0");
    assert_eq!(stats.count("queue.classic.forwarded"), 40);
    assert_eq!(stats.count("queue.classic.forwarded_bytes"), 40 * 1042);
}

fn so_does_a_guests_which_does_not_say_how_many() {
    const NEEDS_CSUM: u8 = 1;
    const GSO_TCPV4: u8 = 1;
    let node = Node::new("host");
    let guest = Tun::of_a_guest(&node, "tap0");
    node.ecnctl("attach tap0");
    let mut counted = 0;
    for (segment, payload, segments) in [
        (1448, 40 * 1448, 40),
        (1448, 39 * 1448 + 1, 40),
        (100, 701, 8),
    ] {
        let packet = Ip::new(Family::V4, Ecn::Ect0)
            .tcp(1, 2, 0x10)
            .sized(40 + payload);
        // struct virtio_net_hdr: the headers' length, the segments' size, and where the checksum goes.
        let lengths = [54, segment, 34, 16].map(u16::to_ne_bytes).concat();
        guest.send(
            &[
                &[NEEDS_CSUM, GSO_TCPV4],
                &lengths[..],
                &ethernet().ip(&packet),
            ]
            .concat(),
        );
        counted += segments;
        assert_eq!(
            node.stats("tap0").count("ingress.codepoints.ip.ect0"),
            counted
        );
    }
}

fn no_cpus_traffic_is_lost_from_the_model() {
    // The target makes room for a queue of two seconds.
    let link = Link::new(
        "queue = 'virtual'\nrate = '1gbit'\ndrain = 100\ntarget = '1s'\nprobability = 0.0",
    );
    // Each CPU's frames take half a second at that rate.
    let program = link.node().program("eth0", Hook::Egress).repeat(50_000);
    let frame = Carrier::Ip.frame(Ecn::Ect0, 1250);
    let start = Instant::now();
    on_cpus(2, |_| program.run(&frame));
    let drained_ms = start.elapsed().as_secs_f64() * 1e3;

    let stats = link.node().stats("eth0");
    assert_eq!(stats.count("queue.classic.forwarded"), 100_000);
    let longest_ms = stats.number("queue.classic.delay.max_us") / 1e3;
    assert!(
        (999.0 - drained_ms..=1000.0).contains(&longest_ms),
        "{longest_ms} ms of queue after sending for {drained_ms} ms"
    );
}

fn marks_keep_the_real_queue_short() {
    let line = bridged();
    line.nodes[0].run("tc qdisc add dev eth1 root tbf rate 40mbit burst 5000 latency 100ms");
    line.nodes[0].ecnctl("attach eth1 --queue virtual --rate 40mbit");
    let _delay = DelayLine::new(&line.receiver, "eth0", Duration::from_millis(20));
    let flow = UdpFlow::scalable(&line.sender, &line.receiver, receiver_address(Family::V4));
    sleep(Duration::from_secs(3));
    flow.take_delays();
    let [sample] = measure([&flow], Duration::from_secs(2));
    assert!(
        sample.mbit_per_second() > 30.0 && sample.losses == 0,
        "{sample:?}"
    );
    assert!(flow.take_delays().percentile(50) < Duration::from_millis(2));
}

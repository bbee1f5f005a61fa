//! A packet comes out of a shaped queue as it went in, as under tc's own shapers.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::topology::{Bench, address_host, receiver_address};
use ecnctl_tests::traffic::{UdpFlow, measure, on_cpus};
use ecnctl_tests::{Node, wait_until};
use nix::sys::socket::{MsgFlags, TimestampingFlag, recvmsg, setsockopt, sockopt};

use super::link::{Link, ethernet};

ecnctl_tests::tests! {
    a_blocking_sender_is_held_back_and_loses_nothing,
    each_packet_gets_one_transmit_timestamp,
    the_priority_reaches_the_interfaces_own_qdisc,
    other_filters_see_each_packet_once,
    so_do_those_ahead_of_ours: [Tcx],
    packets_lost_with_the_device_are_counted,
    cpus_that_start_at_once_neither_pass_the_queue_nor_lose_packets,
}

fn shaped_host(flags: &str) -> Bench {
    let bench = Bench::new(1);
    address_host(&bench.node, 1);
    address_host(&bench.peer, 2);
    bench
        .node
        .add_neighbor("eth0", Family::V4.host(2), bench.peer.mac("eth0"));
    bench.node.ecnctl(format!("attach eth0 {flags}"));
    bench
}

fn socket(node: &Node) -> UdpSocket {
    let socket = node.enter(|| UdpSocket::bind("192.0.2.1:0")).unwrap();
    socket.connect("192.0.2.2:9").unwrap();
    socket
}

fn a_blocking_sender_is_held_back_and_loses_nothing() {
    for ecn in [Ecn::NotEct, Ecn::Ect0] {
        // Its socket holds a tenth of a second, which is far above the target.
        let Bench { node, peer } = &shaped_host("--rate 10mbit");
        let mut flow = UdpFlow::blocking(node, peer, receiver_address(Family::V4), ecn);
        measure([&flow], Duration::from_millis(1500));
        let sample = flow.finish();
        assert!(
            sample.packets > 100 && sample.losses == 0,
            "{ecn:?}: {sample:?}"
        );
    }
}

fn each_packet_gets_one_transmit_timestamp() {
    let Bench { node, peer } = &shaped_host("--rate 10mbit");
    let _sink = peer.enter(|| UdpSocket::bind("192.0.2.2:9")).unwrap();
    let socket = socket(node);
    let flags = TimestampingFlag::SOF_TIMESTAMPING_TX_SOFTWARE
        | TimestampingFlag::SOF_TIMESTAMPING_SOFTWARE;
    setsockopt(&socket, sockopt::Timestamping, &flags).unwrap();
    (0..20).for_each(|_| assert_eq!(socket.send(&[0; 1000]).unwrap(), 1000));
    wait_until("the queue to empty", || {
        node.stats("eth0").count("totals.waiting") == 0
    });
    let stamps = std::iter::from_fn(|| {
        let (mut control, mut data) = (vec![0; 512], [0; 64]);
        let mut buffers = [IoSliceMut::new(&mut data)];
        recvmsg::<()>(
            socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::MSG_ERRQUEUE,
        )
        .ok()
        .map(drop)
    });
    assert_eq!(stamps.count(), 20);
}

fn the_priority_reaches_the_interfaces_own_qdisc() {
    let Bench { node, .. } = &shaped_host("--rate 10mbit");
    node.run("tc qdisc add dev eth0 root handle 1: htb default 1");
    for class in ["1:1", "1:2"] {
        node.run(format!(
            "tc class add dev eth0 parent 1: classid {class} htb rate 1gbit quantum 1514"
        ));
    }
    let socket = socket(node);
    setsockopt(&socket, sockopt::Priority, &0x1_0002).unwrap();
    socket.send(&[0; 1000]).unwrap();
    let sent = || node.run("tc -s class show dev eth0 classid 1:2");
    wait_until("the packet in its class", || {
        sent().contains("Sent 1042 bytes 1 pkt")
    });
}

/// Sends ten frames each way past a filter that copies what it sees to another link.
fn assert_seen_once(priority: u16) {
    let Bench { node, peer } = &Bench::new(2);
    node.ecnctl("attach eth0 --rate 10mbit --download-rate 10mbit");
    let (near, far, copies) = (node.tap("eth0"), peer.tap("eth0"), peer.tap("eth1"));
    let frame = ethernet().ip(&Ip::new(Family::V4, Ecn::Ect0).sized(1400));
    // A capture sees a download as it arrives, and again as it comes back to meet the firewall.
    for (hook, from, to, captured) in [("egress", &near, &far, 10), ("ingress", &far, &near, 20)] {
        node.run(format!("tc filter add dev eth0 {hook} prio {priority} u32 match u32 0 0 action mirred egress mirror dev eth1 continue"));
        (0..10).for_each(|_| from.send(&frame));
        wait_until("the queues to empty", || {
            node.stats("eth0").count("totals.waiting") == 0
        });
        assert_eq!(
            (copies.drain().len(), to.drain().len()),
            (10, captured),
            "{hook}"
        );
    }
    let stats = node.stats("eth0");
    assert_eq!(
        ["queue", "download_queue"].map(|queue| stats.count(&format!("{queue}.classic.forwarded"))),
        [10, 10]
    );
}

fn other_filters_see_each_packet_once() {
    assert_seen_once(101);
}

fn so_do_those_ahead_of_ours() {
    assert_seen_once(1);
}

fn packets_lost_with_the_device_are_counted() {
    let link = Link::new("rate = '20kbit'\nprobability = 0.0");
    let frame = ethernet().ip(&Ip::new(Family::V4, Ecn::Ect0).sized(1000));
    (0..100).for_each(|_| link.input.send(&frame));
    link.node().run(format!(
        "ip link set ecn{} down",
        link.node().ifindex("eth0")
    ));
    std::thread::sleep(Duration::from_millis(30));
    let early = link.output.drain().len() as u64;
    link.input.send(&frame);
    assert_eq!(link.output.recv(), frame);
    let stats = link.node().stats("eth0");
    assert_eq!(stats.count("operations.queue_lost"), 100 - early);
    assert_eq!(
        ["in", "out", "dropped"].map(|name| stats.count(&format!("totals.{name}"))),
        [101, early + 1, 100 - early]
    );
}

fn cpus_that_start_at_once_neither_pass_the_queue_nor_lose_packets() {
    const ROUNDS: u32 = 100;
    const BURST: u32 = 5;
    let link = Link::new("rate = '1gbit'");
    let frame = ethernet().ip(&Ip::new(Family::V4, Ecn::Ect0).sized(100));
    let start = Instant::now();
    on_cpus(2, |_| {
        let input = link.node().tap("eth0");
        for round in 1..=ROUNDS {
            // After such a pause, each CPU's first packet probes the way.
            let due = start + round * Duration::from_millis(10);
            let early = due.saturating_duration_since(Instant::now());
            std::thread::sleep(early.saturating_sub(Duration::from_millis(1)));
            while Instant::now() < due {}
            (0..BURST).for_each(|_| input.send(&frame));
        }
    });
    wait_until("the queue to empty", || {
        link.node().stats("eth0").count("totals.waiting") == 0
    });
    let (stats, sent) = (link.node().stats("eth0"), 2 * ROUNDS * BURST);
    let counts = [
        "operations.queue_bypassed",
        "operations.queue_lost",
        "queue.classic.forwarded",
    ];
    assert_eq!(counts.map(|name| stats.count(name)), [0, 0, sent.into()]);
    assert_eq!(link.output.drain().len(), sent as usize);
}

//! The marking threshold, in each unit.

use std::net::SocketAddr;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames};
use ecnctl_tests::topology::{bridged, receiver_address};
use ecnctl_tests::traffic::{UdpFlow, measure};

use super::{add_rules, effect, far_host, router, unicast};

ecnctl_tests::tests! {
    the_e_bit_chooses_between_marking_and_dropping,
    queue_thresholds_follow_the_outgoing_queue: [RealTime],
    a_rate_threshold_marks_in_proportion: [RealTime],
}

/// An idle queue is at the upper end of 0-0, and below 1-2.
fn the_e_bit_chooses_between_marking_and_dropping() {
    let bench = router(2);
    bench.node.apply("[interfaces.eth0]\n[interfaces.eth1]\n");
    add_rules(
        &bench.node,
        &[
            "dport 1 then threshold 0-0",
            "dport 2 then drop-threshold 0-0",
            "dport 3 then drop-threshold 100-200",
        ],
    );
    let (sender, receiver) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
    let arriving = Ethernet::new(bench.node.mac("eth0"), Mac::local(1));
    let leaving = Ethernet::new(Mac::local(2), bench.node.mac("eth1"));
    for family in Family::ALL {
        let packet = |port, ecn| Ip {
            dst: far_host(family, 1),
            ..Ip::new(family, ecn).udp(9, port)
        };
        for port in 1..=3 {
            Ecn::ALL
                .into_iter()
                .for_each(|ecn| sender.send(&arriving.ip(&packet(port, ecn))));
        }
        let survivors = [(1, Ecn::Ce); 3]
            .into_iter()
            .chain(Ecn::ALL.map(|ecn| (3, ecn)));
        let expected: Vec<Vec<u8>> = survivors
            .map(|(port, ecn)| leaving.ip(&packet(port, ecn).ttl(63)))
            .collect();
        assert_frames(&unicast(&receiver), &expected, format!("{family:?}"));
    }
    assert_eq!(effect(&bench.node, "threshold_dropped"), 10);
}

/// A flood of twice the link's rate is held where the rule drops half of it: midway, at 20 ms.
fn queue_thresholds_follow_the_outgoing_queue() {
    for (unit, threshold) in [
        ("kib", "12-37"),
        ("packets", "12-36"),
        ("us", "10000-30000"),
    ] {
        let line = bridged();
        let node = &line.nodes[0];
        node.apply(&format!(
            "[interfaces.eth0]\nqueue = \"off\"\n[interfaces.eth1]\nrate = \"10mbit\"\naqm = \"step\"\nthreshold = \"1s\"\n\
             [flowspec]\nthreshold-unit = \"{unit}\""
        ));
        add_rules(
            node,
            &[&format!("dport 7000 then drop-threshold {threshold}")],
        );
        let to = SocketAddr::new(receiver_address(Family::V4), 7000);
        let flood = UdpFlow::fixed_to(&line.sender, &line.receiver, to, 2, 1000, 2400);
        std::thread::sleep(Duration::from_millis(300));
        flood.take_delays();
        std::thread::sleep(Duration::from_millis(400));
        let delay = flood.take_delays().percentile(50);
        assert!((12..30).contains(&delay.as_millis()), "{unit}: {delay:?}");
    }
}

fn a_rate_threshold_marks_in_proportion() {
    let line = bridged();
    line.nodes[0].apply("[interfaces.eth0]\n[flowspec]\nthreshold-unit = \"mbit\"");
    add_rules(
        &line.nodes[0],
        &[
            "dport 7000 then threshold 10-50",
            "dport 7001 then threshold 100-150",
        ],
    );
    // 20 Mbit/s of IP: a quarter of the way up the first range, and below the second.
    let [within, below] = [7000, 7001].map(|port| {
        UdpFlow::fixed_to(
            &line.sender,
            &line.receiver,
            SocketAddr::new(receiver_address(Family::V4), port),
            2,
            972,
            2500,
        )
    });
    std::thread::sleep(Duration::from_millis(200));
    let [within, below] = measure([&within, &below], Duration::from_millis(800));
    let share = within.marks as f64 / within.packets as f64;
    assert!((0.15..0.35).contains(&share), "{within:?}");
    assert!(below.packets > 0 && below.marks == 0, "{below:?}");
}

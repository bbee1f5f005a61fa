//! The real link's cost. The expected sizes are those of tc-cake(8).

use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::topology::{bridged, receiver_address};
use ecnctl_tests::traffic::{UdpFlow, measure};

use super::side_by_side;

ecnctl_tests::tests! {
    each_frame_is_charged_what_the_link_takes: [RealTime],
    small_packets_do_not_move_the_queue_into_the_link: [RealTime],
}

fn each_frame_is_charged_what_the_link_takes() {
    // The flags, the length of an IP packet, and the bytes that it takes.
    let cases = [
        ("", 46, 60.0),
        ("--link ethernet", 44, 84.0),
        ("--link docsis", 200, 218.0),
        ("--link pppoe-ptm", 98, 130.0),
        ("--link pppoa-vcmux", 86, 106.0),
        ("--link pppoa-vcmux", 87, 159.0),
        ("--overhead 10 --mpu 120", 60, 120.0),
    ];
    let queues = [
        "eth1 --rate 1mbit",
        "eth0 --download-rate 1mbit",
        "eth1 --rate 1mbit --queue virtual --drain 100",
    ];
    for queue in queues {
        side_by_side(cases, |(flags, length, bytes)| {
            let line = bridged();
            line.nodes[0].ecnctl(format!(
                "attach {queue} --aqm step --threshold 50ms {flags}"
            ));
            let (expected, address) = (125_000.0 / bytes, receiver_address(Family::V4));
            let flow = UdpFlow::fixed(
                &line.sender,
                &line.receiver,
                address,
                Ecn::NotEct,
                length - 28,
                (1.5 * expected) as u32,
            );
            sleep(Duration::from_millis(400));
            let [sample] = measure([&flow], Duration::from_secs(1));
            let rate = sample.packets as f64 / (sample.to - sample.from).as_secs_f64();
            assert!(
                (0.97..1.03).contains(&(rate / expected)),
                "{queue} {flags}: {rate:.0} packets a second, not {expected:.0}"
            );
        });
    }
}

fn small_packets_do_not_move_the_queue_into_the_link() {
    side_by_side(
        [("", 100..1000), ("--overhead 24", 0..30)],
        |(flags, millis)| {
            let line = bridged();
            line.nodes[0].run(
                "tc qdisc add dev eth1 root tbf rate 2mbit overhead 24 burst 1600 latency 400ms",
            );
            line.nodes[0].ecnctl(format!("attach eth1 --rate 1960kbit {flags}"));
            let address = receiver_address(Family::V4);
            let _load = UdpFlow::fixed(
                &line.sender,
                &line.receiver,
                address,
                Ecn::NotEct,
                172,
                1500,
            );
            let l4s = UdpFlow::fixed(&line.sender, &line.receiver, address, Ecn::Ect1, 172, 50);
            sleep(Duration::from_secs(2));
            l4s.take_delays();
            sleep(Duration::from_millis(500));
            let delay = l4s.take_delays().percentile(90);
            assert!(millis.contains(&delay.as_millis()), "{flags}: {delay:?}");
        },
    );
}

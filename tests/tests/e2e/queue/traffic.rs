//! Rates and delays under real traffic. The bounds leave room for a busy machine, but not for a
//! broken AQM; the demo and the benchmarks hold the exact targets.

use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::topology::{
    Bench, Campus, CampusSettings, address_host, bridged, receiver_address,
};
use ecnctl_tests::traffic::{Contest, Standing, Tcp, TcpFlow, UdpFlow, measure};
use ecnctl_tests::{DelayLine, Node};

ecnctl_tests::tests! {
    cubic_and_a_scalable_flow_share_a_campus_without_loss: [RealTime],
    not_ect_tcp_gets_drops_and_a_like_share: [RealTime],
    bursty_senders_share_a_plain_ip_link: [RealTime],
    the_rate_holds_on_every_path: [RealTime],
    gso_packets_are_split_before_the_scheduler: [RealTime],
    an_unresponsive_flood_meets_overload_drops: [RealTime],
    reported_delay_agrees_with_the_receivers: [RealTime],
    status_says_when_the_queue_is_idle,
}

const RATE: &str = r#"rate = "40mbit""#;
const ROUND_TRIP: Duration = Duration::from_millis(20);
const SETTLE: Duration = Duration::from_secs(3);
const SPAN: Duration = Duration::from_secs(4);

fn congested_campus() -> Campus {
    Campus::new(CampusSettings {
        bottleneck: RATE,
        ..CampusSettings::default()
    })
}

fn millis(delay: Duration) -> f64 {
    delay.as_secs_f64() * 1e3
}

/// Runs the two flows, and checks what must hold whichever kind of Cubic it is.
fn compete(sender: &Node, receiver: &Node, classic: Tcp) -> [Standing; 2] {
    let _delay = DelayLine::new(receiver, "eth0", ROUND_TRIP);
    let contest = Contest::start(sender, receiver, receiver_address(Family::V4), classic);
    sleep(SETTLE);
    let [classic, l4s] = contest.measure(SPAN);
    let rates = (classic.frame_rate, l4s.frame_rate);
    assert!(
        (32.0..41.0).contains(&(rates.0 + rates.1)),
        "{rates:?} Mbit/s"
    );
    assert!(
        (0.2..5.0).contains(&(rates.0 / rates.1)),
        "{rates:?} Mbit/s"
    );
    // Without an AQM, Cubic fills the queue to hundreds of milliseconds.
    let delays = [&classic, &l4s].map(|flow| millis(flow.delays.percentile(50)));
    assert!(
        (3.0..30.0).contains(&delays[0]) && delays[1] < 2.0,
        "median delays of {delays:?} ms"
    );
    assert!(
        l4s.sample.marks > 0 && l4s.sample.losses == 0,
        "{:?}",
        l4s.sample
    );
    [classic, l4s]
}

fn cubic_and_a_scalable_flow_share_a_campus_without_loss() {
    let campus = congested_campus();
    let [classic, _] = compete(&campus.sender, &campus.receiver, Tcp::CubicEcn);
    assert!(classic.sample.marks > 0, "{:?}", classic.sample);
    // A stall of the machine can make TCP probe for a loss that never was.
    assert!(classic.sample.losses <= 2, "{:?}", classic.sample);
}

fn not_ect_tcp_gets_drops_and_a_like_share() {
    let campus = congested_campus();
    let [classic, _] = compete(&campus.sender, &campus.receiver, Tcp::CubicNotEct);
    assert!(
        classic.sample.marks == 0 && classic.sample.losses > 0,
        "{:?}",
        classic.sample
    );
    assert!(
        campus
            .egress
            .stats("eth0")
            .count("ingress.drops.marked_not_capable")
            > 0
    );
}

fn bursty_senders_share_a_plain_ip_link() {
    let line = bridged();
    line.nodes[0].apply(&format!("[interfaces.eth1]\n{RATE}"));
    // Cubic then sends in bursts of up to 30 segments, and not the few that it would choose at this rate.
    line.sender.sysctl("net.ipv4.tcp_min_tso_segs", 30);
    compete(&line.sender, &line.receiver, Tcp::CubicEcn);
}

#[track_caller]
fn assert_rate_holds(path: &str, sender: &Node, receiver: &Node, header_bytes: u64) {
    let flow = TcpFlow::start(
        sender,
        receiver,
        receiver_address(Family::V4),
        Tcp::CubicEcn,
    );
    sleep(Duration::from_millis(500));
    let [sample] = measure([&flow], Duration::from_secs(1));
    let rate = sample.rate_with_overhead(header_bytes);
    assert!((32.0..42.0).contains(&rate), "{path}: {rate:.1} Mbit/s");
}

fn the_rate_holds_on_every_path() {
    const PLAIN: u64 = 66;
    const TRILL: u64 = PLAIN + 28;
    let Bench { node, peer } = Bench::new(1);
    address_host(&node, 1);
    address_host(&peer, 2);
    node.ecnctl("attach eth0 --rate 40mbit");
    assert_rate_holds("local", &node, &peer, PLAIN);

    let line = bridged();
    line.nodes[0].ecnctl("attach eth1 --rate 40mbit");
    assert_rate_holds("bridged", &line.sender, &line.receiver, PLAIN);

    let campus = Campus::new(CampusSettings::default());
    let hops = [
        ("ingress", &campus.ingress, TRILL),
        ("transit", &campus.transit, TRILL),
        ("egress", &campus.egress, PLAIN),
    ];
    for (path, node, header_bytes) in hops {
        node.ecnctl("set eth1 --queue shaped --rate 40mbit");
        assert_rate_holds(path, &campus.sender, &campus.receiver, header_bytes);
        node.ecnctl("set eth1 --rate 10gbit");
    }
}

fn gso_packets_are_split_before_the_scheduler() {
    let Bench { node, peer } = Bench::new(1);
    address_host(&node, 1);
    address_host(&peer, 2);
    node.ecnctl("attach eth0 --rate 20mbit");
    // Whole, such a packet would hold the link for 24 ms.
    node.sysctl("net.ipv4.tcp_min_tso_segs", 40);
    let (address, wire) = (receiver_address(Family::V4), peer.tap("eth0"));
    let bulk = TcpFlow::start(&node, &peer, address, Tcp::CubicEcn);
    let probe = UdpFlow::fixed(&node, &peer, address, Ecn::Ect1, 16, 300);
    let [sample] = measure([&bulk], Duration::from_secs(1));
    assert!(sample.mbit_per_second() > 12.0, "{sample:?}");
    assert!(millis(probe.take_delays().percentile(50)) < 2.0);
    assert_eq!(wire.pending().iter().map(Vec::len).max(), Some(1514));
}

fn an_unresponsive_flood_meets_overload_drops() {
    let campus = congested_campus();
    // Twice the rate. Without drops, the delay would grow by a second every second.
    let flood = UdpFlow::fixed(
        &campus.sender,
        &campus.receiver,
        receiver_address(Family::V4),
        Ecn::Ect1,
        1430,
        6667,
    );
    sleep(Duration::from_secs(2));
    flood.take_delays();
    let [sample] = measure([&flood], Duration::from_secs(1));
    let (delay, stats) = (
        millis(flood.take_delays().percentile(50)),
        campus.transit.stats("eth1"),
    );
    assert!(delay < 60.0, "{delay} ms");
    assert!(sample.mbit_per_second() > 30.0, "{sample:?}");
    assert_eq!(stats.get("queue.overload.active"), true);
    // It has been demoted.
    assert!(stats.count("queue.classic.dropped_ecn") > 0);
    assert_eq!(stats.count("queue.classic.dropped_overflow"), 0);
}

fn reported_delay_agrees_with_the_receivers() {
    let line = bridged();
    line.nodes[0].ecnctl("attach eth1 --rate 10mbit --probability 0");
    // Half as much again as the link carries, so that the delay climbs steadily.
    let mut flow = UdpFlow::fixed(
        &line.sender,
        &line.receiver,
        receiver_address(Family::V4),
        Ecn::Ect0,
        1208,
        1500,
    );
    sleep(Duration::from_millis(600));
    assert_eq!(flow.finish().losses, 0);
    let (seen, stats) = (flow.take_delays(), line.nodes[0].stats("eth1"));
    assert!(millis(seen.mean()) > 50.0);
    for (figure, seen) in [
        ("mean_us", seen.mean()),
        ("p99_us", seen.percentile(99)),
        ("max_us", seen.percentile(100)),
    ] {
        let reported = stats.number(&format!("queue.classic.delay.{figure}")) / 1e3;
        assert!(
            (0.85..1.15).contains(&(reported / millis(seen))),
            "{figure}: {reported} ms, against {seen:?}"
        );
    }
}

fn status_says_when_the_queue_is_idle() {
    let line = bridged();
    line.nodes[0].ecnctl("attach eth1 --rate 1gbit");
    let mut flow = UdpFlow::fixed(
        &line.sender,
        &line.receiver,
        receiver_address(Family::V4),
        Ecn::Ect0,
        100,
        200,
    );
    ecnctl_tests::wait_until("some traffic", || flow.arrived_with(Ecn::Ect0) >= 20);
    assert_eq!(flow.finish().marks, 0);
    let status = line.nodes[0].ecnctl("status eth1");
    assert!(status.contains("idle"), "{status}");
}

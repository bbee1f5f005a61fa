//! The queue for what arrives.

use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::Node;
use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::topology::{
    Bench, Campus, CampusSettings, address_host, bridged, receiver_address,
};
use ecnctl_tests::traffic::{UdpFlow, measure};

use super::{assert_ce_reaches_tcp, side_by_side};
use crate::attachment::snapshot;

ecnctl_tests::tests! {
    the_rate_holds_and_light_flows_are_spared_on_every_path: [RealTime],
    marks_reach_local_tcp,
    marks_are_made_before_trill_is_removed,
    both_directions_are_shown_and_taken_away: [NativeSpeed],
}

const PINNED: &str = "--download-rate 1gbit --probability 0.15 --coupling-factor 1";

fn hosts() -> Bench {
    let bench = Bench::new(1);
    address_host(&bench.peer, 1);
    address_host(&bench.node, 2);
    bench
}

fn the_rate_holds_and_light_flows_are_spared_on_every_path() {
    let (Bench { node, peer }, line) = (&hosts(), bridged());
    let campus = Campus::new(CampusSettings::default());
    node.ecnctl("attach eth0");
    line.nodes[0].ecnctl("attach eth0");
    let paths: [(&str, [&Node; 3], u64); 3] = [
        ("local", [peer, node, node], 42),
        (
            "bridged",
            [&line.sender, &line.nodes[0], &line.receiver],
            42,
        ),
        (
            "TRILL",
            [&campus.sender, &campus.egress, &campus.receiver],
            42 + 28,
        ),
    ];
    side_by_side(paths, |(path, [sender, shaper, receiver], headers)| {
        shaper.ecnctl("set eth0 --download-rate 20mbit");
        let address = receiver_address(Family::V4);
        let mut light = UdpFlow::fixed(sender, receiver, address, Ecn::NotEct, 32, 100);
        let flood = UdpFlow::fixed(sender, receiver, address, Ecn::NotEct, 1400, 3500);
        sleep(Duration::from_secs(1));
        light.take_delays();
        let samples = measure([&flood, &light], Duration::from_secs(2));
        let rate: f64 = samples
            .iter()
            .map(|sample| sample.rate_with_overhead(headers))
            .sum();
        assert!((19.4..20.4).contains(&rate), "{path}: {rate:.2} Mbit/s");
        assert!(
            light.take_delays().percentile(90) < Duration::from_millis(2),
            "{path}"
        );
        drop(flood);
        assert_eq!(light.finish().losses, 0, "{path}");

        let stats = ecnctl_tests::wait_for("the queue to empty", || {
            Some(shaper.stats("eth0")).filter(|stats| stats.count("totals.waiting") == 0)
        });
        let [arrived, out, dropped] =
            ["in", "out", "dropped"].map(|name| stats.count(&format!("totals.{name}")));
        assert!(
            dropped > 1000 && arrived == out + dropped,
            "{path}: {arrived} in, {out} out, {dropped} dropped"
        );
    });
}

fn marks_reach_local_tcp() {
    let Bench { node, peer } = &hosts();
    node.ecnctl(format!("attach eth0 {PINNED}"));
    assert_ce_reaches_tcp(peer, node);
}

fn marks_are_made_before_trill_is_removed() {
    let campus = Campus::new(CampusSettings::default());
    campus.egress.ecnctl(format!("set eth0 {PINNED}"));
    assert_ce_reaches_tcp(&campus.sender, &campus.receiver);
    assert!(
        campus
            .egress
            .stats("eth0")
            .count("ingress.codepoints.trill_cce.ect0")
            > 0
    );
}

fn both_directions_are_shown_and_taken_away() {
    let Bench { node, .. } = &Bench::new(1);
    let before = snapshot(node, &["eth0"]);
    node.ecnctl("attach eth0 --rate 20mbit --download-rate 100mbit");
    assert_eq!(
        node.ecnctl_json("attach eth0 --rate 20mbit --download-rate 100mbit")["changed"],
        false
    );
    let status = &node.ecnctl_json("status")["interfaces"]["eth0"];
    assert_eq!(status["download_queue"], "shaped");
    assert_eq!(status["download_rate_bits_per_second"], 100_000_000);
    assert!(
        node.ecnctl("status")
            .contains("downloads: shaped dualpi2 at 100")
    );
    assert!(
        node.ecnctl("stats")
            .contains("Download queue (shaped, dualpi2)")
    );

    let device = status["download_ifb"].as_str().unwrap();
    node.run(["ip", "link", "del", device]);
    assert!(
        node.try_ecnctl("doctor")
            .stdout
            .contains(&format!("{device} is missing"))
    );
    node.ecnctl("set eth0 --unset download-rate");
    assert!(node.stats("eth0").get("download_queue").is_null());
    node.ecnctl("detach eth0");
    assert_eq!(snapshot(node, &["eth0"]), before);
}

//! What real traffic gets under `rate-limit`.

use std::time::Duration;

use ecnctl_tests::DelayLine;
use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::topology::{bridged, receiver_address};
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow, UdpFlow};

use super::{PLAIN_PORT, add_rules};

ecnctl_tests::tests! {
    tcp_gets_most_of_a_limit_and_a_flood_no_more: [RealTime],
}

/// From the first packet, so with the burst and with slow start.
fn tcp_gets_most_of_a_limit_and_a_flood_no_more() {
    let address = receiver_address(Family::V4);
    let paths = [2_u32, 10, 50].map(|mbit| {
        let line = bridged();
        line.nodes[0].apply(PLAIN_PORT);
        let limit = |protocol| format!("proto {protocol} then rate-limit {mbit}mbit");
        add_rules(&line.nodes[0], &[&limit("tcp"), &limit("udp")]);
        let delay = DelayLine::new(&line.receiver, "eth0", Duration::from_millis(20));
        (line, delay, mbit)
    });
    let flows: Vec<_> = paths
        .iter()
        .map(|(line, ..)| TcpFlow::start(&line.sender, &line.receiver, address, Tcp::CubicNotEct))
        .collect();
    let (slowest, _, mbit) = &paths[0];
    let flood = UdpFlow::fixed(
        &slowest.sender,
        &slowest.receiver,
        address,
        Ecn::NotEct,
        1000,
        500 * mbit,
    );
    std::thread::sleep(Duration::from_secs(10));

    let flooded = flood.sample().rate_with_overhead(20 + 8) / f64::from(*mbit);
    let shares: Vec<f64> = std::iter::zip(&flows, &paths)
        .map(|(flow, (.., mbit))| flow.sample().rate_with_overhead(20 + 32) / f64::from(*mbit))
        .collect();
    let is_near = |share: &f64| (0.85..=1.05).contains(share);
    assert!(
        shares.iter().chain([&flooded]).all(is_near),
        "{shares:?} and {flooded}"
    );
}

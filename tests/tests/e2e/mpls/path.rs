//! Traffic from host to host across three label switches.

use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::{emulated, wait_until};

use super::one_bit::ONE_BIT;
use super::*;
use crate::queue::{
    assert_ce_reaches_tcp, assert_no_capable_packet_dropped, assert_share, send_many,
};

ecnctl_tests::tests! {
    tcp_gets_ce_and_no_drop_from_a_congested_transit,
    two_congested_hops_drop_only_under_the_one_bit_scheme,
}

/// A link that TCP fills. DualPI2 would take a long stall of the machine for overload, and drop.
pub fn bottleneck() -> &'static str {
    if emulated() {
        "rate = \"2mbit\"\naqm = \"step\"\nthreshold = \"10ms\""
    } else {
        "rate = \"20mbit\"\ntarget = \"5ms\"\ncoupling-factor = 1"
    }
}

pub fn assert_marks_and_no_drops(lsp: &Lsp) {
    assert_ce_reaches_tcp(&lsp.sender, &lsp.receiver);
    let stats = lsp.transit.stats("eth1");
    assert!(stats.count("queue.classic.marked") >= 10);
    assert!(stats.count(&format!("egress.codepoints.mpls.{CM}")) >= 10);
    assert_no_capable_packet_dropped(&stats);
}

fn tcp_gets_ce_and_no_drop_from_a_congested_transit() {
    assert_marks_and_no_drops(&Lsp::new(LspSettings {
        mpls: PAIR,
        second_hop: bottleneck(),
        ..LspSettings::default()
    }));
}

fn two_congested_hops_drop_only_under_the_one_bit_scheme() {
    // The Classic queue signals with the square of the base probability.
    const P: f64 = 0.25;
    let queue = pinned(P.sqrt(), 1);
    for (mpls, loss) in [(PAIR, 0.0), (ONE_BIT, P * P)] {
        let lsp = Lsp::new(LspSettings {
            mpls,
            first_hop: &queue,
            second_hop: &queue,
        });
        let (input, output) = (lsp.sender.tap("eth0"), lsp.receiver.tap("eth0"));
        let destination = receiver_address(Family::V4).to_string();
        let packet = packet().between(Lsp::source(Family::V4), &destination);
        let header = Ethernet::new(lsp.ingress.mac("eth0"), lsp.sender.mac("eth0"));
        let sent = send_many(&input, &header.ip(&packet));

        let header = Ethernet::new(lsp.receiver.mac("eth0"), lsp.egress.mac("eth1"));
        let [clean, marked] = [Ect0, Ce].map(|ecn| header.ip(&packet.clone().ecn(ecn).ttl(61)));
        let (mut arrived, mut lost) = (Vec::new(), 0);
        wait_until(
            "every packet to arrive or be counted as marked twice",
            || {
                arrived.extend(output.drain());
                arrived.retain(|frame| [&clean, &marked].contains(&frame));
                let stats = lsp.transit.stats("eth1");
                lost = stats.count("mpls.one_bit_congestion.1.packets") as usize;
                arrived.len() + lost == sent
            },
        );
        let marks = arrived.iter().filter(|frame| **frame == marked).count();
        assert_share(lost, sent, loss, format_args!("lost with {mpls}"));
        let signalled = 1.0 - (1.0 - P) * (1.0 - P);
        assert_share(
            marks,
            sent,
            signalled - loss,
            format_args!("CE with {mpls}"),
        );
    }
}

//! Cases of matching that other tools get wrong, or that random packets do not reach.

use ecnctl_tests::frame::{Ecn, Family, Ip, assert_frames};
use ecnctl_tests::{Hook, Verdict};

use super::{assert_outcomes, bench_with, counter, ethernet, outcomes};

ecnctl_tests::tests! {
    an_ipv6_offset_skips_the_leading_bits,
    the_terminal_bit_continues_when_set,
    rules_that_constrain_nothing_match_their_family,
    link_padding_is_not_a_transport_header,
    a_gso_packet_is_classified_and_counted_as_its_segments,
    headers_outside_the_linear_part_and_behind_tags_are_read,
}

fn an_ipv6_offset_skips_the_leading_bits() {
    let bench = bench_with("", &[]);
    let decoded = bench
        .node
        .ecnctl("rule decode --family ipv6 --nlri 0402807801 --communities 8006000000000000");
    bench.node.ecnctl(format!("rule add last-byte {decoded}"));
    let from = |source| Ip::new(Family::V6, Ecn::Ect0).between(source, "2001:db8::2");
    let passes = |source| (from(source), Some(from(source)));
    assert_outcomes(
        &bench.node,
        &[
            (from("2001:db8::1"), None),
            (from("fd00::ff01"), None),
            passes("2001:db8::3"),
            passes("100::"),
        ],
    );
}

fn the_terminal_bit_continues_when_set() {
    let bench = bench_with(
        "",
        &[
            "dport 1 then mark-ecn ce",
            "dport 2 then mark-ecn ce continue",
            "sport 9 then discard",
        ],
    );
    let packet = |sport, dport| Ip::new(Family::V4, Ecn::Ect0).udp(sport, dport);
    let marked = |sport, dport| {
        (
            packet(sport, dport),
            Some(packet(sport, dport).ecn(Ecn::Ce)),
        )
    };
    assert_outcomes(
        &bench.node,
        &[marked(9, 1), (packet(9, 2), None), marked(8, 2)],
    );
    assert_eq!(
        bench.node.ecnctl_json("rule encode dport 2 then continue")["routes"][0]["communities"],
        "8007000000000001"
    );
}

fn rules_that_constrain_nothing_match_their_family() {
    let bench = bench_with("", &["dst ::/0 then discard"]);
    let [v4, v6] = Family::ALL.map(|family| Ip::new(family, Ecn::NotEct));
    assert_outcomes(&bench.node, &[(v4.clone(), Some(v4)), (v6, None)]);
}

fn link_padding_is_not_a_transport_header() {
    let bench = bench_with("", &["dport 0 then discard"]);
    let mut frame = ethernet().ip(&Ip::new(Family::V4, Ecn::NotEct).udp(0, 0));
    let whole = frame.clone();
    frame[17] = 22;
    assert_eq!(
        outcomes(&bench.node, Hook::Ingress, &[whole, frame.clone()]),
        [None, Some(frame)]
    );
}

fn a_gso_packet_is_classified_and_counted_as_its_segments() {
    let bench = bench_with(
        "",
        &["length >1500 then discard", "length 1040 then accept"],
    );
    let frame = ethernet().ip(&Ip::new(Family::V4, Ecn::Ect0).tcp(1, 2, 0x10).sized(3040));
    assert_eq!(
        bench
            .node
            .program("eth0", Hook::Ingress)
            .gso(3, 1000)
            .run(&frame)
            .verdict,
        Verdict::Pass
    );
    assert_eq!(
        (
            counter(&bench.node, "r1", "packets"),
            counter(&bench.node, "r1", "bytes")
        ),
        (3, 3120)
    );
}

fn headers_outside_the_linear_part_and_behind_tags_are_read() {
    let bench = bench_with("", &["dport 7 then mark-ecn ce"]);
    let (near, far) = (bench.node.tap("eth0"), bench.peer.tap("eth0"));
    for header in [ethernet(), ethernet().vlan(5), ethernet().vlan(5).vlan(6)] {
        for family in Family::ALL {
            let packet = Ip::new(family, Ecn::Ect0).udp(1, 7).sized(1000);
            near.send_by_ring(&header.ip(&packet));
            assert_frames(&[far.recv()], &[header.ip(&packet.ecn(Ecn::Ce))], "by ring");
        }
    }
}

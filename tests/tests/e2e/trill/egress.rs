//! RFC 9600 3.3: decapsulation.

use Ecn::{Ce, Ect0, Ect1, NotEct};

use super::*;

ecnctl_tests::tests! {
    all_64_cases_follow_tables_2_and_3,
    all_64_cases_follow_them_with_xdp,
    no_flags_word_counts_as_not_ect,
    marking_keeps_the_rest_of_the_ip_header,
    a_mark_on_a_non_ip_payload_is_a_drop,
    a_non_ecn_egress_ignores_trill_ecn_and_drops_cce,
    unknown_critical_flags_follow_rfc_7179,
    only_the_asterisk_cells_are_logged,
    the_log_is_rate_limited_and_has_a_switch,
}

/// Table 2: TRILL-ECN, CCE, and the name of the 3-bit codepoint.
const TABLE_2: [(Ecn, bool, Ecn); 8] = [
    (NotEct, false, NotEct),
    (Ect1, false, Ect1),
    (Ect0, false, Ect0),
    (Ce, false, Ce),
    (NotEct, true, Ce),
    (Ect1, true, Ce),
    (Ect0, true, Ce),
    (Ce, true, Ce),
];

/// Table 3, with `None` for a drop. Rows (inner) and columns (outer) are in the order of `Ecn::ALL`.
#[rustfmt::skip]
const TABLE_3: [[Option<Ecn>; 4]; 4] = [
    [Some(NotEct), Some(NotEct), Some(NotEct), None    ],
    [Some(Ect0),   Some(Ect0),   Some(Ect1),   Some(Ce)],
    [Some(Ect1),   Some(Ect1),   Some(Ect1),   Some(Ce)],
    [Some(Ce),     Some(Ce),     Some(Ce),     Some(Ce)],
];

/// The inner and outer codepoints of Table 3's cells with an asterisk.
const ASTERISKS: [(Ecn, Ecn); 4] = [(NotEct, Ect0), (NotEct, Ect1), (Ect1, Ect0), (Ce, Ect1)];

fn position(ecn: Ecn) -> usize {
    Ecn::ALL.iter().position(|other| *other == ecn).unwrap()
}

fn word(field: Ecn, cce: bool) -> u32 {
    flags::ecn(field) | if cce { flags::CRITICAL_MARK } else { 0 }
}

fn for_us(rbridge: &RBridge, word: u32, packet: &Ip) -> Frame {
    rbridge.arriving(
        TO_WEST,
        Trill::unicast(WEST, HERE).flags(word),
        &inbound().vlan(1).ip(packet),
    )
}

/// Sends all 64 cases, and checks that each leaves with the codepoint that `outcome` gives for
/// the inner codepoint, the 3-bit codepoint and CCE.
fn check_64_cases(rbridge: &RBridge, outcome: impl Fn(Ecn, Ecn, bool) -> Option<Ecn>) {
    for (field, cce, outer) in TABLE_2 {
        let mut expected = Vec::new();
        for family in Family::ALL {
            for inner in Ecn::ALL {
                // The port tells the cases apart, where two leave with the same codepoint.
                let packet = Ip::new(family, inner).udp(1000 + inner as u16, 9);
                rbridge.taps[TO_WEST].send(&for_us(rbridge, word(field, cce), &packet));
                expected.extend(
                    outcome(inner, outer, cce).map(|ecn| (ACCESS, inbound().ip(&packet.ecn(ecn)))),
                );
            }
        }
        rbridge.expect(format_args!("TRILL-ECN {field:?}, CCE {cce}"), &expected);
    }
}

fn all_64_cases_follow_tables_2_and_3() {
    check_tables_2_and_3("");
}

fn all_64_cases_follow_them_with_xdp() {
    check_tables_2_and_3("xdp = true");
}

fn check_tables_2_and_3(to_west: &str) {
    let rbridge = RBridge::new(Settings {
        to_west,
        ..Settings::default()
    });
    let before = rbridge.node().stats("eth1");
    check_64_cases(&rbridge, |inner, outer, _| {
        TABLE_3[position(inner)][position(outer)]
    });

    let stats = rbridge.node().stats("eth1");
    for inner in Ecn::ALL {
        for outer in Ecn::ALL {
            let cell = format!("trill_egress.{}", 4 * position(inner) + position(outer));
            let packets = format!("{cell}.packets");
            let states = TABLE_2.iter().filter(|(.., name)| *name == outer).count() as u64;
            assert_eq!(
                stats.count(&packets) - before.count(&packets),
                2 * states,
                "{inner:?} in {outer:?}"
            );
            assert_eq!(
                stats.get(&format!("{cell}.logged")),
                ASTERISKS.contains(&(inner, outer))
            );
        }
    }
    assert_eq!(
        stats.non_zero("ingress.drops"),
        [("marked_not_capable", 10)]
    );
}

fn no_flags_word_counts_as_not_ect() {
    let rbridge = RBridge::new(Settings::default());
    for family in Family::ALL {
        for inner in Ecn::ALL {
            let packet = Ip::new(family, inner);
            let frame = rbridge.arriving(
                TO_WEST,
                Trill::unicast(WEST, HERE),
                &inbound().vlan(1).ip(&packet),
            );
            rbridge.check(
                format_args!("{family:?} {inner:?}"),
                TO_WEST,
                &frame,
                &[(ACCESS, inbound().ip(&packet))],
            );
        }
    }
}

fn marking_keeps_the_rest_of_the_ip_header() {
    let rbridge = RBridge::new(Settings::default());
    let mut packets = vec![
        Ip {
            options: vec![1; 40],
            ..packet().dscp(46)
        },
        Ip {
            fragment: 0x2010,
            ..packet().protocol(253)
        },
        Ip {
            flow_label: 0xf_ffff,
            ..Ip::new(Family::V6, Ect1).dscp(63)
        },
    ];
    // Header checksums on both sides of zero, where an incremental update has to carry.
    let near_zero =
        |packet: &Ip| matches!(packet.bytes()[10..12], [0, 0..=3] | [0xff, 0xfc..=0xff]);
    for ecn in [Ect0, Ect1] {
        let from = |host: u16| Ip {
            src: [10, 0, (host >> 8) as u8, host as u8].into(),
            ..packet().ecn(ecn).protocol(253)
        };
        packets.extend((0..=u16::MAX).map(from).filter(near_zero));
    }
    for packet in &packets {
        rbridge.taps[TO_WEST].send(&for_us(&rbridge, word(packet.ecn, true), packet));
    }
    let expected: Vec<_> = packets
        .into_iter()
        .map(|packet| (ACCESS, inbound().ip(&packet.ecn(Ce))))
        .collect();
    rbridge.expect("CCE", &expected);
}

fn a_mark_on_a_non_ip_payload_is_a_drop() {
    let rbridge = RBridge::new(Settings::default());
    for (field, cce, outer) in TABLE_2 {
        let header = Trill::unicast(WEST, HERE).flags(word(field, cce));
        let frame = rbridge.arriving(TO_WEST, header, &opaque(&inbound().vlan(1)));
        let expected = (outer != Ce).then(|| (ACCESS, opaque(&inbound())));
        rbridge.check(
            format_args!("{field:?}, CCE {cce}"),
            TO_WEST,
            &frame,
            expected.as_slice(),
        );
    }
    assert_eq!(
        rbridge.node().stats("eth1").non_zero("ingress.drops"),
        [("marked_not_capable", 5)]
    );
}

fn a_non_ecn_egress_ignores_trill_ecn_and_drops_cce() {
    let rbridge = RBridge::new(Settings {
        trill: "ecn-egress = false",
        ..Settings::default()
    });
    check_64_cases(&rbridge, |inner, _, cce| (!cce).then_some(inner));
    assert_eq!(
        rbridge.node().stats("eth1").non_zero("ingress.drops"),
        [("trill_non_ecn_egress", 32)]
    );
}

fn unknown_critical_flags_follow_rfc_7179() {
    let rbridge = RBridge::new(Settings::default());
    let hop_by_hop = ECT0 | flags::CRHBH | flags::bit(3);
    let end_to_end = ECT0 | flags::CRITE | flags::bit(21);
    let inner = inbound().vlan(1).ip(&packet());
    let through = |word| Trill::unicast(WEST, EAST).flags(word);
    let flooded = |word| Trill::multicast(WEST, WEST).flags(word);
    rbridge.check_dropped(
        TO_WEST,
        &[
            (
                "trill_critical_hop_by_hop",
                for_us(&rbridge, hop_by_hop, &packet()),
            ),
            (
                "trill_critical_hop_by_hop",
                rbridge.arriving(TO_WEST, through(hop_by_hop), &inner),
            ),
            (
                "trill_critical_hop_by_hop",
                rbridge.arriving(TO_WEST, flooded(hop_by_hop), &inner),
            ),
            (
                "trill_critical_ingress_to_egress",
                for_us(&rbridge, end_to_end, &packet()),
            ),
            (
                "trill_critical_ingress_to_egress",
                for_us(&rbridge, end_to_end | flags::CCE, &packet()),
            ),
            (
                "trill_critical_ingress_to_egress",
                for_us(&rbridge, ECT0 | flags::CRITE, &packet()),
            ),
        ],
    );
    for (case, header) in [
        ("transit", through(end_to_end)),
        ("tree, with no local copy", flooded(end_to_end)),
    ] {
        let expected = rbridge.leaving(TO_EAST, header.hops(62), &inner);
        rbridge.check(
            case,
            TO_WEST,
            &rbridge.arriving(TO_WEST, header, &inner),
            &[expected],
        );
    }

    let non_critical = ECT0 | flags::bit(9) | flags::bit(18) | flags::bit(31);
    rbridge.check(
        "non-critical",
        TO_WEST,
        &for_us(&rbridge, non_critical, &packet()),
        &[(ACCESS, inbound().ip(&packet()))],
    );
    let marked = (ACCESS, inbound().ip(&packet().ecn(Ce)));
    rbridge.check(
        "CCE without CRItE",
        TO_WEST,
        &for_us(&rbridge, ECT0 | flags::CCE, &packet()),
        &[marked],
    );
    assert_eq!(
        rbridge
            .node()
            .stats("eth1")
            .count("operations.trill_cce_without_crite"),
        1
    );
}

fn only_the_asterisk_cells_are_logged() {
    let rbridge = RBridge::new(Settings::default());
    let source = |family: Family, inner, outer| {
        family.host(100 + (4 * position(inner) + position(outer)) as u8)
    };
    let mut expected = Vec::new();
    for family in Family::ALL {
        for inner in Ecn::ALL {
            for outer in Ecn::ALL {
                let packet = Ip {
                    src: source(family, inner, outer),
                    ..Ip::new(family, inner)
                };
                rbridge.taps[TO_WEST].send(&for_us(&rbridge, flags::ecn(outer), &packet));
                expected.extend(ASTERISKS.contains(&(inner, outer)).then_some(packet));
            }
        }
    }
    rbridge.output();
    let log = rbridge.node().ecnctl("log");
    assert_eq!(log.lines().count(), expected.len(), "{log}");
    for (line, packet) in log.lines().zip(expected) {
        for part in [
            packet.src.to_string(),
            packet.dst.to_string(),
            format!("{WEST:#06x}"),
            format!("{HERE:#06x}"),
        ] {
            assert!(line.contains(&part), "no {part} in {line}");
        }
    }
    assert_eq!(rbridge.node().ecnctl("log"), "", "an event is printed once");
}

fn the_log_is_rate_limited_and_has_a_switch() {
    const FLOOD: u64 = 300;
    let rbridge = RBridge::new(Settings {
        trill: "[log]\nenabled = false",
        ..Settings::default()
    });
    let flood = || {
        let started = std::time::Instant::now();
        for _ in 0..FLOOD {
            rbridge.taps[TO_WEST].send(&for_us(&rbridge, ECT0, &packet().ecn(NotEct)));
        }
        assert_eq!(rbridge.output()[ACCESS].len() as u64, FLOOD);
        (
            started.elapsed().as_secs(),
            rbridge.node().ecnctl("log").lines().count() as u64,
        )
    };
    assert_eq!(flood().1, 0);
    rbridge.configure(Settings {
        trill: "[log]\nrate = 1",
        ..Settings::default()
    });
    let (seconds, logged) = flood();
    // The manual allows a burst of 32 before the rate applies.
    assert!((1..=33 + seconds).contains(&logged), "{logged} events");

    let stats = rbridge.node().stats("eth1");
    assert_eq!(stats.count("trill_egress.1.packets"), 2 * FLOOD);
    assert_eq!(stats.count("operations.log_suppressed"), FLOOD - logged);
}

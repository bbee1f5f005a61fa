//! RFC 9600 3.2 and Appendix A, with the AQM's probability pinned.

use ecnctl_tests::topology::{Campus, CampusSettings, Line};

use super::*;
use crate::queue::{assert_share, pinned, send_many};

ecnctl_tests::tests! {
    cce_is_set_with_crite_whatever_trill_ecn_says,
    without_a_flags_word_the_frame_is_dropped_or_given_one,
    the_ingress_marks_at_its_own_output_port,
    a_plain_bridge_marks_trill_without_a_role,
    appendix_a_holds_behind_both_kinds_of_egress,
}

fn cce_is_set_with_crite_whatever_trill_ecn_says() {
    let rbridge = RBridge::knowing_no_one(Settings {
        to_east: &pinned(1.0, 1),
        ..Settings::default()
    });
    let label = inbound()
        .tag(ethertype::FINE_GRAINED_LABEL, 1)
        .tag(ethertype::FINE_GRAINED_LABEL, 2);
    let inners = [
        inbound().vlan(1).ip(&packet()),
        opaque(&inbound().vlan(1)),
        label.ip(&packet()),
    ];
    for ecn in Ecn::ALL {
        for other in [0, flags::CRITICAL_MARK, flags::bit(9) | flags::bit(31)] {
            let header = Trill::unicast(WEST, EAST).flags(flags::ecn(ecn) | other);
            let marked = header
                .hops(62)
                .flags(flags::ecn(ecn) | other | flags::CRITICAL_MARK);
            inners.iter().for_each(|inner| {
                rbridge.taps[TO_WEST].send(&rbridge.arriving(TO_WEST, header, inner))
            });
            let expected = inners
                .each_ref()
                .map(|inner| rbridge.leaving(TO_EAST, marked, inner));
            rbridge.expect(format_args!("{ecn:?} with {other:#x}"), &expected);
        }
    }
    // Bit 13 alone picks the queue: ECT(1) and NCCE are L4S, though the inner packet is ECT(0).
    let stats = rbridge.node().stats("eth2");
    assert_eq!(
        ["classic", "l4s"].map(|queue| stats.count(&format!("queue.{queue}.marked_critical"))),
        [18, 18]
    );
}

fn without_a_flags_word_the_frame_is_dropped_or_given_one() {
    let rbridge = RBridge::knowing_no_one(Settings {
        to_east: &pinned(1.0, 1),
        ..Settings::default()
    });
    let (header, inner) = (Trill::unicast(WEST, EAST), inbound().vlan(1).ip(&packet()));
    let frame = rbridge.arriving(TO_WEST, header, &inner);
    rbridge.check("by default", TO_WEST, &frame, &[]);
    assert_eq!(
        rbridge
            .node()
            .stats("eth2")
            .count("queue.classic.dropped_non_ecn"),
        1
    );

    // TRILL-ECN is Not-ECT, though the inner packet is ECT(0).
    let marked = header.hops(62).flags(0x4000_0020);
    let insert = format!("{}\nno-flags-word = \"insert\"", pinned(1.0, 1));
    rbridge.configure(Settings {
        to_east: &insert,
        ..Settings::default()
    });
    rbridge.check(
        "insert",
        TO_WEST,
        &frame,
        &[rbridge.leaving(TO_EAST, marked, &inner)],
    );

    rbridge.configure(Settings {
        to_east: &format!("{insert}\nvlan = 100"),
        ..Settings::default()
    });
    let expected = rbridge
        .outer_out(TO_EAST, marked)
        .vlan(100)
        .trill(&marked, &inner);
    rbridge.check(
        "insert, under an outer tag",
        TO_WEST,
        &frame,
        &[(TO_EAST, expected)],
    );
    assert_eq!(
        rbridge
            .node()
            .stats("eth2")
            .count("operations.trill_flags_word_inserted"),
        2
    );
}

fn the_ingress_marks_at_its_own_output_port() {
    let rbridge = RBridge::new(Settings::default());
    rbridge.configure(Settings {
        to_west: &pinned(1.0, 1),
        ..Settings::default()
    });
    for family in Family::ALL {
        for ecn in Ecn::ALL {
            let packet = Ip::new(family, ecn);
            let header = Trill::unicast(HERE, WEST).flags(flags::ecn(ecn) | flags::CRITICAL_MARK);
            let expected = rbridge.leaving(TO_WEST, header, &outbound().vlan(1).ip(&packet));
            rbridge.check(
                format_args!("{family:?} {ecn:?}"),
                ACCESS,
                &outbound().ip(&packet),
                &[expected],
            );
        }
    }
}

fn a_plain_bridge_marks_trill_without_a_role() {
    let Line {
        sender,
        nodes: [bridge],
        receiver,
    } = Line::new(["bridge"]);
    bridge.bridge(&["eth0", "eth1"]);
    // Slow enough that even an emulated sender builds a queue.
    bridge.ecnctl("attach eth1 --rate 2mbit --protect false");
    let (input, output) = (sender.tap("eth0"), receiver.tap("eth0"));
    let inner = inbound().vlan(1).ip(&packet().ecn(Ecn::Ect1).sized(1000));
    let frame = |word| {
        Ethernet::new(neighbor(1), neighbor(2))
            .trill(&Trill::unicast(WEST, EAST).flags(word), &inner)
    };
    let ect1 = flags::ecn(Ecn::Ect1);

    input.send(&frame(ect1));
    assert_frames(&[output.recv()], &[frame(ect1)], "on an idle link");

    (0..20).for_each(|_| input.send(&frame(ect1)));
    let arrived: Vec<Frame> = (0..20).map(|_| output.recv()).collect();
    let marks = [flags::NCCE, ect1 | flags::CRITICAL_MARK].map(frame);
    assert!(
        arrived
            .iter()
            .all(|arrived| *arrived == frame(ect1) || marks.contains(arrived))
    );
    let marked = arrived
        .iter()
        .filter(|arrived| marks.contains(arrived))
        .count();
    assert!(marked >= 10, "{marked} of a burst of 20 were marked");
}

fn appendix_a_holds_behind_both_kinds_of_egress() {
    const P: f64 = 0.3;
    const FLAGS_AT: usize = 20;
    let campus = Campus::unconfigured();
    let (input, trunk, host) = (
        campus.sender.tap("eth0"),
        campus.egress.tap("eth0"),
        campus.receiver.tap("eth0"),
    );
    for ecn_egress in [true, false] {
        let egress = format!("ecn-egress = {ecn_egress}");
        campus.configure(CampusSettings {
            bottleneck: &pinned(P, 1),
            egress: &egress,
            ..CampusSettings::default()
        });
        host.send(&opaque(&inbound()));

        for ecn in [Ecn::NotEct, Ecn::Ect0, Ecn::Ect1] {
            let case = |what| format!("{ecn:?}, {egress}: {what}");
            let frame = outbound().ip(&packet().ecn(ecn));
            let sent = send_many(&input, &frame);
            let is_ours = |frame: &Frame| frame.ends_with(&packet().payload);
            let on_trunk = trunk.drain().into_iter().filter(is_ours);
            let words: Vec<u32> = on_trunk
                .map(|frame| u32::from_be_bytes(frame[FLAGS_AT..][..4].try_into().unwrap()))
                .collect();
            assert_eq!(words.len(), sent, "{}", case("the transit drops nothing"));

            let with = |word| words.iter().filter(|seen| **seen == word).count();
            let (cce, ncce) = (
                with(flags::ecn(ecn) | flags::CRITICAL_MARK),
                with(flags::NCCE),
            );
            assert_eq!(cce + ncce + with(flags::ecn(ecn)), sent);
            assert_share(cce, sent, P * P, case("CCE"));
            assert_share(
                ncce,
                sent,
                if ecn == Ecn::Ect1 { P - P * P } else { 0.0 },
                case("NCCE"),
            );

            // The egress is not random: it must account for each of those marks.
            let delivered: Vec<Frame> = host.drain().into_iter().filter(is_ours).collect();
            let ce = delivered
                .iter()
                .filter(|frame| Ecn::of_packet(&frame[14..]) == Ecn::Ce)
                .count();
            let expected = if ecn_egress && ecn != Ecn::NotEct {
                (cce + ncce, 0)
            } else {
                (0, cce)
            };
            assert_eq!(
                (ce, sent - delivered.len()),
                expected,
                "{}",
                case("CE and drops")
            );
        }
    }
}

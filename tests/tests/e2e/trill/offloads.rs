//! The kernel's many ways of holding a packet.

use ecnctl_tests::{Hook, Verdict};

use super::*;

ecnctl_tests::tests! {
    frames_outside_the_linear_part_and_jumbo_frames,
    every_rewrite_keeps_the_running_checksum: [ChecksumComplete],
}

/// A frame for each of the three roles: its port, the frame, and what must leave.
fn roles(rbridge: &RBridge, packet: &Ip) -> [(usize, Frame, (usize, Frame)); 3] {
    let (word, inner) = (flags::ecn(packet.ecn), inbound().vlan(1).ip(packet));
    let (entering, through) = (
        Trill::unicast(HERE, WEST).flags(word),
        Trill::unicast(WEST, EAST).flags(word),
    );
    let marked = Trill::unicast(WEST, HERE).flags(word | flags::CRITICAL_MARK);
    [
        (
            ACCESS,
            outbound().ip(packet),
            rbridge.leaving(TO_WEST, entering, &outbound().vlan(1).ip(packet)),
        ),
        (
            TO_WEST,
            rbridge.arriving(TO_WEST, through, &inner),
            rbridge.leaving(TO_EAST, through.hops(62), &inner),
        ),
        (
            TO_WEST,
            rbridge.arriving(TO_WEST, marked, &inner),
            (ACCESS, inbound().ip(&packet.clone().ecn(Ecn::Ce))),
        ),
    ]
}

fn frames_outside_the_linear_part_and_jumbo_frames() {
    let rbridge = RBridge::unconfigured();
    for (dev, mtu) in [("eth0", 9000), ("eth1", 9028), ("eth2", 9028)] {
        rbridge.bench.set_mtu(dev, mtu);
    }
    rbridge.configure(Settings::default());
    rbridge.introduce(&outbound(), 1);
    for family in Family::ALL {
        for size in [48, 1500, 9000] {
            let mut expected = Vec::new();
            for (port, frame, outcome) in roles(&rbridge, &Ip::new(family, Ecn::Ect1).sized(size)) {
                rbridge.taps[port].send(&frame);
                rbridge.taps[port].send_by_ring(&frame);
                expected.extend([outcome.clone(), outcome]);
            }
            rbridge.expect(format_args!("{size} bytes of {family:?}"), &expected);
        }
    }
}

/// Inserting a flags word is not here: it has the kernel discard the sum, which test-run checks regardless.
fn every_rewrite_keeps_the_running_checksum() {
    let marks = "queue = \"virtual\"\nprobability = 1.0\ncoupling-factor = 1";
    let rbridge = RBridge::new(Settings {
        to_east: marks,
        ..Settings::default()
    });
    let run = |port: usize, hook, frame: &[u8]| {
        rbridge
            .node()
            .program(&format!("eth{port}"), hook)
            .checksum_complete()
            .run(frame)
    };
    for family in Family::ALL {
        let packet = Ip::new(family, Ecn::Ect0);
        for (port, frame, (_, expected)) in roles(&rbridge, &packet) {
            let run = run(port, Hook::Ingress, &frame);
            assert_eq!(run.verdict, Verdict::Redirect);
            assert_frames(
                &[run.frame],
                &[expected],
                format_args!("{family:?} into eth{port}"),
            );
        }

        let (header, inner) = (Trill::unicast(WEST, EAST), inbound().vlan(1).ip(&packet));
        let trill = |header| rbridge.leaving(TO_EAST, header, &inner).1;
        let marked = [
            (
                trill(header.flags(ECT0)),
                trill(header.flags(ECT0 | flags::CRITICAL_MARK)),
            ),
            (
                inbound().ip(&packet),
                inbound().ip(&packet.clone().ecn(Ecn::Ce)),
            ),
        ];
        for (frame, expected) in marked {
            assert_frames(
                &[run(TO_EAST, Hook::Egress, &frame).frame],
                &[expected],
                format_args!("marking {family:?}"),
            );
        }
    }
}

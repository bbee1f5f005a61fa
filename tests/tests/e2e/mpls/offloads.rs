//! Packets as drivers hand them over: with a sum of their bytes, or in pieces.

use ecnctl_tests::{Hook, Verdict};

use super::*;

ecnctl_tests::tests! {
    a_receive_checksum_stays_right: [ChecksumComplete],
    headers_outside_the_linear_part_are_read,
}

/// A switch, with frames for each of its operations and what they become.
fn every_operation() -> (Lsr, Vec<(Frame, Frame)>) {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [
            {{ label = 100, swap = 200, {TO_EAST} }},
            {{ label = 101, swap = 200, push = [300], {TO_EAST} }},
            {{ label = 102, pop = "label" }},
            {{ label = 103, pop = "label", {TO_EAST} }},
            {{ label = 104, pop = "ip", {TO_EAST} }},
            {{ label = 105, pop = "ethernet", dev = "eth1" }},
        ]"#
    ));
    let mut cases = Vec::new();
    for family in Family::ALL {
        let packet = Ip::new(family, Ect0).sized(301);
        let (payload, customer) = (packet.bytes(), Ethernet::new(EAST, WEST).ip(&packet));
        let marked = |number| label(number, CM, 64);
        let unmarked = |number| label(number, NOT_CM, 64);
        let arriving = |stack: &[Label]| lsr.arriving.mpls(stack, &payload);
        let leaving = |numbers: &[u32]| {
            let stack: Vec<Label> = numbers.iter().map(|n| label(*n, CM, 63)).collect();
            lsr.leaving.mpls(&stack, &payload)
        };
        let popped = lsr.leaving.ip(&packet.ecn(Ce).ttl(63));
        let wire = [&[0; 4], &customer[..]].concat();
        cases.extend([
            (arriving(&[marked(100)]), leaving(&[200])),
            (arriving(&[marked(101)]), leaving(&[300, 200])),
            (arriving(&[marked(102), unmarked(100)]), leaving(&[200])),
            (arriving(&[marked(103), unmarked(400)]), leaving(&[400])),
            (arriving(&[marked(104)]), popped.clone()),
            (arriving(&[marked(102), unmarked(104)]), popped),
            (lsr.arriving.mpls(&[unmarked(105)], &wire), customer),
        ]);
    }
    (lsr, cases)
}

fn a_receive_checksum_stays_right() {
    let (lsr, cases) = every_operation();
    let program = lsr.node().program("eth0", Hook::Ingress);
    let program = program.checksum_complete();
    for (index, (frame, expected)) in cases.into_iter().enumerate() {
        let run = program.run(&frame);
        assert_eq!(run.verdict, Verdict::Redirect, "case {index}");
        assert_frames(&[run.frame], &[expected], index);
    }
}

fn headers_outside_the_linear_part_are_read() {
    let (lsr, cases) = every_operation();
    for (index, (frame, expected)) in cases.into_iter().enumerate() {
        lsr.west.send_by_ring(&frame);
        assert_frames(next_frame(&lsr.east).as_slice(), &[expected], index);
    }
}

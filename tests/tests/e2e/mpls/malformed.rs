//! Frames and files that are wrong.

use ecnctl_tests::{Hook, Verdict};

use super::*;

ecnctl_tests::tests! {
    a_broken_stack_is_dropped_and_counted,
    a_broken_stack_in_transit_is_counted_and_left_alone,
    no_truncation_is_forwarded_or_misread,
    bad_configurations_are_refused_with_their_line,
}

fn switching() -> String {
    format!(
        r#"{PAIR}
        labels = [
            {{ label = 100, swap = 200, {TO_EAST} }},
            {{ label = 101, pop = "ip", {TO_EAST} }},
            {{ label = 102, pop = "label" }},
            {{ label = 103, pop = "ethernet", dev = "eth1" }},
        ]"#
    )
}

fn bottomless(header: &Ethernet, top: u32, depth: usize, rest: &[u8]) -> Frame {
    let stack = label(top, NOT_CM, 64).bytes(false).repeat(depth);
    header.payload(ethertype::MPLS, &[&stack, rest].concat())
}

fn a_broken_stack_is_dropped_and_counted() {
    let lsr = Lsr::new(&switching());
    let header = &lsr.arriving;
    let under = |tops: &[u32], payload: &[u8]| {
        let stack: Vec<Label> = tops.iter().map(|top| label(*top, NOT_CM, 64)).collect();
        header.mpls(&stack, payload)
    };
    let ip = packet().bytes();
    let frames = [
        bottomless(header, 100, 1, &[]),
        bottomless(header, 101, 3, &[0, 6, 0x41]),
        bottomless(header, 102, 40, &[]),
        // What follows is not what the label's entry says.
        under(&[101], &[0x55; 40]),
        under(&[101, 100], &ip),
        under(&[102], &ip),
        under(&[103], &[0x10; 40]),
        // The payload is cut short.
        under(&[101], &[]),
        under(&[101], &ip[..19]),
        under(&[101], &Ip::new(Family::V6, Ect0).bytes()[..39]),
        under(&[103], &[0; 17]),
        under(&[101], &[0x44; 40]),
    ];
    frames.iter().for_each(|frame| lsr.west.send(frame));
    let drops = [
        ("bad_ip_header", 1),
        ("mpls_no_bottom", 2),
        ("mpls_payload", 4),
        ("mpls_too_deep", 1),
        ("truncated", 4),
    ];
    lsr.assert_drops("eth0", "ingress", &drops);
}

/// The queue marks all that it can, and must find nothing to mark.
fn a_broken_stack_in_transit_is_counted_and_left_alone() {
    let lsr = Lsr::unconfigured();
    lsr.node().bridge(&["eth0", "eth1"]);
    let header = Ethernet::new(EAST, WEST);
    let frames = [
        header.payload(ethertype::MPLS, &[0, 6, 0x45]),
        bottomless(&header, 100, 2, &[]),
        bottomless(&header, 100, 40, &[]),
    ];
    lsr.configure(NO_QUEUE, PAIR);
    for frame in &frames {
        lsr.check("idle", frame, frame.clone());
    }
    lsr.configure(&congested(), PAIR);
    frames.iter().for_each(|frame| lsr.west.send(frame));
    let marked = [label(100, CM, 64)];
    let sound = header.mpls(&[label(100, NOT_CM, 64)], &[]);
    lsr.check("congested", &sound, header.mpls(&marked, &[]));
    let stats = lsr.node().stats("eth0");
    assert_eq!(stats.count("ingress.codepoints.malformed"), 6);
    assert_eq!(stats.count("ingress.codepoints.mpls.2"), 1);
}

fn no_truncation_is_forwarded_or_misread() {
    let lsr = Lsr::new(&switching());
    let program = lsr.node().program("eth0", Hook::Ingress);
    for (family, header_len) in [(Family::V4, 20), (Family::V6, 40)] {
        let packet = Ip::new(family, Ect0);
        let stack = [102, 7, 999, 101].map(|number| label(number, CM, 64));
        let whole = lsr.arriving.mpls(&stack, &packet.bytes());
        let popped = lsr.leaving.ip(&packet.ecn(Ce).ttl(63));
        let cuts = 14..=whole.len();
        let runs = program.run_all(cuts.clone().map(|length| &whole[..length]));
        for (length, run) in cuts.zip(runs) {
            if length < 18 {
                assert_eq!(
                    (run.verdict, &run.frame[..]),
                    (Verdict::Pass, &whole[..length])
                );
            } else if length < 30 + header_len {
                assert_eq!(run.verdict, Verdict::Drop, "{length} bytes");
            } else {
                assert_eq!(run.verdict, Verdict::Redirect, "{length} bytes");
                assert_frames(&[run.frame], &[popped[..length - 16].to_vec()], length);
            }
        }
    }
}

fn bad_configurations_are_refused_with_their_line() {
    let Bench { node, peer: _peer } = Bench::new(2);
    let one_bit = "scheme = \"one-bit\"";
    let cases = [
        (
            "classes = [{ unmarked = 2, marked = 3 },",
            "{ unmarked = 3, marked = 4 }]".to_owned(),
            "overlaps",
        ),
        (
            one_bit,
            "classes = [{ unmarked = 1, marked = 2 }]".to_owned(),
            "differ in one bit",
        ),
        (
            PAIR,
            r#"labels = [{ label = 7, pop = "ip" }]"#.to_owned(),
            "reserved",
        ),
        (
            PAIR,
            format!("labels = [{{ label = 100, swap = 3, {TO_EAST} }}]"),
            "reserved",
        ),
        (PAIR, push_east("labels = [13]"), "reserved"),
        (
            PAIR,
            push_east("labels = [21, 22, 23, 24, 25, 26, 27], entropy = true"),
            "limit of 8",
        ),
        // The egress would take the bit for a mark.
        (
            one_bit,
            format!("labels = [{{ label = 100, swap = 0, ecn = false, {TO_EAST} }}]"),
            "explicit null",
        ),
        (
            one_bit,
            push_east("labels = [2], ecn = false"),
            "explicit null",
        ),
    ];
    for (fourth, fifth, cause) in cases {
        let config = format!("[interfaces.eth0]\n[interfaces.eth1]\n[mpls]\n{fourth}\n{fifth}\n");
        let output = node.try_apply(&config);
        assert_eq!(output.code, Some(2), "{fifth}");
        let message = output.stderr;
        assert!(
            message.contains(cause) && message.contains("ecnctl.toml:5"),
            "{message}"
        );
    }
    assert_eq!(node.bpf_filters("eth0", Hook::Ingress), []);
}

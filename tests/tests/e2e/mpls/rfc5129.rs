//! RFC 5129 section 4, on ecnctl's data plane.

use super::*;

ecnctl_tests::tests! {
    a_push_on_ip_marks_every_label_for_ce_alone,
    a_push_on_labels_copies_the_class,
    congestion_sets_cm_in_the_top_label,
    an_inner_pop_passes_the_mark_down,
    the_last_pop_follows_section_4_6,
    a_mark_passes_through_a_plain_label_that_goes_too,
    the_two_anomalies_are_logged,
    other_classes_are_never_rewritten,
    an_l4s_pair_is_chosen_by_ect1_and_waits_in_the_l4s_queue,
}

fn a_push_on_ip_marks_every_label_for_ce_alone() {
    let lsr = Lsr::new(&format!("{PAIR}\n{}", push_east("labels = [100, 200]")));
    for family in Family::ALL {
        for (ecn, class) in [(NotEct, NOT_CM), (Ect0, NOT_CM), (Ect1, NOT_CM), (Ce, CM)] {
            let packet = Ip::new(family, ecn).dscp(10);
            let stack = [label(100, class, 63), label(200, class, 63)];
            let expected = lsr.leaving.mpls(&stack, &packet.clone().ttl(63).bytes());
            lsr.check(format_args!("{ecn:?}"), &lsr.arriving.ip(&packet), expected);
        }
    }
    let rows = [("not-ect", 2), ("ect0", 2), ("ect1", 2), ("ce", 2)];
    assert_counted(&lsr.node().stats("eth1"), "push", &rows);
}

fn a_push_on_labels_copies_the_class() {
    let lsr = Lsr::new(&format!(
        "{PAIR}\nlabels = [{{ label = 100, swap = 200, push = [300, 400], {TO_EAST} }}]"
    ));
    for family in Family::ALL {
        for class in [NOT_CM, CM] {
            let inner = label(500, PLAIN, 9);
            let [a, b, c] = [300, 400, 200].map(|number| label(number, class, 63));
            lsr.check_stacks(
                &Ip::new(family, Ect0).bytes(),
                &[label(100, class, 64), inner],
                Some(&[a, b, c, inner]),
            );
        }
    }
}

/// The core does not look at the payload, and a second mark changes nothing.
fn congestion_sets_cm_in_the_top_label() {
    let lsr = Lsr::unconfigured();
    let swap = format!("labels = [{{ label = 100, swap = 200, {TO_EAST} }}]");
    lsr.configure(&congested(), &format!("{PAIR}\n{swap}"));
    let inner = label(500, NOT_CM, 9);
    for family in Family::ALL {
        for ecn in Ecn::ALL {
            let payload = Ip::new(family, ecn).bytes();
            lsr.check_stacks(&payload, &[label(100, PLAIN, 64), inner], None);
            for class in [NOT_CM, CM] {
                let marked = [label(200, CM, 63), inner];
                lsr.check_stacks(&payload, &[label(100, class, 64), inner], Some(&marked));
            }
        }
    }
    lsr.assert_quiet();
    let stats = lsr.node().stats("eth1");
    assert_eq!(stats.count("queue.classic.marked"), 16);
    assert_eq!(stats.count("queue.classic.dropped_ecn"), 0);
}

/// Section 4.5, as the penultimate hop and with a second look-up.
fn an_inner_pop_passes_the_mark_down() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [
            {{ label = 100, pop = "label", {TO_EAST} }},
            {{ label = 101, pop = "label" }},
            {{ label = 200, swap = 201, {TO_EAST} }},
        ]"#
    ));
    let table = [
        (NOT_CM, NOT_CM, Some(NOT_CM)),
        (NOT_CM, CM, Some(CM)),
        (CM, NOT_CM, Some(CM)),
        (CM, CM, Some(CM)),
        // The RFC has no rule for a label that cannot hold the mark. Losing it would be worse.
        (CM, PLAIN, None),
        (NOT_CM, PLAIN, Some(PLAIN)),
    ];
    for family in Family::ALL {
        for (top, exposed) in [(100, 200), (101, 201)] {
            for (outer, inner, outgoing) in table {
                let leaving = outgoing.map(|class| [label(exposed, class, 39)]);
                lsr.check_stacks(
                    &Ip::new(family, Ect0).bytes(),
                    &[label(top, outer, 40), label(200, inner, 64)],
                    leaving.as_ref().map(|stack| &stack[..]),
                );
            }
        }
    }
    lsr.assert_drops("eth0", "ingress", &[("marked_not_capable", 4)]);
    let cells = [
        "not-cm/label-not-cm",
        "not-cm/label-cm",
        "not-cm/label-without-ecn",
        "cm/label-not-cm",
        "cm/label-cm",
        "cm/label-without-ecn",
    ];
    assert_counted(
        &lsr.node().stats("eth0"),
        "pop",
        &cells.map(|cell| (cell, 4)),
    );
}

/// The outer class, the packet's codepoint, and the one that leaves.
pub const SECTION_4_6: [(u8, Ecn, Option<Ecn>); 8] = [
    (NOT_CM, NotEct, Some(NotEct)),
    (NOT_CM, Ect0, Some(Ect0)),
    (NOT_CM, Ect1, Some(Ect1)),
    (NOT_CM, Ce, Some(Ce)),
    (CM, NotEct, None),
    (CM, Ect0, Some(Ce)),
    (CM, Ect1, Some(Ce)),
    (CM, Ce, Some(Ce)),
];

pub const SECTION_4_6_CELLS: [&str; 8] = [
    "not-cm/not-ect",
    "not-cm/ect0",
    "not-cm/ect1",
    "not-cm/ce",
    "cm/not-ect",
    "cm/ect0",
    "cm/ect1",
    "cm/ce",
];

/// At the egress, and at a penultimate hop.
fn the_last_pop_follows_section_4_6() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [{{ label = 100, pop = "ip" }}, {{ label = 101, pop = "ip", {TO_EAST} }}]"#
    ));
    for family in Family::ALL {
        for top in [100, 101] {
            for (class, inner, outgoing) in SECTION_4_6 {
                let packet = Ip {
                    flow_label: 0xf_edcb,
                    options: vec![1, 1, 1, 0],
                    ..Ip::new(family, inner).dscp(45)
                };
                lsr.check(
                    format_args!("label {top}, class {class} over {inner:?}"),
                    &lsr.arriving.mpls(&[label(top, class, 40)], &packet.bytes()),
                    outgoing.map(|ecn| lsr.leaving.ip(&packet.ecn(ecn).ttl(39))),
                );
            }
        }
    }
    lsr.assert_drops("eth0", "ingress", &[("marked_not_capable", 4)]);
    let cells = SECTION_4_6_CELLS.map(|cell| (cell, 4));
    assert_counted(&lsr.node().stats("eth0"), "pop", &cells);
}

fn a_mark_passes_through_a_plain_label_that_goes_too() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [{{ label = 100, pop = "label" }}, {{ label = 200, pop = "ip" }}]"#
    ));
    for (class, inner, outgoing) in SECTION_4_6 {
        let stack = [label(100, class, 64), label(200, PLAIN, 64)];
        lsr.check(
            format_args!("class {class} over {inner:?}"),
            &lsr.arriving.mpls(&stack, &packet().ecn(inner).bytes()),
            outgoing.map(|ecn| lsr.leaving.ip(&packet().ecn(ecn).ttl(63))),
        );
    }
}

fn the_two_anomalies_are_logged() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [{{ label = 100, pop = "ip" }}, {{ label = 101, pop = "label", {TO_EAST} }}]"#
    ));
    for family in Family::ALL {
        for (class, inner, outgoing) in SECTION_4_6 {
            let packet = Ip::new(family, inner);
            lsr.check(
                "over IP",
                &lsr.arriving.mpls(&[label(100, class, 64)], &packet.bytes()),
                outgoing.map(|ecn| lsr.leaving.ip(&packet.ecn(ecn).ttl(63))),
            );
        }
    }
    for outer in [NOT_CM, CM] {
        for inner in [NOT_CM, CM] {
            let stack = [label(101, outer, 64), label(777, inner, 64)];
            let leaving = [label(777, outer.max(inner), 63)];
            lsr.check_stacks(&packet().bytes(), &stack, Some(&leaving));
        }
    }
    let log = lsr.node().ecnctl("log");
    let expected = [
        ["mpls-inner-ce", "label 100", "192.0.2.1 > 192.0.2.2"],
        ["mpls-inner-ce", "label 100", "2001:db8::1 > 2001:db8::2"],
        ["mpls-inner-label-marked", "label 101", "label 777"],
    ];
    assert_eq!(log.lines().count(), expected.len(), "{log}");
    for (line, parts) in log.lines().zip(expected) {
        assert!(parts.iter().all(|part| line.contains(part)), "{line}");
    }
}

fn other_classes_are_never_rewritten() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        {}
        labels = [
            {{ label = 100, swap = 200, {TO_EAST} }},
            {{ label = 101, pop = "label", {TO_EAST} }},
            {{ label = 102, pop = "ip", {TO_EAST} }},
        ]"#,
        push_east(&format!("labels = [300], class = {PLAIN}"))
    ));
    let payload = packet().bytes();
    for class in [0, 1, 4, 5, 6, 7] {
        let swapped = [label(200, class, 63)];
        lsr.check_stacks(&payload, &[label(100, class, 64)], Some(&swapped));
        for inner in 0..8 {
            let stack = [label(101, class, 64), label(200, inner, 64)];
            lsr.check_stacks(&payload, &stack, Some(&[label(200, inner, 63)]));
        }
    }
    for ecn in Ecn::ALL {
        let (sent, routed) = (packet().ecn(ecn), packet().ecn(ecn).ttl(63));
        let pushed = lsr.leaving.mpls(&[label(300, PLAIN, 63)], &routed.bytes());
        lsr.check("push", &lsr.arriving.ip(&sent), pushed);
        let elsewhere = sent.between("192.0.2.1", "192.0.2.3");
        let popped = lsr.leaving.ip(&elsewhere.clone().ttl(63));
        let frame = lsr.arriving.mpls(&[label(102, 7, 64)], &elsewhere.bytes());
        lsr.check("pop", &frame, popped);
    }
    assert_counted(&lsr.node().stats("eth0"), "pop", &[]);
    assert_counted(&lsr.node().stats("eth1"), "push", &[]);
}

fn an_l4s_pair_is_chosen_by_ect1_and_waits_in_the_l4s_queue() {
    let lsr = Lsr::unconfigured();
    let mpls = format!(
        "classes = [{{ unmarked = 4, marked = 5, l4s = true }}, {{ unmarked = 2, marked = 3 }}]\n{}",
        push_east("labels = [100]")
    );
    for (probability, classes) in [(0.0, [2, 2, 4, 5]), (1.0, [3, 3, 5, 5])] {
        lsr.configure(&pinned(probability, 1), &mpls);
        lsr.check_pushed_classes(format_args!("at {probability}"), classes);
    }
    let stats = lsr.node().stats("eth1");
    let counters = ["l4s.forwarded", "l4s.marked", "classic.marked"];
    assert_eq!(
        counters.map(|counter| stats.count(&format!("queue.{counter}"))),
        [8, 4, 4]
    );
}

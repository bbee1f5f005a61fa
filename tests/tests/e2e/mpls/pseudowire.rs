//! Ethernet over MPLS (RFC 4448), in which only an ethertype says what is IP.

use ecnctl_tests::topology::Line;

use super::*;
use crate::queue::assert_ce_reaches_tcp;

ecnctl_tests::tests! {
    frames_cross_both_ways_byte_for_byte,
    a_mark_is_folded_into_ip_and_is_a_drop_over_all_else,
    the_push_reads_ip_only_where_asked: [NativeSpeed],
    the_one_bit_is_a_mark_only_where_the_push_read_ip: [NativeSpeed],
    the_companion_leaves_a_customers_labels_alone,
    hosts_talk_across_a_pseudowire,
}

/// `eth0` is the customer's circuit, and `eth1` the core.
fn edge(control_word: bool) -> String {
    format!(
        r#"{PAIR}
        push = [{{ from = "eth0", {TO_EAST}, labels = [100, 200], control-word = {control_word} }}]
        labels = [
            {{ label = 300, pop = "label" }},
            {{ label = 400, pop = "ethernet", dev = "eth0", control-word = {control_word} }},
        ]"#
    )
}

fn customer_frames() -> Vec<Frame> {
    let from = |first: [u8; 2]| Ethernet::new(Mac([first[0], first[1], 0, 0, 0, 7]), WEST);
    // Read as IP, these addresses would be ECT(0) in IPv4 and in IPv6.
    let [like_v4, like_v6, plain] = [[0x45, 0x02], [0x60, 0x20], [0x02, 0]].map(from);
    let ce = packet().ecn(Ce);
    vec![
        like_v4.ip(&ce),
        like_v6.ip(&Ip::new(Family::V6, Ect1)),
        Ethernet::new(Mac::BROADCAST, WEST).payload(ethertype::ARP, &[1; 28]),
        plain.vlan(0xb005).ip(&ce),
        plain.vlan(0).ip(&ce),
        plain.tag(ethertype::SERVICE_VLAN, 7).vlan(8).ip(&ce),
        plain.vlan(7).vlan(8).vlan(9).ip(&ce),
        plain.mpls(&[label(400, 0, 64)], &ce.bytes()),
        plain.payload(ethertype::EXPERIMENTAL, &[]),
        plain.payload(ethertype::EXPERIMENTAL, &[9; 5]),
        plain.vlan(5).payload(ethertype::EXPERIMENTAL, &[9; 2]),
        plain.payload(ethertype::IPV6, &[0x60; 21]),
        // IEEE 802.3, with a length in place of the type.
        plain.payload(7, &[0x42, 0x42, 3, 0, 0, 0, 0]),
        plain.ip(&packet().sized(1500)),
        plain.vlan(5).ip(&packet().sized(1500)),
    ]
}

fn from_core(lsr: &Lsr, class: u8, payload: &[u8]) -> Frame {
    let stack = [label(300, class, 64), label(400, NOT_CM, 64)];
    Ethernet::new(lsr.node().mac("eth1"), EAST).mpls(&stack, payload)
}

/// The circuit has no address of its own, so that the node stays silent there.
fn customer_edge(mpls: &str) -> Lsr {
    let lsr = Lsr::new(mpls);
    lsr.node().sysctl("net.ipv6.conf.eth0.disable_ipv6", 1);
    lsr
}

fn frames_cross_both_ways_byte_for_byte() {
    for word in [&[0; 4][..], &[]] {
        let lsr = customer_edge(&edge(!word.is_empty()));
        for (index, frame) in customer_frames().into_iter().enumerate() {
            let case = format!("frame {index}, control word {word:?}");
            let payload = [word, &frame].concat();
            let stack = [label(100, NOT_CM, 255), label(200, NOT_CM, 255)];
            lsr.check(&case, &frame, lsr.leaving.mpls(&stack, &payload));
            lsr.east.send(&from_core(&lsr, NOT_CM, &payload));
            assert_frames(next_frame(&lsr.west).as_slice(), &[frame], case);
        }
    }
}

/// The ways in which a frame can hold IP. The first two start like IP themselves.
fn framings(packet: &Ip) -> [Frame; 6] {
    let from = |first: [u8; 2]| Ethernet::new(Mac([first[0], first[1], 0, 0, 0, 7]), WEST);
    let [like_v4, like_v6, plain] = [[0x44, 0x02], [0x60, 0x20], [0x02, 0]].map(from);
    let two_tags = plain.tag(ethertype::SERVICE_VLAN, 7).vlan(8);
    [
        like_v4.ip(packet),
        like_v6.ip(packet),
        plain.vlan(5).ip(packet),
        two_tags.ip(packet),
        plain.pppoe_ip(packet),
        two_tags.pppoe_ip(packet),
    ]
}

#[track_caller]
fn check_pop(lsr: &Lsr, arriving: &[u8], expected: Frame) {
    lsr.east.send_by_ring(arriving);
    assert_frames(next_frame(&lsr.west).as_slice(), &[expected], "pop");
}

fn a_mark_is_folded_into_ip_and_is_a_drop_over_all_else() {
    let lsr = customer_edge(&edge(true));
    let from_core = |class, frame: &[u8]| from_core(&lsr, class, &[&[0; 4], frame].concat());
    for family in Family::ALL {
        let packet = |ecn| Ip::new(family, ecn).dscp(10);
        for (class, inner, outgoing) in [
            (CM, Ect0, Ce),
            (CM, Ect1, Ce),
            (NOT_CM, Ce, Ce),
            (NOT_CM, Ect1, Ect1),
        ] {
            let frames = framings(&packet(inner)).into_iter();
            for (frame, expected) in frames.zip(framings(&packet(outgoing))) {
                check_pop(&lsr, &from_core(class, &frame), expected);
            }
        }
    }
    let plain = Ethernet::new(WEST, EAST);
    for frame in [
        plain.ip(&packet().ecn(NotEct)),
        plain.payload(ethertype::ARP, &[1; 28]),
        plain.payload(ethertype::IPV6, &packet().bytes()),
        plain.payload(ethertype::IPV4, &packet().bytes()[..19]),
        plain.mpls(&[label(500, NOT_CM, 64)], &packet().bytes()),
    ] {
        lsr.east.send(&from_core(CM, &frame));
        check_pop(&lsr, &from_core(NOT_CM, &frame), frame);
    }
    lsr.assert_drops("eth1", "ingress", &[("marked_not_capable", 5)]);
    // The push at the far end has not looked, so CE under an unmarked label is no surprise.
    assert_eq!(lsr.node().ecnctl("log"), "");
}

fn looking_inside(mpls: &str) -> String {
    mpls.replace("control-word", "inner-ecn = true, control-word")
}

fn the_push_reads_ip_only_where_asked() {
    let l4s = "marked = 3 }, { unmarked = 4, marked = 5, l4s = true }]";
    let mpls = edge(false).replace("marked = 3 }]", l4s);
    let lsr = customer_edge(&mpls);
    for (mpls, classes) in [
        (mpls.clone(), [2; 4]),
        (looking_inside(&mpls), [2, 2, 4, 5]),
    ] {
        lsr.configure(NO_QUEUE, &mpls);
        for (ecn, class) in Ecn::ALL.into_iter().zip(classes) {
            let stack = [label(100, class, 255), label(200, class, 255)];
            for frame in framings(&Ip::new(Family::V6, ecn)) {
                lsr.check(
                    format_args!("{ecn:?}"),
                    &frame,
                    lsr.leaving.mpls(&stack, &frame),
                );
            }
        }
    }
}

/// A push that does not look sets the bit in every frame.
fn the_one_bit_is_a_mark_only_where_the_push_read_ip() {
    let mpls = format!("scheme = \"one-bit\"\n{}", edge(false));
    let lsr = customer_edge(&mpls);
    let frame = |ecn| Ethernet::new(WEST, EAST).ip(&packet().ecn(ecn));
    for (mpls, outgoing) in [(mpls.clone(), Ect0), (looking_inside(&mpls), Ce)] {
        lsr.configure(NO_QUEUE, &mpls);
        check_pop(&lsr, &from_core(&lsr, CM, &frame(Ect0)), frame(outgoing));
    }
}

/// Class 0 over IP is also what a push by the kernel looks like.
fn the_companion_leaves_a_customers_labels_alone() {
    let lsr = customer_edge(&format!("companion = true\n{}", edge(false)));
    let frame = Ethernet::new(WEST, EAST).mpls(&[label(500, 0, 64)], &packet().bytes());
    lsr.east.send(&from_core(&lsr, NOT_CM, &frame));
    assert_frames(next_frame(&lsr.west).as_slice(), &[frame], "class 0");
}

/// With ARP, neighbour discovery and GSO. The far circuit is congested, where the packets are IP again.
fn hosts_talk_across_a_pseudowire() {
    let line = Line::new(["west", "east"]).on_one_subnet();
    let [west, east] = &line.nodes;
    for (node, circuit, core, via) in [
        (west, "eth0", "eth1", east.mac("eth0")),
        (east, "eth1", "eth0", west.mac("eth1")),
    ] {
        let queue = if circuit == "eth1" {
            pinned(0.15, 1)
        } else {
            NO_QUEUE.to_owned()
        };
        node.apply(&format!(
            r#"[interfaces.{core}]
            {NO_QUEUE}
            [interfaces.{circuit}]
            {queue}
            [mpls]
            push = [{{ from = "{circuit}", dev = "{core}", via = "{via}", labels = [100], entropy = true }}]
            labels = [{{ label = 100, pop = "ethernet", dev = "{circuit}" }}]"#
        ));
    }
    assert_ce_reaches_tcp(&line.sender, &line.receiver);
    assert_eq!(west.stats("eth0").non_zero("ingress.drops"), []);
    assert_eq!(east.stats("eth0").non_zero("ingress.drops"), []);
}

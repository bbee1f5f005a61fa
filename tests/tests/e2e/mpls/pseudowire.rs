//! Ethernet over MPLS (RFC 4448), whose payload must never be taken for IP.

use ecnctl_tests::topology::Line;

use super::*;
use crate::queue::assert_ce_reaches_tcp;

ecnctl_tests::tests! {
    frames_cross_both_ways_byte_for_byte,
    a_mark_on_a_pseudowire_is_a_drop,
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

fn a_mark_on_a_pseudowire_is_a_drop() {
    let lsr = customer_edge(&edge(false));
    let frames = customer_frames();
    for frame in &frames[..2] {
        lsr.east.send(&from_core(&lsr, CM, frame));
    }
    lsr.east.send(&from_core(&lsr, NOT_CM, &frames[2]));
    assert_frames(next_frame(&lsr.west).as_slice(), &frames[2..3], "unmarked");
    lsr.assert_drops("eth1", "ingress", &[("marked_not_capable", 2)]);
    let cells = [
        ("cm/label-not-cm", 2),
        ("cm/non-ip", 2),
        ("not-cm/label-not-cm", 1),
        ("not-cm/non-ip", 1),
    ];
    assert_counted(&lsr.node().stats("eth1"), "pop", &cells);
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

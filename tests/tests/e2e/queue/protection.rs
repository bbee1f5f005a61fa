//! Which frames flow protection tells apart, in a queue that is kept full.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, Mac, Trill, ethertype, flags};

use super::link::{Carrier, Link, ethernet};

ecnctl_tests::tests! {
    link_control_goes_ahead_of_a_full_queue,
    flows_are_told_apart_inside_every_header: [NativeSpeed],
    a_flow_that_turns_light_does_not_overtake_itself,
    nqb_asks_for_the_l4s_queue: [NativeSpeed],
}

/// It takes a minute to send what `fill` puts in, and drops nothing.
fn slow_link(more: &str) -> Link {
    Link::new(&format!(
        "rate = '256kbit'\ntarget = '1s'\nalpha = 0.0\nbeta = 0.0\n{more}\n{}",
        Carrier::CLASSES
    ))
}

fn fill(link: &Link, bulk: &[u8]) {
    (0..2000).for_each(|_| link.input.send(bulk));
}

#[track_caller]
fn assert_goes_ahead(link: &Link, frame: &[u8], case: &str) {
    link.output.pending();
    link.input.send(frame);
    assert!(
        (0..100).any(|_| link.output.recv() == frame),
        "{case} waits"
    );
}

fn packet(port: u16, bytes: usize) -> Ip {
    Ip::new(Family::V4, Ecn::NotEct).udp(port, 9).sized(bytes)
}

fn link_control_goes_ahead_of_a_full_queue() {
    let link = slow_link("");
    fill(&link, &ethernet().ip(&packet(1, 1000)));
    let group = |last| Ethernet::new(Mac([0x01, 0x80, 0xc2, 0, 0, last]), Mac::local(1));
    let llc = |sap: u8, length: u16| {
        group(0).payload(
            length,
            &[&[sap, sap, 3], &vec![0; usize::from(length) - 3][..]].concat(),
        )
    };
    let solicitation = Ip::new(Family::V6, Ecn::NotEct)
        .protocol(58)
        .payload(&[135; 24]);
    for (case, frame) in [
        ("ARP", ethernet().payload(ethertype::ARP, &[0; 46])),
        (
            "tagged ARP",
            ethernet().vlan(7).payload(ethertype::ARP, &[0; 46]),
        ),
        ("neighbour discovery", ethernet().ip(&solicitation)),
        ("LACP", group(2).payload(0x8809, &[1; 110])),
        ("STP", llc(0x42, 46)),
        ("a padded IS-IS hello", llc(0xfe, 1500)),
        (
            "an LCP echo",
            ethernet().pppoe(&[0xc0, 0x21, 9, 1, 0, 8, 0, 0, 0, 0]),
        ),
    ] {
        assert_goes_ahead(&link, &frame, case);
    }
    assert_eq!(link.node().stats("eth0").count("queue.classic.spared"), 7);
}

fn flows_are_told_apart_inside_every_header() {
    const ENTROPY_INDICATOR: u32 = 7;
    fn labels(labels: &[u32], payload: &[u8]) -> Vec<u8> {
        let labels: Vec<_> = labels
            .iter()
            .map(|&label| Label::new(label, 0, 64))
            .collect();
        ethernet().mpls(&labels, payload)
    }
    type Wrap = fn(u16, usize) -> Vec<u8>;
    let cases: [(&str, Wrap); 7] = [
        ("IPv6", |port, bytes| {
            ethernet().ip(&Ip::new(Family::V6, Ecn::NotEct).udp(port, 9).sized(bytes))
        }),
        ("PPPoE", |port, bytes| {
            ethernet().vlan(7).pppoe_ip(&packet(port, bytes))
        }),
        ("TRILL", |port, bytes| {
            let header = Trill::unicast(1, 2).flags(flags::ecn(Ecn::NotEct));
            ethernet().trill(&header, &ethernet().vlan(1).ip(&packet(port, bytes)))
        }),
        ("IP under labels", |port, bytes| {
            labels(&[100, 200], &packet(port, bytes).bytes())
        }),
        ("a pseudowire", |port, bytes| {
            labels(
                &[100],
                &[vec![0; 4], ethernet().ip(&packet(port, bytes))].concat(),
            )
        }),
        ("an entropy label", |port, bytes| {
            labels(
                &[100, ENTROPY_INDICATOR, 1000 + u32::from(port)],
                &vec![0xff; bytes],
            )
        }),
        ("IP in IP", |port, bytes| {
            let outer = Ip::new(Family::V4, Ecn::NotEct).protocol(4);
            ethernet().ip(&outer.payload(&packet(port, bytes).bytes()))
        }),
    ];
    super::side_by_side(cases, |(case, wrap)| {
        let link = slow_link("");
        fill(&link, &wrap(1, 1000));
        assert_goes_ahead(&link, &wrap(2, 100), case);
    });
}

fn a_flow_that_turns_light_does_not_overtake_itself() {
    let link = slow_link("");
    let numbered =
        |number: u8, bytes| ethernet().ip(&packet(1, 0x20).payload(&vec![number; bytes]));
    // A second of queue, during which the flow's score is forgotten.
    let mut frames: Vec<_> = (0..32).map(|number| numbered(number, 1000)).collect();
    frames.iter().for_each(|frame| link.input.send(frame));
    std::thread::sleep(std::time::Duration::from_millis(300));
    frames.push(numbered(99, 20));
    link.input.send(&frames[32]);
    assert!(frames.iter().all(|frame| link.output.recv() == *frame));
}

fn nqb_asks_for_the_l4s_queue() {
    for (settings, in_l4s) in [("", 45), ("nqb-dscp = [46]", 46), ("protect = false", 64)] {
        let link = slow_link(settings);
        for dscp in [0, 45, 46] {
            let before = link.node().stats("eth0").count("queue.l4s.arrived");
            // Too long to be light on this link.
            link.input
                .send(&ethernet().ip(&packet(dscp.into(), 1400).dscp(dscp)));
            let arrived = link.node().stats("eth0").count("queue.l4s.arrived") - before;
            assert_eq!(
                arrived,
                u64::from(dscp == in_l4s),
                "{settings}: DSCP {dscp}"
            );
        }
    }
}

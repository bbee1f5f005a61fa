//! Packets that no longer fit once labelled (RFC 3032 section 3).

use std::time::Instant;

use ecnctl_tests::frame::checksum;
use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::oracle::tshark;
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow};
use ecnctl_tests::wait_until;

use super::*;

ecnctl_tests::tests! {
    the_sender_is_told_the_mtu_under_the_labels: [Tool("tshark")],
    some_packets_get_no_answer,
    answers_are_rate_limited,
    tcp_finds_the_mtu_of_a_path: [Tool("ethtool")],
}

/// Two labels on a link of 1500 bytes.
fn narrow() -> Lsr {
    let lsr = Lsr::new(&format!(
        "{}\nlabels = [{{ label = 100, swap = 200, push = [300], {TO_EAST} }}]",
        push_east("labels = [100, 200]")
    ));
    lsr.bench.set_mtu("eth1", 1500);
    lsr
}

fn answers(lsr: &Lsr) -> Vec<Frame> {
    let mut frames = lsr.west.drain();
    frames.retain(|frame| !is_kernel_chatter(frame));
    frames
}

fn the_sender_is_told_the_mtu_under_the_labels() {
    let lsr = narrow();
    let [v4, v6] = Family::ALL.map(|family| {
        let fits = Ip::new(family, Ect0).sized(1492);
        let stack = [label(100, 0, 63), label(200, 0, 63)];
        let pushed = lsr.leaving.mpls(&stack, &fits.clone().ttl(63).bytes());
        lsr.check("just fits", &lsr.arriving.ip(&fits), pushed);

        let long = fits.protocol(253).sized(1493);
        lsr.west.send(&lsr.arriving.ip(&long));
        let answer = next_frame(&lsr.west).expect("an answer");
        assert!(answer.ends_with(&long.ttl(63).bytes()[..512]));
        answer
    });
    let read = |frame, fields: &str| tshark(&[frame], &fields.split(' ').collect::<Vec<_>>());
    assert_eq!(
        read(
            v4,
            "ip.dst ip.len ip.checksum.status icmp.type icmp.code icmp.mtu icmp.checksum.status"
        ),
        [[
            "192.0.2.1,192.0.2.2",
            "540,1493",
            "1,1",
            "3",
            "4",
            "1492",
            "1"
        ]]
    );
    assert_eq!(
        read(
            v6,
            "ipv6.dst ipv6.plen icmpv6.type icmpv6.mtu icmpv6.checksum.status"
        ),
        [["2001:db8::1,2001:db8::2", "520,1453", "2", "1492", "1"]]
    );
    lsr.assert_drops("eth1", "egress", &[("too_big", 2)]);
}

fn some_packets_get_no_answer() {
    let lsr = narrow();
    let long = |family| Ip::new(family, Ect0).sized(1500);
    let icmp_error =
        |family, protocol, kind| long(family).protocol(protocol).payload(&[kind; 1460]);
    let packets = [
        // Not the first fragment.
        Ip {
            fragment: 0x4000 | 185,
            ..long(Family::V4)
        },
        icmp_error(Family::V4, 1, 3).payload(&[3; 1480]),
        icmp_error(Family::V6, 58, 1),
    ];
    for packet in &packets {
        lsr.west.send(&lsr.arriving.ip(packet));
    }
    lsr.assert_drops("eth1", "egress", &[("too_big", 3)]);
    // Pseudowires without a control word, whose addresses start as IP does.
    for first in [0x45, 0x60] {
        let frame = Ethernet::new(Mac([first, 0, 5, 0xd8, 0, 7]), WEST).ip(&packet().sized(1482));
        lsr.check_stacks(&frame, &[label(100, 0, 64)], None);
    }
    lsr.assert_drops("eth0", "ingress", &[("too_big", 2)]);
    assert_frames(&answers(&lsr), &[], "no answer");
}

fn answers_are_rate_limited() {
    const FLOOD: u64 = 1000;
    let lsr = narrow();
    let frame = lsr.arriving.ip(&packet().sized(1500));
    let started = Instant::now();
    (0..FLOOD).for_each(|_| lsr.west.send(&frame));
    let answers = answers(&lsr);
    // The manual allows a burst of 50, and then one each 10 ms.
    let allowed = 51 + started.elapsed().as_millis() as usize / 10;
    assert!((50..=allowed).contains(&answers.len()), "{}", answers.len());
    assert!(answers.iter().all(|answer| checksum(&answer[34..]) == 0));
    let stats = lsr.node().stats("eth1");
    assert_eq!(stats.count("egress.drops.too_big"), FLOOD);
    let counted = stats.count("operations.mpls_too_big_answered");
    assert_eq!(counted, answers.len() as u64);
}

fn tcp_finds_the_mtu_of_a_path() {
    let lsp = Lsp::new(LspSettings::default());
    lsp.ingress.set_mtu("eth1", 1500);
    // The answer is made of a packet whose checksum is still to be filled in, and this does so.
    lsp.ingress.run("ethtool -K eth0 tx off");
    for family in Family::ALL {
        let address = receiver_address(family);
        let flow = TcpFlow::start(&lsp.sender, &lsp.receiver, address, Tcp::CubicEcn);
        wait_until("the transfer", || flow.sample().bytes >= 200_000);
        let route = lsp.sender.run(format!("ip route get {address}"));
        assert!(route.contains("mtu 1496"), "{route}");
    }
    for counter in ["IcmpInCsumErrors", "Icmp6InCsumErrors"] {
        assert_eq!(lsp.sender.snmp(counter), 0, "{counter}");
    }
}

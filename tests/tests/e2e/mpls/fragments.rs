//! IPv4 without DF gets through where it no longer fits (RFC 791, RFC 3032 section 3.4).

use std::net::UdpSocket;

use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow};
use ecnctl_tests::wait_until;

use super::*;
use crate::queue::assert_no_checksum_errors;

ecnctl_tests::tests! {
    fragments_have_the_stack_and_the_options_that_are_copied,
    datagrams_and_tcp_cross_a_push_and_a_narrow_transit: [NativeSpeed],
    fragments_wait_in_shaped_queues_too: [NativeSpeed],
}

fn fragments_have_the_stack_and_the_options_that_are_copied() {
    const MORE: u16 = 0x2000;
    let lsr = Lsr::new(&format!(
        "{PAIR}\nlabels = [{{ label = 100, swap = 200, push = [300], {TO_EAST} }}]"
    ));
    lsr.bench.set_mtu("eth0", 9000);
    // Record route stays in the first fragment, and router alert goes in all.
    let (route, alert) = ([7, 7, 4, 0, 0, 0, 0, 1], [0x94, 4, 0, 0]);
    let data: Vec<u8> = (0..8900).map(|index| (index % 251) as u8).collect();
    // The packet is itself a fragment, from offset 80, and not the last.
    let piece = |at: usize, len: usize| Ip {
        fragment: MORE | ((80 + at) / 8) as u16,
        options: [&if at == 0 { route } else { [1; 8] }[..], &alert].concat(),
        ..packet()
            .protocol(253)
            .payload(&data[at..data.len().min(at + len)])
    };
    let (arriving, leaving) = (label(100, CM, 64), [label(300, CM, 63), label(200, CM, 63)]);
    for (mtu, len) in [(1500, 1456), (5000, 4960)] {
        lsr.bench.set_mtu("eth1", mtu);
        lsr.west.send(
            &lsr.arriving
                .mpls(&[arriving], &piece(0, data.len()).bytes()),
        );
        for at in (0..data.len()).step_by(len) {
            let expected = lsr.leaving.mpls(&leaving, &piece(at, len).bytes());
            assert_frames(next_frame(&lsr.east).as_slice(), &[expected], at);
        }
    }
    lsr.assert_drops("eth0", "ingress", &[]);
    assert_eq!(
        lsr.node().stats("eth0").count("operations.mpls_fragmented"),
        2
    );
}

/// The sender's link has default offloads, so its checksums are unfinished and its TCP is in GSO packets.
fn datagrams_and_tcp_cross_a_push_and_a_narrow_transit() {
    let lsp = Lsp::new(LspSettings::default());
    assert_crosses_without_df(&lsp);
}

fn fragments_wait_in_shaped_queues_too() {
    let rate = r#"rate = "500mbit""#;
    let lsp = Lsp::new(LspSettings {
        first_hop: rate,
        second_hop: rate,
        ..LspSettings::default()
    });
    lsp.transit
        .ecnctl("set eth0 --queue virtual --download-rate 500mbit");
    assert_crosses_without_df(&lsp);
}

fn assert_crosses_without_df(lsp: &Lsp) {
    let address = receiver_address(Family::V4);
    lsp.sender.sysctl("net.ipv4.ip_no_pmtu_disc", 1);
    let sink = lsp
        .receiver
        .enter(|| UdpSocket::bind((address, 5000)))
        .unwrap();
    sink.set_read_timeout(Some(patience(Duration::from_secs(3))))
        .unwrap();
    let source = lsp.sender.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    for (node, mtu) in [(&lsp.ingress, 1500), (&lsp.transit, 600)] {
        node.set_mtu("eth1", mtu);
        for len in [1469, 1472, 3000, 20_001] {
            let data: Vec<u8> = (0..len).map(|index| (index % 251) as u8).collect();
            source.send_to(&data, (address, 5000)).unwrap();
            let mut received = vec![0; 30_000];
            let received_len = sink.recv(&mut received).expect("the datagram");
            assert!(received[..received_len] == data, "{len} bytes, MTU {mtu}");
        }
        let flow = TcpFlow::start(&lsp.sender, &lsp.receiver, address, Tcp::CubicEcn);
        wait_until("the transfer", || flow.sample().bytes >= 500_000);
    }
    assert_no_checksum_errors(&lsp.receiver);
    assert_eq!(lsp.ingress.stats("eth1").non_zero("egress.drops"), []);
}

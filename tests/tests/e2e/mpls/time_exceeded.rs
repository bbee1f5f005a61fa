//! ICMP for labels whose TTL runs out (RFC 3032 section 2.3, RFC 4950).

use std::time::Instant;

use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::oracle::tshark;
use ecnctl_tests::topology::receiver_address;

use super::*;

ecnctl_tests::tests! {
    the_answer_quotes_the_packet_and_its_stack: [Tool("tshark"), NativeSpeed],
    under_two_labels_the_answer_goes_on_along_the_path,
    errors_groups_and_other_payloads_get_no_answer: [NativeSpeed],
    answers_have_a_rate_limit_of_their_own: [NativeSpeed],
    traceroute_shows_each_hop_with_its_label: [Tool("traceroute"), NativeSpeed],
    traceroute_shows_the_kernels_hops_too: [Tool("traceroute"), KernelMpls],
}

const OWN: [&str; 2] = ["198.51.100.9", "2001:db8:9::9"];

fn switch() -> Lsr {
    let lsr = Lsr::unconfigured();
    for address in OWN {
        lsr.node().add_address("eth0", address);
    }
    let labels = format!(
        r#"{PAIR}
        labels = [
            {{ label = 100, swap = 200, {TO_EAST} }},
            {{ label = 101, pop = "ip", {TO_EAST} }},
            {{ label = 102, pop = "ip" }},
            {{ label = 103, swap = 200, push = [300], {TO_EAST} }},
        ]"#
    );
    lsr.configure(NO_QUEUE, &labels);
    lsr
}

fn the_answer_quotes_the_packet_and_its_stack() {
    let lsr = switch();
    for (family, icmp, kind, own) in [
        (Family::V4, "icmp", "11", OWN[0]),
        (Family::V6, "icmpv6", "3", OWN[1]),
    ] {
        let (mut answers, mut expected) = (Vec::new(), Vec::new());
        for (number, size) in [(100, 49), (101, 128), (102, 60), (100, 1400)] {
            let packet = Ip::new(family, Ce).sized(size).bytes();
            lsr.west
                .send_by_ring(&lsr.arriving.mpls(&[label(number, CM, 1)], &packet));
            let answer = next_frame(&lsr.west).expect("an answer");
            let mut quote = packet;
            quote.resize(128, 0);
            assert_eq!(answer[answer.len() - 140..][..128], quote);
            // tshark looks for no extension after a packet that is cut short.
            if size > 128 {
                continue;
            }
            answers.push(answer);
            let ends = format!("{own},{}", family.host(1));
            expected.push(
                [&ends, kind, "1", "1", &number.to_string(), "3", "1", "1"].map(str::to_owned),
            );
        }
        let source = if family == Family::V4 {
            "ip.src"
        } else {
            "ipv6.src"
        };
        let (kind, checksum) = (format!("{icmp}.type"), format!("{icmp}.checksum.status"));
        let extension = [
            "ext.checksum.status",
            "mpls.label",
            "mpls.exp",
            "mpls.s",
            "mpls.ttl",
        ];
        let extension = extension.map(|field| format!("icmp.{field}"));
        let mut fields = vec![source, &kind, &checksum];
        fields.extend(extension.iter().map(String::as_str));
        assert_eq!(tshark(&answers, &fields), expected);
    }
    lsr.assert_drops("eth0", "ingress", &[("mpls_ttl", 8)]);
}

/// The addresses may be a VPN's, which only the end of the path can route.
fn under_two_labels_the_answer_goes_on_along_the_path() {
    let lsr = switch();
    let stack = [
        label(100, CM, 1),
        label(7, 0, 9),
        label(999, 0, 0),
        label(500, PLAIN, 1),
    ];
    let onward = [
        label(200, NOT_CM, 63),
        label(7, 0, 64),
        stack[2],
        label(500, PLAIN, 64),
    ];
    for (family, header_len) in [(Family::V4, 20), (Family::V6, 40)] {
        let arriving = lsr.arriving.mpls(&stack, &Ip::new(family, Ect0).bytes());
        lsr.west.send(&arriving);
        let answer = next_frame(&lsr.east).expect("an answer");
        assert_eq!(answer[..30], lsr.leaving.mpls(&onward, &[]));
        assert_eq!(answer.len(), 30 + header_len + 8 + 128 + 8 + 16);
        let extension = &answer[answer.len() - 24..];
        assert_eq!(
            (checksum(extension), &extension[8..]),
            (0, &arriving[14..30])
        );
    }
}

fn errors_groups_and_other_payloads_get_no_answer() {
    let lsr = switch();
    let v6 = || Ip::new(Family::V6, Ect0);
    let mut wrong_sum = packet().bytes();
    wrong_sum[11] ^= 1;
    let payloads = [
        packet().protocol(1).payload(&[11; 36]).bytes(),
        packet().protocol(1).payload(&[3; 36]).bytes(),
        v6().protocol(58).payload(&[3; 56]).bytes(),
        // The same behind destination options.
        v6().protocol(60)
            .payload(&[&[58, 0, 1, 4, 0, 0, 0, 0][..], &[3; 56]].concat())
            .bytes(),
        Ip {
            fragment: 185,
            ..packet()
        }
        .bytes(),
        packet().between("192.0.2.1", "224.0.0.5").bytes(),
        packet().between("0.0.0.0", "192.0.2.2").bytes(),
        v6().between("ff02::1", "2001:db8::2").bytes(),
        wrong_sum,
        packet().bytes()[..40].to_vec(),
        [&[0; 4], &lsr.leaving.ip(&packet())[..]].concat(),
    ];
    for payload in &payloads {
        lsr.check_stacks(payload, &[label(100, 0, 1)], None);
    }
    lsr.assert_drops("eth0", "ingress", &[("mpls_ttl", payloads.len() as u64)]);
    assert_frames(&answers(&lsr), &[], "no answer");

    let echo = packet().protocol(1).payload(&[8; 8]);
    lsr.check_stacks(&echo.bytes(), &[label(100, 0, 1)], None);
    assert_eq!(answers(&lsr).len(), 1);
}

fn answers_have_a_rate_limit_of_their_own() {
    let lsr = switch();
    lsr.bench.set_mtu("eth1", 1500);
    let frame = lsr.arriving.mpls(&[label(100, 0, 1)], &packet().bytes());
    let started = Instant::now();
    (0..500).for_each(|_| lsr.west.send(&frame));
    lsr.check_stacks(&packet().sized(1496).bytes(), &[label(103, 0, 64)], None);
    let answers = answers(&lsr);
    let of_type = |kind: u8| answers.iter().filter(|frame| frame[34] == kind).count();
    let allowed = 51 + started.elapsed().as_millis() as usize / 10;
    assert!((50..=allowed).contains(&of_type(11)), "{}", of_type(11));
    assert_eq!(of_type(3), 1);
}

/// Each hop's address, and its label stack if it gave one.
pub fn traceroute(sender: &Node, address: impl Display) -> Vec<String> {
    let output = sender.run(format!("traceroute -e -n -q 1 -N 1 -m 8 {address}"));
    let hop = |line: &str| {
        let words = line.split_whitespace().skip(1);
        let words = words.filter(|word| *word != "ms" && word.parse::<f64>().is_err());
        words.collect::<Vec<_>>().join(" ")
    };
    output.lines().skip(1).map(hop).collect()
}

/// The transit has no IPv6 address, and as in a core without BGP, only a useless default route.
fn assert_hops(lsp: &Lsp) {
    lsp.transit
        .ip_batch("route del 198.51.100.0/24\nroute del 2001:db8:1::/64\n");
    ecnctl_tests::wire(&lsp.transit, "admin", &lsp.transit, "nowhere");
    lsp.transit
        .route_via(["default", "::/0"], "admin", WEST_HOP, WEST);
    // Replies still need a way, so they get a link of their own.
    ecnctl_tests::wire(&lsp.egress, "back", &lsp.sender, "back");
    lsp.egress
        .ip_batch("route del 198.51.100.0/24\nroute del 2001:db8:1::/64\n");
    let sender_nets = ["198.51.100.0/24", "2001:db8:1::/64"];
    lsp.egress
        .route_via(sender_nets, "back", WEST_HOP, lsp.sender.mac("back"));
    lsp.sender.sysctl("net/ipv6/conf/back/disable_ipv6", 0);
    for (node, dev, addresses) in [
        (&lsp.ingress, "eth0", &["198.18.0.1", "2001:db8:f::1"][..]),
        (&lsp.transit, "lo", &["198.18.0.2"]),
        (&lsp.egress, "eth0", &["198.18.0.3", "2001:db8:f::3"]),
    ] {
        addresses
            .iter()
            .for_each(|address| node.add_address(dev, address));
        node.ecnctl("upgrade");
    }
    for (family, [first, second, third]) in [
        (Family::V4, ["198.18.0.1", "198.18.0.2", "198.18.0.3"]),
        (
            Family::V6,
            ["2001:db8:f::1", "::ffff:198.18.0.2", "2001:db8:f::3"],
        ),
    ] {
        let receiver = receiver_address(family).to_string();
        let hops = traceroute(&lsp.sender, &receiver);
        let expected = [
            first.to_owned(),
            format!("{second} <MPLS:L=100,E=2,S=1,T=1>"),
            format!("{third} <MPLS:L=200,E=2,S=1,T=1>"),
        ];
        assert_eq!(hops[..3], expected, "{hops:?}");
        assert_eq!(hops.last(), Some(&receiver));
    }
}

fn settings() -> LspSettings<'static> {
    LspSettings {
        mpls: PAIR,
        ..LspSettings::default()
    }
}

fn traceroute_shows_each_hop_with_its_label() {
    assert_hops(&Lsp::new(settings()));
}

fn traceroute_shows_the_kernels_hops_too() {
    assert_hops(&Lsp::in_kernel(settings()));
}

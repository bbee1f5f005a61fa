//! Packets that no longer fit once labelled (RFC 3032 section 3).

use std::time::Instant;

use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::oracle::tshark;
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow};
use ecnctl_tests::wait_until;

use super::*;

ecnctl_tests::tests! {
    the_sender_is_told_the_mtu_under_the_labels: [Tool("tshark")],
    a_transit_tells_the_mtu_under_its_labels: [Tool("tshark"), NativeSpeed],
    tcp_finds_the_mtu_behind_a_transit_that_pushes: [NativeSpeed],
    apply_warns_of_a_link_too_narrow_for_its_labels: [NativeSpeed],
    the_kernels_transit_is_answered_for: [KernelMpls],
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

fn a_transit_tells_the_mtu_under_its_labels() {
    let lsr = Lsr::new(&format!(
        r#"labels = [
            {{ label = 100, swap = 200, push = [300], {TO_EAST} }},
            {{ label = 101, pop = "ip", {TO_EAST} }},
        ]"#
    ));
    lsr.bench.set_mtu("eth1", 1400);
    for (family, icmp) in [(Family::V4, "icmp"), (Family::V6, "icmpv6")] {
        let answers = [(100, 1392), (101, 1400)].map(|(top, mtu)| {
            let frame = |len| {
                lsr.arriving.mpls(
                    &[label(top, 0, 64)],
                    &Ip::new(family, Ect0).sized(len).bytes(),
                )
            };
            lsr.west.send(&frame(mtu));
            assert_eq!(next_frame(&lsr.east).map(|frame| frame.len()), Some(1414));
            lsr.west.send(&frame(mtu + 1));
            next_frame(&lsr.west).expect("an answer")
        });
        let fields = [
            &format!("{icmp}.mtu")[..],
            &format!("{icmp}.checksum.status"),
        ];
        assert_eq!(tshark(&answers, &fields), [["1392", "1"], ["1400", "1"]]);
    }
    lsr.assert_drops("eth0", "ingress", &[("too_big", 4)]);
}

fn tcp_finds_the_mtu_behind_a_transit_that_pushes() {
    let lsp = Lsp::new(LspSettings::default());
    lsp.ingress.set_mtu("eth1", 1500);
    lsp.transit.set_mtu("eth1", 1500);
    lsp.transit.apply(&format!(
        r#"interfaces = {{ eth0 = {{}}, eth1 = {{}} }}
        mpls.labels = [{{ label = 100, swap = 200, push = [0], dev = "eth1", via = "{}" }}]"#,
        lsp.egress.mac("eth0")
    ));
    assert_tcp_finds(&lsp, 1492);
}

fn the_kernels_transit_is_answered_for() {
    let lsr = Lsr::unconfigured();
    lsr.bench.set_mtu("eth1", 1500);
    let serve = lsr.node().serve(&format!(
        "[interfaces]\neth0.{NO_QUEUE}\neth1.{NO_QUEUE}\n[mpls]\n{PAIR}"
    ));
    lsr.node()
        .switch_in_kernel(&["100 as 300/200 east", "101 as 200 east"]);
    wait_until("serve to see the route", || {
        serve.stderr().contains("narrow link")
    });
    assert!(lsr.node().ecnctl("status").contains("set its MTU to 1504"));

    let (top, stack) = (label(100, CM, 64), [label(300, CM, 63), label(200, CM, 63)]);
    lsr.check_stacks(&packet().sized(1492).bytes(), &[top], Some(&stack));
    lsr.check_stacks(
        &packet().sized(1496).bytes(),
        &[label(101, CM, 64)],
        Some(&stack[1..]),
    );
    lsr.check_stacks(&packet().sized(1493).bytes(), &[top], None);
    let answer = next_frame(&lsr.west).expect("an answer");
    assert_eq!(
        (&answer[34..36], &answer[40..42]),
        (&[3, 4][..], &1492_u16.to_be_bytes()[..])
    );

    let divisible = Ip {
        fragment: 0,
        ..packet().sized(1496)
    };
    lsr.check_stacks(&divisible.bytes(), &[top], None);
    let lens = [(); 2].map(|()| next_frame(&lsr.east).map(|frame| frame.len()));
    assert_eq!(lens, [Some(22 + 1492), Some(22 + 24)]);
}

fn apply_warns_of_a_link_too_narrow_for_its_labels() {
    let Bench { node, .. } = &Bench::new(2);
    let swap = |push| format!("labels = [{{ label = 100, swap = 200, push = {push}, {TO_EAST} }}]");
    for (mpls, mtus, need) in [
        (
            push_east("labels = [100], entropy = true"),
            [1500, 1511],
            Some(1512),
        ),
        (
            push_east("labels = [100], entropy = true"),
            [1500, 1512],
            None,
        ),
        (swap("[300]"), [1500, 1500], Some(1504)),
        (swap("[300]"), [1600, 1600], None),
        (swap("[]"), [1500, 1500], None),
        (swap("[]"), [9000, 1600], Some(9000)),
    ] {
        node.set_mtu("eth0", mtus[0]);
        node.set_mtu("eth1", mtus[1]);
        let config = format!("[interfaces]\neth0.{NO_QUEUE}\neth1.{NO_QUEUE}\n[mpls]\n{mpls}");
        let warnings = node.apply(&config)["warnings"].to_string();
        let expected = need.map_or("[]".to_owned(), |need| format!("set its MTU to {need}"));
        assert!(warnings.contains(&expected), "{mpls} {mtus:?}: {warnings}");
    }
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
    assert_tcp_finds(&lsp, 1496);
}

fn assert_tcp_finds(lsp: &Lsp, mtu: u32) {
    for family in Family::ALL {
        let address = receiver_address(family);
        let flow = TcpFlow::start(&lsp.sender, &lsp.receiver, address, Tcp::CubicEcn);
        wait_until("the transfer", || flow.sample().bytes >= 200_000);
        let route = lsp.sender.run(format!("ip route get {address}"));
        assert!(route.contains(&format!("mtu {mtu}")), "{route}");
    }
    for counter in ["IcmpInCsumErrors", "Icmp6InCsumErrors"] {
        assert_eq!(lsp.sender.snmp(counter), 0, "{counter}");
    }
}

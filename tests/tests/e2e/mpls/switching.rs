//! Push, swap and pop as such (RFC 3032, RFC 3443, RFC 4182, RFC 6790).

use std::collections::HashSet;
use std::net::UdpSocket;

use ecnctl_tests::oracle::tshark;

use super::*;

ecnctl_tests::tests! {
    the_longest_prefix_picks_the_path,
    neighbour_discovery_is_not_labelled,
    stacks_of_eight_are_pushed_swapped_and_popped,
    an_expired_ttl_is_dropped,
    a_pop_never_raises_a_ttl: [NativeSpeed],
    a_push_leaves_other_vlans_alone: [NativeSpeed],
    without_propagation_the_path_keeps_its_own_ttl,
    explicit_null_is_popped_at_any_depth,
    an_entropy_label_is_steady_for_a_flow,
    entropy_labels_are_popped_and_never_read_as_marks,
    a_popped_packet_reaches_a_local_socket,
    only_frames_for_this_port_are_switched,
    tshark_decodes_what_we_push: [Tool("tshark")],
}

const ELI: u32 = 7;

fn the_longest_prefix_picks_the_path() {
    let lsr = Lsr::new(
        r#"push = [
            { prefix = "198.51.100.0/24", dev = "eth1", labels = [16] },
            { prefix = "198.51.100.128/25", dev = "eth1", labels = [1048575] },
            { prefix = "::/0", dev = "eth1", labels = [18] },
            { prefix = "2001:db8:5::8/125", dev = "eth1", labels = [19] },
        ]"#,
    );
    let nets = ["198.51.100.0/24", "2001:db8:5::/64"];
    lsr.node().route_via(nets, "eth1", EAST_HOP, EAST);
    for (source, destination, top) in [
        ("192.0.2.1", "198.51.100.127", Some(16)),
        ("192.0.2.1", "198.51.100.128", Some(0xf_ffff)),
        ("192.0.2.1", "192.0.2.2", None),
        ("2001:db8::1", "2001:db8:5::7", Some(18)),
        ("2001:db8::1", "2001:db8:5::8", Some(19)),
    ] {
        let sent = packet().between(source, destination);
        let routed = sent.clone().ttl(63);
        let expected = match top {
            Some(top) => lsr.leaving.mpls(&[label(top, 0, 63)], &routed.bytes()),
            None => lsr.leaving.ip(&routed),
        };
        lsr.check(destination, &lsr.arriving.ip(&sent), expected);
    }
}

fn neighbour_discovery_is_not_labelled() {
    let lsr = Lsr::new(r#"push = [{ prefix = "::/0", dev = "eth1", labels = [100] }]"#);
    let (node, peer) = (lsr.node(), &lsr.bench.peer);
    node.add_address("eth1", "2001:db8:9::1/64");
    peer.add_address("eth1", "2001:db8:9::2/64");
    let listener = node.enter(|| UdpSocket::bind("[::]:4000")).unwrap();
    let sender = peer.enter(|| UdpSocket::bind("[::]:0")).unwrap();
    sender.send_to(b"hello", "[2001:db8:9::1]:4000").unwrap();
    let limit = patience(Duration::from_secs(5));
    listener.set_read_timeout(Some(limit)).unwrap();
    assert_eq!(listener.recv(&mut [0; 16]).unwrap(), 5);
}

fn stacks_of_eight_are_pushed_swapped_and_popped() {
    let pops: String = (21..28)
        .map(|number| format!("{{ label = {number}, pop = \"label\" }},\n"))
        .collect();
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        {}
        labels = [
            {pops}
            {{ label = 28, pop = "ip" }},
            {{ label = 100, swap = 28, push = [21, 22, 23, 24, 25, 26, 27], {TO_EAST} }},
        ]"#,
        push_east("labels = [21, 22, 23, 24, 25, 26, 27, 28]")
    ));
    let stack = |class, ttl| -> Vec<Label> { (21..29).map(|n| label(n, class, ttl)).collect() };
    for family in Family::ALL {
        let packet = Ip::new(family, Ect0);
        let routed = packet.clone().ttl(63);
        let pushed = lsr.leaving.mpls(&stack(NOT_CM, 63), &routed.bytes());
        lsr.check("push", &lsr.arriving.ip(&packet), pushed);
        lsr.check_stacks(&packet.bytes(), &[label(100, CM, 9)], Some(&stack(CM, 8)));

        // A mark on top goes all the way down, and the kernel routes the packet into the push.
        let mut marked = stack(NOT_CM, 64);
        marked[0].class = CM;
        let again = lsr.leaving.mpls(&stack(CM, 63), &routed.ecn(Ce).bytes());
        lsr.check("pop", &lsr.arriving.mpls(&marked, &packet.bytes()), again);
    }
    let operations = [("mpls_popped", 16), ("mpls_swapped", 2)];
    assert_eq!(lsr.node().stats("eth0").non_zero("operations"), operations);
}

fn an_expired_ttl_is_dropped() {
    let lsr = Lsr::new(&format!(
        r#"time-exceeded = false
        labels = [
            {{ label = 100, swap = 200, {TO_EAST} }},
            {{ label = 101, pop = "ip", {TO_EAST} }},
            {{ label = 102, pop = "label", {TO_EAST} }},
            {{ label = 103, pop = "ip" }},
        ]"#
    ));
    let (payload, inner) = (packet().bytes(), label(300, 0, 64));
    for ttl in [0, 1] {
        lsr.check_stacks(&payload, &[label(100, 0, ttl)], None);
        lsr.check_stacks(&payload, &[label(101, 0, ttl)], None);
        lsr.check_stacks(&payload, &[label(102, 0, ttl), inner], None);
    }
    lsr.check_stacks(&payload, &[label(103, 0, 0)], None);
    // At the egress the kernel counts the hop, and finds the packet expired.
    lsr.check_stacks(&payload, &[label(103, 0, 1)], None);
    lsr.check_stacks(&payload, &[label(100, 0, 2)], Some(&[label(200, 0, 1)]));
    lsr.assert_drops("eth0", "ingress", &[("mpls_ttl", 7)]);
    assert_eq!(lsr.node().snmp("IpInHdrErrors"), 1);
}

fn a_pop_never_raises_a_ttl() {
    let lsr = Lsr::new(&format!(
        r#"labels = [
            {{ label = 100, pop = "ip" }},
            {{ label = 101, pop = "ip", {TO_EAST} }},
            {{ label = 102, pop = "label", {TO_EAST} }},
        ]"#
    ));
    for packet in Family::ALL.map(|family| Ip::new(family, Ect0).ttl(63)) {
        for (top, label_ttl, ttl) in [(100, 254, 62), (101, 254, 63), (100, 9, 8), (101, 9, 8)] {
            let frame = lsr
                .arriving
                .mpls(&[label(top, 0, label_ttl)], &packet.bytes());
            lsr.check(top, &frame, lsr.leaving.ip(&packet.clone().ttl(ttl)));
        }
    }
    let inner = label(200, 0, 7);
    lsr.check_stacks(
        &packet().bytes(),
        &[label(102, 0, 254), inner],
        Some(&[inner]),
    );
}

/// A bridge hands frames on with their tag in the metadata, as a VLAN device does.
fn a_push_leaves_other_vlans_alone() {
    let lsr = Lsr::new(&push_east("labels = [100]"));
    lsr.node().bridge(&["eth0", "eth1"]);
    let link = Ethernet::new(EAST, WEST);
    let tagged = link.vlan(10).ip(&packet());
    lsr.check("VLAN 10", &tagged, tagged.clone());
    for link in [link.clone(), link.vlan(0xa000)] {
        let pushed = link.mpls(&[label(100, 0, 64)], &packet().bytes());
        lsr.check("no VLAN", &link.ip(&packet()), pushed);
    }
}

fn without_propagation_the_path_keeps_its_own_ttl() {
    let lsr = Lsr::unconfigured();
    let push = push_east("labels = [100]");
    lsr.configure(NO_QUEUE, &format!("propagate-ttl = false\n{push}"));
    for packet in Family::ALL.map(|family| Ip::new(family, Ect0)) {
        let routed = packet.clone().ttl(63).bytes();
        let pushed = lsr.leaving.mpls(&[label(100, 0, 255)], &routed);
        lsr.check("push", &lsr.arriving.ip(&packet), pushed);
    }
    let pops = format!(
        r#"propagate-ttl = false
        labels = [
            {{ label = 100, pop = "ip" }},
            {{ label = 101, pop = "ip", {TO_EAST} }},
            {{ label = 102, pop = "label", {TO_EAST} }},
        ]"#
    );
    lsr.configure(NO_QUEUE, &pops);
    for packet in Family::ALL.map(|family| Ip::new(family, Ect0)) {
        for (top, ttl) in [(100, 63), (101, 64)] {
            let frame = lsr.arriving.mpls(&[label(top, 0, 250)], &packet.bytes());
            lsr.check(top, &frame, lsr.leaving.ip(&packet.clone().ttl(ttl)));
        }
        let inner = label(200, 0, 7);
        lsr.check_stacks(
            &packet.bytes(),
            &[label(102, 0, 250), inner],
            Some(&[inner]),
        );
    }
}

fn explicit_null_is_popped_at_any_depth() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [{{ label = 100, swap = 0, {TO_EAST} }}, {{ label = 101, pop = "label" }}]"#
    ));
    for (family, null, other_null) in [(Family::V4, 0, 2), (Family::V6, 2, 0)] {
        let packet = Ip::new(family, Ect1);
        let (payload, marked) = (packet.bytes(), lsr.leaving.ip(&packet.ecn(Ce).ttl(63)));
        let [top, bottom] = [label(101, CM, 64), label(null, NOT_CM, 64)];
        for stack in [&[label(null, CM, 64)][..], &[top, bottom]] {
            lsr.check(null, &lsr.arriving.mpls(stack, &payload), marked.clone());
        }
        // Only at the bottom does it name the payload.
        lsr.check_stacks(&payload, &[label(other_null, NOT_CM, 64)], None);
        let stack = [label(other_null, CM, 64), label(100, NOT_CM, 64)];
        lsr.check_stacks(&payload, &stack, Some(&[label(0, CM, 63)]));
    }
    lsr.assert_drops("eth0", "ingress", &[("mpls_payload", 2)]);
}

fn an_entropy_label_is_steady_for_a_flow() {
    let push = push_east("labels = [100, 200], entropy = true");
    let lsr = Lsr::new(&format!("{PAIR}\n{push}"));
    for family in Family::ALL {
        let entropy_of = |port: u16| {
            let packet = Ip::new(family, Ect0).udp(port, 9);
            lsr.west.send(&lsr.arriving.ip(&packet));
            let frame = next_frame(&lsr.east).expect("a frame");
            let entropy = u32::from_be_bytes(frame[22..26].try_into().unwrap()) >> 12;
            let stack = [(100, 63), (ELI, 63), (entropy, 0), (200, 63)];
            let stack = stack.map(|(number, ttl)| label(number, NOT_CM, ttl));
            let expected = lsr.leaving.mpls(&stack, &packet.ttl(63).bytes());
            assert_frames(&[frame], &[expected], port);
            assert!(entropy >= 16, "{entropy} is reserved");
            entropy
        };
        let first: Vec<u32> = (1000..1020).map(entropy_of).collect();
        assert_eq!(first, (1000..1020).map(entropy_of).collect::<Vec<_>>());
        assert!(first.iter().collect::<HashSet<_>>().len() >= 18);
    }
}

fn entropy_labels_are_popped_and_never_read_as_marks() {
    let lsr = Lsr::new(&format!(
        r#"{PAIR}
        labels = [
            {{ label = 100, pop = "ip" }},
            {{ label = 101, pop = "label" }},
            {{ label = 102, swap = 202, {TO_EAST} }},
        ]"#
    ));
    let payload = packet().bytes();
    for (class, decoy, outgoing) in [(NOT_CM, CM, Ect0), (CM, NOT_CM, Ce), (CM, PLAIN, Ce)] {
        // The entropy label's value is that of a configured label, to no effect.
        let (indicator, entropy) = (label(ELI, class, 64), label(102, decoy, 0));
        let (top, inner) = (|number| label(number, class, 64), label(100, NOT_CM, 64));
        for stack in [
            &[top(100), indicator, entropy][..],
            &[top(0), indicator, entropy],
            &[top(101), indicator, entropy, inner],
            &[top(0), indicator, entropy, inner],
            // After a penultimate hop that left the pair in place.
            &[indicator, entropy, inner],
        ] {
            let expected = lsr.leaving.ip(&packet().ecn(outgoing).ttl(63));
            let frame = lsr.arriving.mpls(stack, &payload);
            lsr.check(format_args!("{stack:?}"), &frame, expected);
        }
        let swapped = [label(202, class, 63), indicator, entropy];
        lsr.check_stacks(&payload, &[top(102), indicator, entropy], Some(&swapped));
    }
    // RFC 6790 section 4.1: an indicator at the bottom is discarded.
    lsr.check_stacks(&payload, &[label(100, 0, 64), label(ELI, 0, 64)], None);
    lsr.assert_drops("eth0", "ingress", &[("mpls_payload", 1)]);
}

/// Sends a marked label over ECT(0) to the node itself, which must get the datagram as CE.
pub fn assert_local_delivery(lsr: &Lsr, top: u32) {
    let node = lsr.node();
    node.add_address("eth0", "192.0.2.9/32");
    node.add_address("eth0", "2001:db8::9/128");
    let socket = node.enter(|| UdpSocket::bind("[::]:40001")).unwrap();
    let limit = patience(Duration::from_secs(2));
    socket.set_read_timeout(Some(limit)).unwrap();
    for (family, counter) in [(Family::V4, "IpExtInCEPkts"), (Family::V6, "Ip6InCEPkts")] {
        let packet = Ip {
            dst: family.host(9),
            ..Ip::new(family, Ect0)
        };
        let before = node.snmp(counter);
        for (class, marks) in [(NOT_CM, 0), (CM, 1)] {
            let frame = lsr.arriving.mpls(&[label(top, class, 64)], &packet.bytes());
            lsr.west.send(&frame);
            let mut datagram = [0; 64];
            let length = socket.recv(&mut datagram).expect("a datagram");
            assert_eq!(datagram[..length], packet.payload);
            assert_eq!(node.snmp(counter) - before, marks, "{counter}");
        }
    }
}

fn a_popped_packet_reaches_a_local_socket() {
    let lsr = Lsr::new(&format!(
        "{PAIR}\nlabels = [{{ label = 100, pop = \"ip\" }}]"
    ));
    assert_local_delivery(&lsr, 100);
}

fn only_frames_for_this_port_are_switched() {
    let swap = format!("labels = [{{ label = 100, swap = 200, {TO_EAST} }}]");
    let lsr = Lsr::new(&swap);
    let (stack, payload) = ([label(100, 0, 64)], packet().bytes());
    let strangers = [
        Ethernet::new(Mac::local(9), WEST),
        lsr.arriving.vlan(5),
        lsr.arriving.vlan(0).vlan(5),
    ];
    for header in strangers {
        lsr.check("not ours", &header.mpls(&stack, &payload), None);
    }
    lsr.check_stacks(&payload, &[label(999, 0, 64)], None);
    // A tag with a priority but no VLAN belongs to the port itself.
    let swapped = lsr.leaving.mpls(&[label(200, 0, 63)], &payload);
    let tagged = lsr.arriving.vlan(0xa000).mpls(&stack, &payload);
    lsr.check("priority tag", &tagged, swapped);

    lsr.node().ecnctl("set eth0 --mpls-input false");
    lsr.check_stacks(&payload, &stack, None);
    lsr.assert_drops("eth0", "ingress", &[]);
    assert_eq!(lsr.node().stats("eth0").count("ingress.passed"), 5);
}

fn tshark_decodes_what_we_push() {
    let lsr = Lsr::new(&format!("{PAIR}\n{}", push_east("labels = [100, 200]")));
    let frames = [(Family::V4, Ce), (Family::V6, Ect0)].map(|(family, ecn)| {
        lsr.west.send(&lsr.arriving.ip(&Ip::new(family, ecn)));
        next_frame(&lsr.east).expect("a frame")
    });
    let fields = "mpls.label mpls.exp mpls.bottom mpls.ttl udp.checksum.status";
    assert_eq!(
        tshark(&frames, &fields.split(' ').collect::<Vec<_>>()),
        [
            ["100,200", "3,3", "0,1", "63,63", "1"],
            ["100,200", "2,2", "0,1", "63,63", "1"]
        ]
    );
}

//! The outer mark of SRv6 and GTP-U is folded inward on arrival (RFC 6040).

pub mod kernel;
mod merged;

use std::net::UdpSocket;

use ecnctl_tests::frame::Ecn::{Ce, Ect0, Ect1, NotEct};
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames, ethertype};
use ecnctl_tests::oracle::tshark;
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node, Tun, Verdict, wait_until};

ecnctl_tests::tests! {
    every_cell_holds_in_every_encapsulation,
    a_receive_checksum_stays_right: [ChecksumComplete],
    tshark_reads_the_mark_and_finds_the_checksums_good: [Tool("tshark"), NativeSpeed],
    a_link_without_ethernet_folds_too: [NativeSpeed],
    all_else_is_left_alone: [NativeSpeed],
}

/// RFC 6040 Figure 4. Rows are the inner codepoint and columns the outer, in the order of [`Ecn::ALL`].
#[rustfmt::skip]
const FIGURE_4: [[Option<Ecn>; 4]; 4] = [
    [Some(NotEct), Some(NotEct), Some(NotEct), None],
    [Some(Ect0),   Some(Ect0),   Some(Ect1),   Some(Ce)],
    [Some(Ect1),   Some(Ect1),   Some(Ect1),   Some(Ce)],
    [Some(Ce),     Some(Ce),     Some(Ce),     Some(Ce)],
];

const ROUTING: u8 = 43;

/// The endpoints are host 2 of each family. Gives the header of frames for the node.
fn endpoint() -> (Bench, Ethernet) {
    let bench = Bench::new(1);
    bench.node.apply(
        r#"interfaces.eth0.queue = "off"
        [tunnels]
        srv6 = ["2001:db8:5::/48", "2001:db8::2"]
        gtp-u = ["192.0.2.2/31", "2001:db8::2/128"]"#,
    );
    let link = Ethernet::new(bench.node.mac("eth0"), Mac::local(1));
    (bench, link)
}

/// A segment routing header (RFC 8754 section 2).
fn segments(next: u8, count: u8, left: u8) -> Vec<u8> {
    let header = [next, 2 * count, 4, left, count - 1, 0, 0, 0];
    [header.to_vec(), vec![0x20; 16 * usize::from(count)]].concat()
}

fn srv6(outer: Ecn, next: u8, parts: &[&[u8]]) -> Ip {
    let packet = Ip::new(Family::V6, outer).protocol(next);
    packet.payload(&parts.concat())
}

/// A G-PDU (3GPP TS 29.281 section 5). `options` follow the TEID.
fn gtp_u(outer: Ip, flags: u8, options: &[u8], inner: &[u8]) -> Ip {
    let [high, low] = ((options.len() + inner.len()) as u16).to_be_bytes();
    let header = [0x30 | flags, 255, high, low, 0, 0, 0, 7];
    let packet = outer.udp(40000, 2152);
    packet.payload(&[&header, options, inner].concat())
}

pub fn encapsulations(link: &Ethernet, outer: Ecn, inner: &Ip) -> Vec<Vec<u8>> {
    let (ip, bytes) = (
        if inner.family() == Family::V4 { 4 } else { 41 },
        inner.bytes(),
    );
    let options = |next| [next, 0, 1, 4, 0, 0, 0, 0];
    let bridged = Ethernet::new(Mac::local(8), Mac::local(9))
        .vlan(5)
        .ip(inner);
    let [v4, v6] = Family::ALL.map(|family| Ip::new(family, outer));
    let with_ip_options = Ip {
        options: vec![1; 8],
        ..v4.clone()
    };
    // A PDU session container, as 5G sends, and a UDP port after it.
    let extensions = [0, 0, 0, 0x85, 1, 0x10, 9, 0x40, 1, 8, 0x68, 0];
    let packets = [
        srv6(outer, ip, &[&bytes]),
        srv6(outer, ROUTING, &[&segments(ip, 1, 0), &bytes]),
        srv6(outer, ROUTING, &[&segments(ip, 40, 0), &bytes]),
        srv6(
            outer,
            0,
            &[&options(ROUTING), &segments(60, 2, 0), &options(ip), &bytes],
        ),
        srv6(outer, ROUTING, &[&segments(143, 1, 0), &bridged]),
        gtp_u(v4.clone(), 0, &[], &bytes),
        // With only the sequence flag, the last byte names no extension.
        gtp_u(with_ip_options, 2, &[0, 1, 0, 0x85], &bytes),
        gtp_u(v4.clone(), 4, &extensions, &bytes),
        gtp_u(v6, 4, &extensions, &bytes),
    ];
    let mut frames: Vec<_> = packets.iter().map(|packet| link.ip(packet)).collect();
    let mut without_checksum = link.ip(&gtp_u(v4, 0, &[], &bytes));
    without_checksum[40..42].fill(0);
    frames.extend([
        without_checksum,
        link.vlan(5).ip(&packets[1]),
        link.pppoe_ip(&packets[5]),
    ]);
    frames
}

fn every_cell_holds_in_every_encapsulation() {
    let (Bench { node, .. }, link) = &endpoint();
    let program = node.program("eth0", Hook::Ingress);
    let mut each = 0;
    for (inner, row) in Ecn::ALL.into_iter().zip(FIGURE_4) {
        for (outer, outgoing) in Ecn::ALL.into_iter().zip(row) {
            let frames = |ecn| {
                let packets = Family::ALL.map(|family| Ip::new(family, ecn).dscp(10));
                packets
                    .map(|packet| encapsulations(link, outer, &packet))
                    .concat()
            };
            let runs = program.run_all(frames(inner));
            each = runs.len();
            let passed = runs.into_iter().filter(|run| run.verdict == Verdict::Pass);
            let passed: Vec<_> = passed.map(|run| run.frame).collect();
            let expected = outgoing.map(frames).unwrap_or_default();
            assert_frames(&passed, &expected, format_args!("{outer:?} over {inner:?}"));
        }
    }
    let stats = node.stats("eth0");
    let cells = stats.get("tunnel_egress").as_array().unwrap();
    assert_eq!(
        cells.iter().filter(|cell| cell["packets"] == each).count(),
        16
    );
    assert_eq!(
        stats.non_zero("ingress.drops"),
        [("marked_not_capable", each as u64)]
    );
    let logged = "tunnel-unexpected-ecn: outer ect0 over inner not-ect, 2001:db8::1 > 2001:db8::2";
    assert!(node.ecnctl("log").contains(logged));
}

fn marked(link: &Ethernet, inner: Ecn) -> Vec<Vec<u8>> {
    let frames = |family| encapsulations(link, Ce, &Ip::new(family, inner).sized(301));
    Family::ALL.map(frames).concat()
}

fn a_receive_checksum_stays_right() {
    let (Bench { node, .. }, link) = &endpoint();
    let program = node.program("eth0", Hook::Ingress).checksum_complete();
    let runs = program.run_all(marked(link, Ect0)).into_iter();
    let passed: Vec<_> = runs.map(|run| run.frame).collect();
    assert_frames(&passed, &marked(link, Ce), "with a running sum");
}

fn tshark_reads_the_mark_and_finds_the_checksums_good() {
    let (Bench { node, .. }, link) = &endpoint();
    let runs = node
        .program("eth0", Hook::Ingress)
        .run_all(marked(link, Ect0));
    let passed: Vec<_> = runs.into_iter().map(|run| run.frame).collect();
    let fields = [
        "ip.dsfield.ecn",
        "ipv6.tclass.ecn",
        "ip.checksum.status",
        "udp.checksum.status",
    ];
    for row in tshark(&passed, &fields) {
        assert_eq!(row[..2].concat().replace(',', ""), "33", "{row:?}");
        assert!(!row[2..].concat().contains('0'), "{row:?}");
    }
}

fn a_link_without_ethernet_folds_too() {
    let node = Node::new("node");
    let tun = Tun::new(&node, "tun0");
    node.ip_batch("link set tun0 up\naddress add 192.0.2.2/24 dev tun0\n");
    node.apply("interfaces.tun0 = {}\ntunnels.gtp-u = [\"192.0.2.2\"]");
    let endpoint = node.enter(|| UdpSocket::bind("192.0.2.2:2152")).unwrap();
    endpoint.set_nonblocking(true).unwrap();
    let packet = |ecn| {
        gtp_u(
            Ip::new(Family::V4, Ce),
            0,
            &[],
            &Ip::new(Family::V6, ecn).bytes(),
        )
    };
    tun.send(&packet(Ect0).bytes());
    let mut received = vec![0; packet(Ce).payload.len()];
    wait_until("the datagram", || endpoint.recv(&mut received).is_ok());
    assert_eq!(received, packet(Ce).payload);
}

fn all_else_is_left_alone() {
    let (Bench { node, .. }, link) = &endpoint();
    let inner = Ip::new(Family::V6, Ect0).bytes();
    let outer = || Ip::new(Family::V4, Ce);
    let last = srv6(Ce, ROUTING, &[&segments(41, 2, 0), &inner]);
    let g_pdu = gtp_u(outer(), 0, &[], &inner);
    let with_byte = |at: usize, byte: u8| {
        let mut packet = g_pdu.clone();
        packet.payload[at] = byte;
        packet
    };
    let unrelated = [
        srv6(Ce, ROUTING, &[&segments(41, 2, 1), &inner]),
        last.clone().between("2001:db8::1", "2001:db8::3"),
        Ip::new(Family::V6, Ce),
        g_pdu.clone().between("192.0.2.1", "192.0.2.4"),
        g_pdu.clone().udp(2152, 2123),
        // GTP', and an echo request.
        with_byte(0, 0x20),
        with_byte(1, 1),
    ];
    let fragments = [
        srv6(Ce, 44, &[&[41, 0, 0, 1, 0, 0, 0, 9], &inner]),
        srv6(Ce, 44, &[&[41, 0, 5, 0, 0, 0, 0, 9], &inner]),
        Ip {
            fragment: 0x2000,
            ..g_pdu.clone()
        },
        Ip {
            fragment: 185,
            ..g_pdu.clone()
        },
    ];
    let malformed = [
        srv6(Ce, ROUTING, &[&segments(41, 2, 0)[..24]]),
        srv6(Ce, 41, &[&inner[..50]]),
        srv6(Ce, 4, &[&inner]),
        with_byte(3, 9),
        gtp_u(outer(), 4, &[0, 0, 0, 0x85, 0, 0, 0, 0], &inner),
        gtp_u(outer(), 0, &[], &link.payload(ethertype::IPV6, &inner)),
    ];
    let packets = unrelated.iter().chain(&fragments).chain(&malformed);
    let mut frames: Vec<_> = packets.map(|packet| link.ip(packet)).collect();
    frames.push(Ethernet::new(Mac::local(7), Mac::local(1)).ip(&last));
    for (frame, run) in frames
        .iter()
        .zip(node.program("eth0", Hook::Ingress).run_all(&frames))
    {
        assert_eq!((run.verdict, &run.frame), (Verdict::Pass, frame));
    }
    let counted = [("tunnel_fragments", 4), ("tunnel_malformed", 6)];
    assert_eq!(node.stats("eth0").non_zero("operations"), counted);
}

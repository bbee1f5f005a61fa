//! IP in PPPoE is found, and nothing else in PPPoE is taken for it.

use ecnctl_tests::Hook;
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames, ethertype};
use ecnctl_tests::topology::Bench;

ecnctl_tests::tests! {
    ip_in_pppoe_is_queued_and_marked_like_any_other,
    other_ppp_and_broken_headers_pass_unchanged,
}

const MARKS_ALL: &str =
    "[interfaces.eth0]\nrate = \"1gbit\"\nprobability = 1.0\ncoupling-factor = 1\n";

fn ethernet() -> Ethernet {
    Ethernet::new(Mac::local(2), Mac::local(1))
}

/// With no tag, one and two, and with the protocol field compressed.
fn framings(packet: &Ip) -> Vec<Vec<u8>> {
    let link = ethernet();
    let compressed = [&packet.family().ppp_protocol()[1..], &packet.bytes()].concat();
    vec![
        link.pppoe_ip(packet),
        link.vlan(7).pppoe_ip(packet),
        (link.tag(ethertype::SERVICE_VLAN, 5).vlan(7)).pppoe_ip(packet),
        link.pppoe(&compressed),
    ]
}

fn ip_in_pppoe_is_queued_and_marked_like_any_other() {
    let Bench { node, peer } = &Bench::new(1);
    node.apply(MARKS_ALL);
    let (input, output) = (node.tap("eth0"), peer.tap("eth0"));
    for family in Family::ALL {
        for ecn in [Ecn::Ect0, Ecn::Ect1] {
            let packet = Ip::new(family, ecn).dscp(10);
            framings(&packet).iter().for_each(|frame| input.send(frame));
            let expected = framings(&packet.ecn(Ecn::Ce));
            let arrived: Vec<_> = expected.iter().map(|_| output.recv()).collect();
            assert_frames(&arrived, &expected, format_args!("{family:?} {ecn:?}"));
        }
    }
    let stats = node.stats("eth0");
    let counts = [
        "queue.classic.arrived",
        "queue.l4s.arrived",
        "egress.codepoints.ip.ce",
    ];
    assert_eq!(counts.map(|path| stats.count(path)), [8, 8, 16]);
}

fn other_ppp_and_broken_headers_pass_unchanged() {
    let Bench { node, .. } = &Bench::new(1);
    node.apply("[interfaces.eth0]\nqueue = \"off\"");
    node.ecnctl("rule add capable ecn ect0 then mark-ecn ce");
    let packet = Ip::new(Family::V4, Ecn::Ect0);
    let with_protocol =
        |protocol: u16| ethernet().pppoe(&[&protocol.to_be_bytes()[..], &packet.bytes()].concat());
    let sound = ethernet().pppoe_ip(&packet);
    let with_byte = |at: usize, byte: u8| {
        let mut frame = sound.clone();
        frame[at] = byte;
        frame
    };
    // LCP, IPCP, compressed data; then another version, and a discovery code.
    let mut frames = [0xc021, 0x8021, 0x00fd].map(with_protocol).to_vec();
    frames.extend([with_byte(14, 0x21), with_byte(15, 0x09)]);
    // IPv4 that claims to be IPv6, a length that ends inside the IP header, and frames cut short.
    frames.extend([with_protocol(0x0057), with_byte(19, 21)]);
    frames.extend([17, 21, 41].map(|len| sound[..len].to_vec()));

    let program = node.program("eth0", Hook::Ingress);
    let passed = |frames: &[Vec<u8>]| -> Vec<Vec<u8>> {
        let runs = program.run_all(frames).into_iter();
        runs.map(|run| run.frame).collect()
    };
    assert_frames(&passed(&frames), &frames, "not IP");
    let stats = node.stats("eth0");
    let counts = ["codepoints.other", "codepoints.malformed", "passed"];
    assert_eq!(
        counts.map(|name| stats.count(&format!("ingress.{name}"))),
        [5, 5, 10]
    );
    let marked = framings(&packet.clone().ecn(Ecn::Ce));
    assert_frames(&passed(&framings(&packet)), &marked, "the rule sees IP");
}

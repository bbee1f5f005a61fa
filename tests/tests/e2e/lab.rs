//! The lab's own instruments, checked without ecnctl.

use std::path::Path;
use std::time::Duration;

use ecnctl_tests::frame::{
    Ecn, Ethernet, Family, Ip, Label, Mac, Trill, assert_frames, ethertype, flags,
};
use ecnctl_tests::topology::{Bench, bridged, receiver_address};
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow, UdpFlow, measure};
use ecnctl_tests::{DelayLine, Node, oracle, wait_until};

ecnctl_tests::tests! {
    dropping_removes_namespace_files_and_processes,
    taps_carry_frames_unchanged,
    tshark_reads_the_builders_frames: [Tool("tshark"), NativeSpeed],
    flows_carry_their_codepoints,
    delay_line_and_shaper_show_in_the_measurements: [RealTime],
}

fn dropping_removes_namespace_files_and_processes() {
    let node = Node::new("short-lived");
    let process = node.spawn("sleep 60");
    let paths = [
        format!("/run/netns/{}", node.name()),
        node.write("file", "x"),
        format!("/proc/{}", process.id()),
    ];
    assert!(paths.iter().all(|path| Path::new(path).exists()));
    drop((process, node));
    assert!(!paths.iter().any(|path| Path::new(path).exists()));
}

fn taps_carry_frames_unchanged() {
    let bench = Bench::new(1);
    let (near, far) = (bench.node.tap("eth0"), bench.peer.tap("eth0"));
    let plain = Ethernet::new(Mac::local(2), Mac::local(1));
    let headers = [
        plain.vlan(0),
        plain.vlan(0xb00a),
        plain.tag(ethertype::SERVICE_VLAN, 5).vlan(6),
        plain,
    ];
    let frames = headers.map(|header| header.ip(&Ip::new(Family::V4, Ecn::Ect0).sized(1000)));
    frames.iter().for_each(|frame| near.send(frame));
    assert_frames(&far.drain(), &frames, "by send");
    frames.iter().for_each(|frame| near.send_by_ring(frame));
    assert_frames(&far.drain(), &frames, "by ring");
    assert_frames(&near.drain(), &[], "a tap's own frames");
}

fn tshark_reads_the_builders_frames() {
    let ethernet = Ethernet::new(Mac::local(2), Mac::local(1));
    let header = Trill::unicast(1, 2)
        .hops(9)
        .flags(flags::ecn(Ecn::Ect1) | flags::CRITICAL_MARK);
    let frames = [
        ethernet.trill(
            &header,
            &ethernet.vlan(1).ip(&Ip::new(Family::V4, Ecn::Ect1)),
        ),
        ethernet.mpls(
            &[Label::new(100, 3, 64)],
            &Ip::new(Family::V6, Ecn::Ce).tcp(1, 2, 0x10).bytes(),
        ),
    ];
    let fields = "trill.hop_cnt trill.options ip.dsfield.ecn ip.checksum.status udp.checksum.status \
                  mpls.label mpls.exp ipv6.tclass.ecn tcp.checksum.status";
    let rows = oracle::tshark(&frames, &fields.split_whitespace().collect::<Vec<_>>());
    assert_eq!(rows[0], ["9", "40040020", "1", "1", "1", "", "", "", ""]);
    assert_eq!(rows[1], ["", "", "", "", "", "100", "3", "3", "1"]);
}

fn flows_carry_their_codepoints() {
    let line = bridged();
    for family in Family::ALL {
        let address = receiver_address(family);
        for (kind, ecn) in [(Tcp::CubicEcn, true), (Tcp::CubicNotEct, false)] {
            let flow = TcpFlow::start(&line.sender, &line.receiver, address, kind);
            wait_until("data to arrive", || flow.sample().bytes > 100_000);
            assert_eq!(flow.negotiated_ecn(), ecn);
        }
        let mut flow = UdpFlow::fixed(&line.sender, &line.receiver, address, Ecn::Ce, 100, 1000);
        wait_until("datagrams to arrive", || flow.sample().packets > 20);
        let total = flow.finish();
        assert_eq!(
            (total.marks, total.bytes, total.losses),
            (flow.sent(), flow.sent() * 100, 0)
        );
    }
}

fn delay_line_and_shaper_show_in_the_measurements() {
    let line = bridged();
    let address = receiver_address(Family::V4);
    line.nodes[0].run("tc qdisc add dev eth1 root tbf rate 20mbit burst 15k latency 20ms");
    let _delay = DelayLine::new(&line.receiver, "eth0", Duration::from_millis(20));
    let back = UdpFlow::fixed(
        &line.receiver,
        &line.sender,
        Family::V4.host(1),
        Ecn::NotEct,
        16,
        200,
    );
    let flow = UdpFlow::scalable(&line.sender, &line.receiver, address);
    std::thread::sleep(Duration::from_millis(700));
    let [sample] = measure([&flow], Duration::from_secs(1));
    assert!(
        (12.0..21.0).contains(&sample.mbit_per_second()),
        "{sample:?}"
    );
    assert_eq!(
        flow.arrived_with(Ecn::Ect0) + flow.arrived_with(Ecn::NotEct),
        0
    );
    let delay = back.take_delays().percentile(50);
    assert!((20..25).contains(&delay.as_millis()), "{delay:?}");
}

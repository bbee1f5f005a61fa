//! `xdp = true` changes nothing but speed. `trill::egress` runs its tables both ways too.

use ecnctl_tests::frame::{
    Ecn, Ethernet, Family, Ip, Label, Mac, Trill, assert_frames, ethertype, flags,
};
use ecnctl_tests::topology::{Bench, CORE_MTU, Campus, CampusSettings, receiver_address};
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow, UdpFlow};
use ecnctl_tests::{Node, Tap, wait_until};
use serde_json::Value;

ecnctl_tests::tests! {
    every_frame_fares_as_it_does_at_clsact,
    a_rule_sees_every_frame: [NativeSpeed],
    segments_are_merged_and_no_mark_is: [NativeSpeed],
    new_programs_take_over_without_a_loss: [NativeSpeed],
    another_program_stays_and_ours_goes_with_detach: [NativeSpeed, Tcx],
}

const TRUNK: Mac = Mac::local(0x10);
const NEIGHBOR: Mac = Mac::local(0x11);
const LOCAL: Mac = Mac::local(0xa1);
const REMOTE: Mac = Mac::local(0xb1);

/// `eth0` is an access port, `eth1` a trunk and `eth2` the end of pseudowires.
struct Edge {
    bench: Bench,
    taps: [Tap; 3],
    /// Sees what the driver passes up.
    above_xdp: Tap,
}

impl Edge {
    fn new(xdp: bool, scheme: &str) -> Self {
        let bench = Bench::new(3);
        bench.set_mtu("eth1", CORE_MTU);
        bench.node.run(format!("ip link set eth1 address {TRUNK}"));
        bench.node.apply(&format!(
            "[interfaces.eth0]\ntrill = 'access'\n[interfaces.eth1]\ntrill = 'trunk'\nxdp = {xdp}\n\
             [interfaces.eth2]\n[log]\nrate = 10000\n\
             [trill]\nnickname = 1\nroutes = [{{ nickname = 2, dev = 'eth1', via = '{NEIGHBOR}' }}]\n\
             [mpls]\nscheme = '{scheme}'\ntime-exceeded = false\nclasses = [{{ unmarked = 2, marked = 3 }}]\n\
             labels = [{{ label = 100, pop = 'ethernet', dev = 'eth2' }},\n\
             {{ label = 101, pop = 'ethernet', dev = 'eth2', control-word = false, inner-ecn = true }}]"
        ));
        let taps = ["eth0", "eth1", "eth2"].map(|dev| bench.peer.tap(dev));
        let hello = Ethernet::new(REMOTE, LOCAL);
        for header in [hello.vlan(7), hello] {
            taps[0].send(&header.payload(ethertype::EXPERIMENTAL, &[0; 46]));
            taps[1].recv();
        }
        let above_xdp = bench.node.tap("eth1");
        Self {
            bench,
            taps,
            above_xdp,
        }
    }

    /// Sends into the trunk. Gives what left, and how many frames XDP had stripped.
    fn receive(&self, frames: &[Vec<u8>]) -> ([Vec<Vec<u8>>; 3], usize) {
        let last = Ethernet::new(TRUNK, NEIGHBOR).mpls(
            &[Label::new(101, 0, 64)],
            &Ethernet::new(LOCAL, REMOTE).payload(ethertype::EXPERIMENTAL, b"the last frame"),
        );
        let (mut output, mut stripped): ([Vec<Vec<u8>>; 3], usize) = Default::default();
        for batch in frames.chunks(32) {
            batch
                .iter()
                .chain([&last])
                .for_each(|frame| self.taps[1].send(frame));
            let is_not_last = |frame: &Vec<u8>| !frame.ends_with(b"the last frame");
            output[2]
                .extend(std::iter::repeat_with(|| self.taps[2].recv()).take_while(is_not_last));
            output[0].extend(self.taps[0].pending());
            output[1].extend(self.taps[1].pending());
            let passed_up = self.above_xdp.pending();
            stripped += passed_up
                .iter()
                .filter(|frame| matches!(frame[12..14], [0x08, 0x00] | [0x86, 0xdd]))
                .count();
        }
        // GRO holds TCP back for a moment, so other frames may pass it.
        output.iter_mut().for_each(|frames| frames.sort());
        (output, stripped)
    }

    fn log(&self) -> Vec<String> {
        let report = self.bench.node.ecnctl_json("log");
        let events = report["events"].as_array().unwrap().iter();
        events
            .map(|event| event["message"].as_str().unwrap().to_owned())
            .collect()
    }
}

fn in_trill(word: u32, inner: &[u8]) -> Vec<u8> {
    Ethernet::new(TRUNK, NEIGHBOR).trill(&Trill::unicast(2, 1).flags(word), inner)
}

/// Each inner codepoint under each outer state, in TRILL and in both pseudowires.
fn table_frames() -> Vec<Vec<u8>> {
    let (outer, inner) = (Ethernet::new(TRUNK, NEIGHBOR), Ethernet::new(LOCAL, REMOTE));
    let mut frames = Vec::new();
    for (family, length) in [(Family::V4, 100), (Family::V6, 1500), (Family::V4, 1501)] {
        for packet in Ecn::ALL.map(|ecn| Ip::new(family, ecn).dscp(10).sized(length)) {
            for word in Ecn::ALL.map(flags::ecn) {
                frames.push(in_trill(word, &inner.vlan(1).ip(&packet)));
                frames.push(in_trill(
                    word | flags::CRITICAL_MARK,
                    &inner.vlan(0xa007).ip(&packet),
                ));
            }
            for class in [2, 3, 6] {
                let with_word = [vec![0; 4], inner.ip(&packet)].concat();
                frames.push(outer.mpls(&[Label::new(100, class, 64)], &with_word));
                frames.push(outer.mpls(&[Label::new(101, class, 1)], &inner.ip(&packet)));
            }
        }
    }
    frames
}

fn every_frame_fares_as_it_does_at_clsact() {
    let tables = table_frames();
    let mut random = fastrand::Rng::with_seed(7780);
    let rounds = if ecnctl_tests::emulated() { 300 } else { 3000 };
    let mutate = |_| {
        let mut frame = random.choice(&tables).unwrap().clone();
        frame[random.usize(..56)] ^= 1 << random.u8(..8);
        if random.u8(..8) == 0 {
            frame.truncate(random.usize(18..100));
        }
        frame
    };
    let mutants: Vec<Vec<u8>> = (0..rounds).map(mutate).collect();
    for scheme in ["rfc5129", "one-bit"] {
        let [plain, fast] = [false, true].map(|xdp| Edge::new(xdp, scheme));
        for (frames, least) in [(&tables, 80), (&mutants, rounds / 10)] {
            let ((expected, none), (output, stripped)) =
                (plain.receive(frames), fast.receive(frames));
            assert!(none == 0 && stripped >= least, "{stripped} were stripped");
            for (port, (output, expected)) in output.iter().zip(&expected).enumerate() {
                assert_frames(output, expected, format_args!("{scheme}, out of eth{port}"));
            }
            let [expected, stats] = [&plain, &fast].map(|edge| {
                let mut stats = edge.bench.node.stats("eth1").0;
                // How much the log holds back depends on the pace.
                let operations = stats["operations"].as_object_mut().unwrap();
                let logged =
                    ["logged", "log_suppressed"].map(|key| operations.remove(key).unwrap());
                (logged.iter().filter_map(Value::as_u64).sum::<u64>(), stats)
            });
            assert_eq!(stats, expected);
        }
        let [expected, log] = [&plain, &fast].map(Edge::log);
        assert!(!log.is_empty() && log[..10] == expected[..10], "{log:?}");
    }
}

fn a_rule_sees_every_frame() {
    let edge = Edge::new(true, "rfc5129");
    let inner = Ethernet::new(LOCAL, REMOTE)
        .vlan(1)
        .ip(&Ip::new(Family::V4, Ecn::Ect0).sized(100));
    let fate = || {
        let (output, stripped) = edge.receive(&[in_trill(flags::ecn(Ecn::Ect0), &inner)]);
        (output[0].len(), stripped)
    };
    assert_eq!(fate(), (1, 1));
    edge.bench
        .node
        .ecnctl("rule add all proto udp then discard");
    assert_eq!(fate(), (0, 0));
    edge.bench.node.ecnctl("rule del all");
    assert_eq!(fate(), (1, 1));
}

fn segments_are_merged_and_no_mark_is() {
    let campus = Campus::new(CampusSettings::default());
    campus.egress.ecnctl("set eth0 --xdp true");
    let tap = campus.receiver.tap("eth0");
    let flow = TcpFlow::start(
        &campus.sender,
        &campus.receiver,
        receiver_address(Family::V4),
        Tcp::CubicEcn,
    );
    wait_until("a merged packet", || {
        tap.pending().iter().any(|frame| frame.len() > 3000)
    });
    drop(tap);
    campus
        .transit
        .ecnctl("set eth1 --queue virtual --rate 100gbit --probability 0.1");
    wait_until("marks", || flow.sample().marks >= 50);
    drop(flow);
    // The kernel counts the segments in each packet that it receives with CE.
    // The transit's own count will not do: a veth's ring can overflow with frames that it has marked.
    wait_until("every mark to arrive", || {
        let stats = campus.egress.stats("eth0");
        let dropped = stats.count("ingress.drops.marked_not_capable");
        stats.count("marks.inside_domain") - dropped == campus.receiver.snmp("IpExtInCEPkts")
            && stats.count("ingress.forwarded")
                == campus.egress.stats("eth1").count("egress.arrived")
    });
}

fn new_programs_take_over_without_a_loss() {
    let campus = Campus::new(CampusSettings::default());
    let (egress, address) = (&campus.egress, receiver_address(Family::V4));
    egress.ecnctl("set eth0 --xdp true");
    let mut flow = UdpFlow::fixed(
        &campus.sender,
        &campus.receiver,
        address,
        Ecn::Ect0,
        100,
        500,
    );
    wait_until("datagrams", || flow.sample().packets >= 10);
    let before = xdp_program(egress, "eth0");
    // The first rule needs a feature that is not loaded.
    egress.ecnctl("rule add other proto tcp then discard");
    egress.ecnctl("rule del other");
    assert_ne!(xdp_program(egress, "eth0"), before);
    assert_eq!(flow.finish().packets, flow.sent());
}

fn xdp_program(node: &Node, dev: &str) -> Option<u32> {
    let links: Value =
        serde_json::from_str(&node.run(format!("ip -json link show {dev}"))).unwrap();
    links[0]["xdp"]["prog"]["id"].as_u64().map(|id| id as u32)
}

fn another_program_stays_and_ours_goes_with_detach() {
    let Bench { node, .. } = &Bench::new(2);
    let features = || node.run("ethtool -k eth0");
    let before = features();
    for hook in ["clsact", "tcx"] {
        node.ecnctl(format!("attach eth0 --xdp true --hook {hook}"));
        assert_eq!(node.ecnctl_json("attach eth0")["changed"], false);
    }
    node.run("ip link set eth0 xdp off");
    assert!(
        node.try_ecnctl("status")
            .stdout
            .contains("the XDP program ecnctl_xdp is missing")
    );
    node.ecnctl("attach eth0");
    assert!(xdp_program(node, "eth0").is_some());

    let _link = node.attach_foreign_xdp("eth1");
    let rival = xdp_program(node, "eth1").unwrap();
    let output = node.try_ecnctl("attach eth1 --xdp true");
    assert!(
        output.code == Some(1) && output.stderr.contains("has the XDP program"),
        "{output:?}"
    );
    assert_eq!(node.run("tc filter show dev eth1 ingress"), "");
    node.ecnctl("attach eth1");
    let output = node.try_ecnctl("attach lo --xdp true");
    assert!(
        output
            .stderr
            .contains("does not support XDP in native mode"),
        "{output:?}"
    );

    node.ecnctl("detach --all");
    assert_eq!(
        [xdp_program(node, "eth0"), xdp_program(node, "eth1")],
        [None, Some(rival)]
    );
    assert_eq!(features(), before);
}

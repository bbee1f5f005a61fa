//! Mutated frames for the code that reads below the usual headers: tunnels, pseudowires, and IP under
//! labels that cannot go on. As in [`super::mutations`], the host build of `common` is the model.

use ecnctl_common::datagram::Datagram;
use ecnctl_common::frame::{Bytes, Frame};
use ecnctl_common::rules::key::Source;
use ecnctl_common::trill::rfc9600::table_3;
use ecnctl_common::tunnel::{self, Arrival};
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, Mac};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node, Run, Verdict};

use super::mutations::{describe, mutate};
use crate::tunnels::encapsulations;

ecnctl_tests::tests! {
    a_tunnels_packet_changes_only_in_its_inner_mark: [NativeSpeed],
    a_pseudowires_frame_changes_only_in_its_mark: [NativeSpeed],
    a_label_that_cannot_go_on_is_answered_or_dropped: [NativeSpeed],
}

struct Packet<'a>(&'a [u8]);

impl Source for Packet<'_> {
    fn words<const N: usize>(&self, at: u32) -> Option<[u32; N]> {
        let words = (0..N).map(|index| self.0.u32_at(at as usize + 4 * index));
        words.collect::<Option<Vec<_>>>()?.try_into().ok()
    }
}

/// Damages all but the first `kept` bytes of the frames, and runs them into `eth0`.
fn run(
    node: &Node,
    sound: &[Vec<u8>],
    kept: usize,
) -> impl Iterator<Item = (Vec<u8>, Run)> + use<> {
    let mut random = fastrand::Rng::with_seed(6040);
    let frames = std::iter::repeat_with(|| mutate(&mut random, sound, kept..kept + 110));
    let frames: Vec<_> = frames
        .filter(|frame| frame.len() > kept)
        .take(50_000)
        .collect();
    let runs = node.program("eth0", Hook::Ingress).run_all(&frames);
    frames.into_iter().zip(runs)
}

fn packets() -> impl Iterator<Item = Ip> {
    let of = |family| [Ecn::NotEct, Ecn::Ect0].map(|ecn| Ip::new(family, ecn));
    Family::ALL.into_iter().flat_map(of)
}

/// `output` is `input` but for the ECN field of the packet at `at`, and one checksum.
#[track_caller]
fn assert_marked(input: &[u8], output: &[u8], at: usize, ecn: u8) {
    let changed = input.iter().zip(output).filter(|(old, new)| old != new);
    assert_eq!(Ecn::of_packet(&output[at..]), Ecn::from_bits(ecn));
    assert!(
        changed.count() <= 3 && input.len() == output.len(),
        "{}",
        hex::encode(input)
    );
}

fn a_tunnels_packet_changes_only_in_its_inner_mark() {
    let Bench { node, .. } = &Bench::new(1);
    node.apply(
        r#"interfaces.eth0.queue = "off"
        tunnels = { srv6 = ["::/0"], gtp-u = ["::/0", "0.0.0.0/0"] }"#,
    );
    let link = Ethernet::new(node.mac("eth0"), Mac::local(1));
    let sound: Vec<_> = packets()
        .flat_map(|packet| encapsulations(&link, Ecn::Ce, &packet))
        .collect();
    let mut seen = [0; 5];
    for (input, run) in run(node, &sound, 12) {
        let (frame, packet) = (describe(&input), Packet(&input));
        let (mut outer, mut inner) = (Datagram::default(), Datagram::default());
        let arrival = match outer.read(&packet, frame.payload_at.into(), input.len() as u32) {
            _ if !frame.has_ip() || frame.is_trill() => Arrival::Unrelated,
            None => Arrival::Malformed,
            Some(()) if outer.protocol == 17 => tunnel::gtp_u(&packet, &outer, &mut inner),
            Some(()) if outer.is_ipv6 => tunnel::srv6(&packet, &outer, &mut inner),
            Some(()) => Arrival::Unrelated,
        };
        seen[arrival as usize] += 1;
        let arrived = ecnctl_common::ecn::Ecn::from_bits(inner.tos);
        match (arrival, table_3(arrived, frame.ip_ecn()).outgoing) {
            (Arrival::Ip | Arrival::NotIp, None) => assert_eq!(run.verdict, Verdict::Drop),
            (Arrival::Ip, Some(ecn)) if ecn != arrived => {
                assert_marked(&input, &run.frame, inner.at as usize, ecn as u8)
            }
            _ => assert_eq!((run.verdict, run.frame), (Verdict::Pass, input)),
        }
    }
    assert!(seen.iter().all(|&count| count > 10), "{seen:?}");
    let stats = node.stats("eth0");
    let counted =
        ["fragments", "malformed"].map(|what| stats.count(&format!("operations.tunnel_{what}")));
    assert_eq!(
        counted,
        [Arrival::Fragment, Arrival::Malformed].map(|arrival| seen[arrival as usize])
    );
}

/// A switch, and the header of frames for it.
fn switch() -> (Bench, Ethernet) {
    let bench = Bench::new(2);
    bench.node.apply(
        r#"interfaces = { eth0.queue = "off", eth1.queue = "off" }
        [mpls]
        classes = [{ unmarked = 2, marked = 3 }]
        labels = [
            { label = 100, swap = 200, dev = "eth1", via = "02:00:00:00:00:02" },
            { label = 400, pop = "ethernet", dev = "eth1", control-word = false },
        ]"#,
    );
    let link = Ethernet::new(bench.node.mac("eth0"), Mac::local(1));
    (bench, link)
}

fn a_pseudowires_frame_changes_only_in_its_mark() {
    let (Bench { node, .. }, link) = &switch();
    let hosts = Ethernet::new(Mac::local(8), Mac::local(9));
    let frames =
        packets().flat_map(|packet| [hosts.ip(&packet), hosts.vlan(7).vlan(8).pppoe_ip(&packet)]);
    let sound: Vec<_> = frames
        .map(|frame| link.mpls(&[Label::new(400, 3, 64)], &frame))
        .collect();
    let mut marked = 0;
    for (input, run) in run(node, &sound, 18) {
        let mut frame = Frame::default();
        frame.parse_bridged(&input[..], 18);
        if !frame.has_ip() || !frame.ip_ecn().is_capable() {
            assert_eq!(run.verdict, Verdict::Drop, "{}", hex::encode(input));
            continue;
        }
        // An outer tag is now in the metadata, so the frames are compared from their ends.
        let len = input.len() - usize::from(frame.payload_at);
        assert_marked(
            &input[input.len() - len..],
            &run.frame[run.frame.len() - len..],
            0,
            3,
        );
        marked += 1;
    }
    assert!(marked > 1000, "{marked}");
}

fn a_label_that_cannot_go_on_is_answered_or_dropped() {
    let (bench, link) = &switch();
    bench.set_mtu("eth1", 576);
    let (node, east) = (&bench.node, bench.peer.tap("eth1"));
    let with_options = |packet| Ip {
        fragment: 0,
        options: vec![7, 7, 4, 0, 0, 0, 0, 1],
        ..packet
    };
    let packets = packets().flat_map(|packet| [packet.clone(), with_options(packet)]);
    let sound: Vec<_> = packets
        .flat_map(|packet| {
            [1, 64].map(|ttl| {
                link.mpls(
                    &[Label::new(100, 2, ttl)],
                    &packet.clone().sized(700).bytes(),
                )
            })
        })
        .collect();
    for (input, run) in run(node, &sound, 18) {
        let mut datagram = Datagram::default();
        let (packet, len) = (Packet(&input), input.len() as u32);
        let is_ip =
            datagram.read(&packet, 18, len).is_some() && datagram.is_convincing(&packet, len);
        let expected = match input[17] {
            1 => Verdict::Drop,
            _ if len <= 590 || (is_ip && datagram.end <= 590) => Verdict::Redirect,
            _ if is_ip && datagram.may_fragment() => Verdict::Stolen,
            _ => Verdict::Drop,
        };
        assert_eq!(run.verdict, expected, "{}", hex::encode(input));
    }
    // What has really left is fragments and errors, which the transit had no route for.
    let sent = east.drain();
    assert!(sent.len() > 1000, "{}", sent.len());
    for frame in sent {
        let mut datagram = Datagram::default();
        let (packet, len) = (Packet(&frame), frame.len() as u32);
        datagram.read(&packet, 18, len).expect("a packet");
        assert!(
            datagram.end == len && datagram.is_convincing(&packet, len),
            "{}",
            hex::encode(frame)
        );
    }
}

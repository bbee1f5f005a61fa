//! Fast CNP: the packet, its limits, and how the sender's queue pair is found.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Tap, oracle};

use super::{add_rules, effect, far_host, router, unicast};

ecnctl_tests::tests! {
    the_cnp_is_byte_for_byte_the_known_one,
    scapy_and_tshark_accept_our_cnps: [Scapy, Tool("tshark"), NativeSpeed],
    several_queue_pairs_are_told_apart,
    a_shared_sequence_number_teaches_nothing,
    cnps_are_limited_by_flow_and_by_node,
    a_threshold_decides_when_to_notify,
    a_local_senders_offloaded_checksum_stays_right,
}

const SEND: u8 = 0x04;
const ACK: u8 = 0x11;
const RULE: &str = "proto udp dport 4791 then fast-cnp";

/// A base transport header that asks for an acknowledgement, then eight bytes and room for an ICRC.
pub fn bth(opcode: u8, qp: u32, psn: u32) -> Vec<u8> {
    [u32::from(opcode) << 24 | 0xffff, qp, 1 << 31 | psn, 0, 0, 0]
        .map(u32::to_be_bytes)
        .concat()
}

pub fn roce(family: Family, opcode: u8, qp: u32, psn: u32) -> Ip {
    Ip::new(family, Ecn::Ect0)
        .udp(0xc000, 4791)
        .payload(&bth(opcode, qp, psn))
}

/// From host 2 to queue pair 0x123 of host 1, as scapy 2.8 builds it.
pub fn known_cnp(family: Family) -> Vec<u8> {
    let (ip_and_udp, icrc) = match family {
        Family::V4 => (
            "45c2003c000040004011b5ebc0000202c0000201c00012b700280000",
            "b291b523",
        ),
        Family::V6 => (
            "6c2000000028114020010db800000000000000000000000220010db8000000000000000000000001c00012b70028f50c",
            "3160e8e0",
        ),
    };
    hex::decode(format!(
        "{ip_and_udp}8100ffff4000012300000000{}{icrc}",
        "00".repeat(16)
    ))
    .unwrap()
}

/// Host 1's queue pair 0x123 is connected to host 2's 0x456.
pub const KNOWN_PAIRS: &str = r#"cnp.queue-pairs = [
    { sender = "192.0.2.1", sender-qp = 0x123, receiver = "192.0.2.2", receiver-qp = 0x456 },
    { sender = "2001:db8::1", sender-qp = 0x123, receiver = "2001:db8::2", receiver-qp = 0x456 },
]"#;

fn the_cnp_is_byte_for_byte_the_known_one() {
    let bench = Bench::new(2);
    bench.node.bridge(&["eth0", "eth1"]);
    bench.node.apply(&format!(
        "[interfaces.eth0]\n[interfaces.eth1]\n[flowspec]\ncnp.interval = \"0s\"\n{KNOWN_PAIRS}"
    ));
    let (sender, receiver) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
    let (out, back) = (
        Ethernet::new(Mac::local(2), Mac::local(1)),
        Ethernet::new(Mac::local(1), Mac::local(2)),
    );
    for (actions, notifies) in [
        ("fast-cnp", true),
        ("cnp-bit", true),
        ("cnp-bit no-fast-cnp", false),
        ("fast-cnp threshold 0-0", true),
    ] {
        add_rules(&bench.node, &[&format!("dport 4791 then {actions}")]);
        for (family, out, back) in [
            (Family::V4, out.clone(), back.clone()),
            (Family::V6, out.vlan(5), back.vlan(5)),
        ] {
            let data = roce(family, SEND, 0x456, 1).ecn(Ecn::Ce);
            let data = data
                .clone()
                .payload(&[data.payload, vec![7; 1000]].concat());
            sender.send_by_ring(&out.ip(&data));
            let cnps = if notifies {
                vec![back.payload(family.ethertype(), &known_cnp(family))]
            } else {
                vec![]
            };
            assert_frames(&unicast(&sender), &cnps, actions);
            assert_frames(&unicast(&receiver), &[out.ip(&data)], "the data goes on");
        }
    }
}

/// A router between a sender on `eth0` and a receiver on `eth1`.
struct Path {
    bench: Bench,
    family: Family,
    sender: Tap,
    receiver: Tap,
}

impl Path {
    fn new(family: Family, settings: &str, rule: &str) -> Self {
        let bench = router(2);
        bench.node.apply(&format!(
            "[interfaces.eth0]\n[interfaces.eth1]\n[flowspec]\n{settings}"
        ));
        add_rules(
            &bench.node,
            &[&format!("dst {} {rule}", far_host(family, 1))],
        );
        let (sender, receiver) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
        Self {
            bench,
            family,
            sender,
            receiver,
        }
    }

    fn request(&self, receiver_qp: u32, psn: u32) {
        let packet = Ip {
            dst: far_host(self.family, 1),
            ..roce(self.family, SEND, receiver_qp, psn)
        };
        self.sender
            .send(&Ethernet::new(self.bench.node.mac("eth0"), Mac::local(1)).ip(&packet));
    }

    fn acknowledge(&self, sender_qp: u32, psn: u32) {
        let packet = Ip {
            src: far_host(self.family, 1),
            dst: self.family.host(1),
            ..roce(self.family, ACK, sender_qp, psn)
        };
        self.receiver
            .send(&Ethernet::new(self.bench.node.mac("eth1"), Mac::local(2)).ip(&packet));
    }

    fn connect(&self, sender_qp: u32, receiver_qp: u32, psn: u32) {
        self.request(receiver_qp, psn);
        self.acknowledge(sender_qp, psn);
    }

    fn bth_at(&self) -> usize {
        14 + 8 + if self.family == Family::V4 { 20 } else { 40 }
    }

    fn cnps(&self) -> Vec<Vec<u8>> {
        unicast(&self.sender)
            .into_iter()
            .filter(|frame| frame[self.bth_at()] == 0x81)
            .collect()
    }

    /// The queue pairs that the CNPs since the last call name.
    fn notified(&self) -> Vec<u32> {
        let at = self.bth_at() + 5;
        self.cnps()
            .iter()
            .map(|frame| u32::from_be_bytes([0, frame[at], frame[at + 1], frame[at + 2]]))
            .collect()
    }
}

fn scapy_and_tshark_accept_our_cnps() {
    const RECOMPUTE: &str = "
import sys
from scapy.layers.l2 import Ether
from scapy.contrib.roce import BTH
for text in sys.argv[1:]:
    frame = Ether(bytes.fromhex(text))
    frame[BTH].icrc = None
    print(bytes(frame)[-4:].hex())";
    let mut random = fastrand::Rng::with_seed(1);
    let mut cnps = Vec::new();
    for (family, dscp) in [(Family::V4, 26), (Family::V6, 63)] {
        let path = Path::new(family, &format!("cnp.dscp = {dscp}"), RULE);
        for psn in 0..8 {
            let receiver_qp = random.u32(..1 << 24);
            path.connect(random.u32(..1 << 24), receiver_qp, psn);
            path.request(receiver_qp, 100 + psn);
        }
        cnps.extend(path.cnps());
    }
    assert_eq!(cnps.len(), 16);
    let ours: Vec<String> = cnps
        .iter()
        .map(|frame| hex::encode(&frame[frame.len() - 4..]))
        .collect();
    assert_eq!(oracle::scapy(RECOMPUTE, &cnps), ours);
    let rows = oracle::tshark(
        &cnps,
        &[
            "ip.checksum.status",
            "ip.dsfield.dscp",
            "udp.checksum.status",
            "ipv6.tclass.dscp",
        ],
    );
    assert!(
        rows[..8].iter().all(|row| row[..2] == ["1", "26"])
            && rows[8..].iter().all(|row| row[2..] == ["1", "63"]),
        "{rows:?}"
    );
}

fn several_queue_pairs_are_told_apart() {
    for family in Family::ALL {
        let path = Path::new(family, "cnp.interval = \"0s\"", RULE);
        [(21, 1000), (22, 2000), (23, 3000)]
            .into_iter()
            .for_each(|(qp, psn)| path.request(qp, psn));
        assert_eq!(path.notified(), [0; 0]);
        let arrived: Vec<Ecn> = unicast(&path.receiver)
            .iter()
            .map(|frame| Ecn::of_packet(&frame[14..]))
            .collect();
        assert_eq!(arrived, [Ecn::Ce; 3]);

        [(12, 2000), (13, 3000), (11, 1000), (14, 4000)]
            .into_iter()
            .for_each(|(qp, psn)| path.acknowledge(qp, psn));
        [23, 21, 24, 22]
            .into_iter()
            .for_each(|qp| path.request(qp, 9000 + qp));
        assert_eq!(path.notified(), [13, 11, 12]);
        assert_eq!(effect(&path.bench.node, "cnp_unknown_qp"), 4);

        // The receiver's number is used again, by another connection.
        path.connect(15, 21, 5000);
        path.request(21, 5001);
        assert_eq!(path.notified(), [11, 15]);
    }
}

fn a_shared_sequence_number_teaches_nothing() {
    let path = Path::new(Family::V4, "cnp.interval = \"0s\"", RULE);
    path.request(21, 0);
    path.request(22, 0);
    path.acknowledge(11, 0);
    path.acknowledge(12, 0);
    path.request(21, 50);
    path.request(22, 60);
    assert_eq!(path.notified(), [0; 0]);

    // One after the other they can be told apart, even if the first answer is repeated.
    path.connect(11, 21, 1);
    path.request(22, 1);
    path.acknowledge(11, 1);
    path.acknowledge(12, 1);
    path.request(22, 70);
    path.request(21, 80);
    assert_eq!(path.notified(), [12, 11]);
}

fn cnps_are_limited_by_flow_and_by_node() {
    for (settings, expected) in [
        ("cnp.interval = \"60s\"", vec![11, 12]),
        ("cnp = { interval = \"0s\", max-rate = 1 }", vec![11]),
    ] {
        let path = Path::new(Family::V4, settings, RULE);
        path.connect(11, 21, 100);
        path.connect(12, 22, 200);
        (0..10).for_each(|psn| path.request(21 + psn % 2, psn));
        assert_eq!(path.notified(), expected, "{settings}");
        assert_eq!(
            effect(&path.bench.node, "cnp_rate_limited"),
            10 - expected.len() as u64
        );
        assert_eq!(unicast(&path.receiver).len(), 12);
    }
}

fn a_threshold_decides_when_to_notify() {
    for unit in ["kib", "mbit"] {
        for (threshold, expected) in [("0-0", vec![11]), ("500-600", vec![])] {
            let path = Path::new(
                Family::V6,
                &format!("threshold-unit = \"{unit}\""),
                &format!("{RULE} threshold {threshold}"),
            );
            path.connect(11, 21, 100);
            path.request(21, 101);
            assert_eq!(path.notified(), expected, "{threshold} {unit}");
        }
    }
}

/// A socket leaves its checksum to the device, and the CNP is made from a copy of that packet.
fn a_local_senders_offloaded_checksum_stays_right() {
    let bench = Bench::new(1);
    ecnctl_tests::topology::address_host(&bench.peer, 1);
    bench
        .node
        .apply(&format!("[interfaces.eth0]\n[flowspec]\n{KNOWN_PAIRS}"));
    add_rules(&bench.node, &[RULE]);
    bench.node.run("ethtool -K eth0 tx off");
    let tap = bench.peer.tap("eth0");
    for family in Family::ALL {
        bench
            .peer
            .add_neighbor("eth0", family.host(2), bench.node.mac("eth0"));
        let socket = bench
            .peer
            .enter(|| std::net::UdpSocket::bind((family.host(1), 0xc000)))
            .unwrap();
        socket
            .send_to(&bth(SEND, 0x456, 1), (family.host(2), 4791))
            .unwrap();
        let mut expected = known_cnp(family);
        if family == Family::V4 {
            let with_checksum = Ip::new(family, Ecn::Ect0)
                .between("192.0.2.2", "192.0.2.1")
                .udp(0xc000, 4791)
                .payload(&expected[28..]);
            expected[26..28].copy_from_slice(&with_checksum.bytes()[26..28]);
        }
        let back = Ethernet::new(bench.peer.mac("eth0"), bench.node.mac("eth0"));
        assert_frames(
            &unicast(&tap),
            &[back.payload(family.ethertype(), &expected)],
            format!("{family:?}"),
        );
    }
}

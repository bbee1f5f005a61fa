//! The counts by ingress nickname and by label, against tshark's reading of what was sent.

use std::collections::BTreeMap;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label, flags};
use ecnctl_tests::oracle::tshark;
use ecnctl_tests::{Hook, Node, wait_until};
use serde_json::{Value, json};

use super::{LOCAL, NEIGHBOR, REMOTE, TRUNK, edge, edge_config, from_rbridge};
use crate::serve::scrape;
use crate::survival::other_build;

ecnctl_tests::tests! {
    counts_match_a_capture_and_outlive_an_upgrade: [Tool("tshark"), NativeSpeed],
    those_beyond_the_limit_are_counted_together,
}

pub const LABELS: &str = "[interfaces.eth3]\n[mpls]\nclasses = [{ unmarked = 2, marked = 3 }]\nlabels = [\n\
    { label = 100, pop = 'ethernet', dev = 'eth3', control-word = false },\n\
    { label = 200, swap = 201, dev = 'eth1', via = '02:00:00:00:00:11' },\n\
    { label = 300, pop = 'label' }]";

fn origins(node: &Node) -> Value {
    let stats = node.ecnctl_json("stats");
    json!({ "nicknames": stats["nicknames"], "labels": stats["labels"] })
}

/// For the trunk: marked and unmarked, from three RBridges and under four labels.
pub fn frames() -> Vec<Vec<u8>> {
    let (outer, inner) = (Ethernet::new(TRUNK, NEIGHBOR), Ethernet::new(LOCAL, REMOTE));
    let mut random = fastrand::Rng::with_seed(9600);
    let frame = |_| {
        let ecn = Ecn::ALL[random.usize(..3)];
        let packet = Ip::new(Family::V4, ecn).sized(random.usize(60..1400));
        let word = flags::ecn(ecn) | [0, flags::NCCE, flags::CRITICAL_MARK][random.usize(..3)];
        let class = random.u8(2..=3);
        let label = |label| Label::new(label, class, 64);
        match random.u8(..6) {
            0 => outer.mpls(&[label(100)], &inner.ip(&packet)),
            1 => outer.mpls(&[label(300), label(200)], &packet.bytes()),
            // Not ours.
            2 => outer.mpls(&[label(400)], &packet.bytes()),
            _ => from_rbridge(0x0a00 + random.u16(1..=3), word, &inner.vlan(1).ip(&packet)),
        }
    };
    (0..240).map(frame).collect()
}

/// A mark over Not-ECT is dropped where its header ends (RFC 9600 Table 3, RFC 5129 4.6).
fn by_tshark(frames: &[Vec<u8>]) -> Value {
    let fields = [
        "frame.len",
        "trill.ingress_nick",
        "trill.options",
        "mpls.label",
        "mpls.exp",
        "ip.dsfield.ecn",
    ];
    let mut all: BTreeMap<&str, BTreeMap<String, BTreeMap<&str, u64>>> = BTreeMap::new();
    for (row, frame) in tshark(frames, &fields).iter().zip(frames) {
        let mut add = |table, key: String, is_marked: bool, is_dropped: bool| {
            let counts = all.entry(table).or_default().entry(key).or_default();
            let terms = [
                1,
                row[0].parse().unwrap(),
                is_marked.into(),
                is_dropped.into(),
            ];
            for (name, term) in ["packets", "bytes", "marked", "dropped"]
                .into_iter()
                .zip(terms)
            {
                *counts.entry(name).or_default() += term;
            }
        };
        if let Ok(nickname) = row[1].parse::<u16>() {
            let word = u32::from_str_radix(&row[2], 16).unwrap();
            let is_marked = word & flags::CCE != 0 || word & flags::NCCE == flags::NCCE;
            add(
                "nicknames",
                format!("{nickname:#06x}"),
                is_marked,
                is_marked && row[5] == "0",
            );
        }
        for label in row[3]
            .split(',')
            .filter(|label| ["100", "200", "300"].contains(label))
        {
            let is_marked = row[4].starts_with('3');
            // tshark can only guess what a pseudowire holds.
            let is_lost = label == "100" && Ecn::of_packet(&frame[32..]) == Ecn::NotEct;
            add("labels", label.to_owned(), is_marked, is_marked && is_lost);
        }
    }
    json!(all)
}

fn counts_match_a_capture_and_outlive_an_upgrade() {
    let (bench, frames) = (edge(LABELS), frames());
    let (node, trunk) = (&bench.node, bench.peer.tap("eth1"));
    // XDP takes only frames for a station that is known.
    let hello = Ethernet::new(REMOTE, LOCAL).ip(&Ip::new(Family::V4, Ecn::Ect0));
    bench.peer.tap("eth0").send(&hello);
    let mut sent = Vec::new();
    let mut send_and_check = |case| {
        for frame in &frames {
            trunk.send(frame);
            std::thread::sleep(std::time::Duration::from_micros(100));
        }
        sent.extend(frames.clone());
        let arrived = || node.stats("eth1").count("ingress.arrived");
        wait_until("every frame", || arrived() == sent.len() as u64);
        let expected = by_tshark(&sent);
        assert_eq!(origins(node), expected, "{case}");
        expected
    };
    let before = send_and_check("at clsact");

    other_build(node).json(node, "upgrade");
    node.ecnctl("upgrade");
    assert_eq!(origins(node), before);
    node.ecnctl("set eth1 --xdp true");
    let after = send_and_check("with XDP");

    let without_200 = LABELS.replace("label = 200", "label = 202");
    let _serve = node.serve(&edge_config(&without_200));
    let page = scrape(node);
    for (series, count) in [
        (
            r#"nickname_marked_packets_total{nickname="0x0a02"}"#,
            &after["nicknames"]["0x0a02"]["marked"],
        ),
        (
            r#"label_dropped_packets_total{label="100"}"#,
            &after["labels"]["100"]["dropped"],
        ),
    ] {
        assert!(
            page.contains(&format!("ecnctl_{series} {count}\n")),
            "{page}"
        );
    }
    assert!(!page.contains(r#"label="200""#), "it is ours no more");
    assert!(node.ecnctl("stats").contains("By ingress nickname"));
    let interval = node.ecnctl_json("stats --interval 10ms");
    assert_eq!(interval["nicknames"]["0x0a02"]["packets"], 0);

    // Without TRILL the next build has no room for nicknames, and must keep them apart.
    node.apply("[interfaces.eth0]");
    other_build(node).json(node, "upgrade");
    assert_eq!(origins(node)["nicknames"], after["nicknames"]);
}

fn those_beyond_the_limit_are_counted_together() {
    let bench = edge("");
    let inner = Ethernet::new(LOCAL, REMOTE)
        .vlan(1)
        .ip(&Ip::new(Family::V4, Ecn::Ect0));
    let frames = (1..=1100)
        .chain([1])
        .map(|nickname| from_rbridge(nickname, 0, &inner));
    bench.node.program("eth1", Hook::Ingress).run_all(frames);
    let nicknames = &origins(&bench.node)["nicknames"];
    assert_eq!(nicknames.as_object().unwrap().len(), 1025);
    assert_eq!(nicknames["0x0001"]["packets"], 2);
    assert_eq!(nicknames["other"]["packets"], 1100 - 1024);
}

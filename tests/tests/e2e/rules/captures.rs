//! `rule test` on files as tcpdump and Wireshark write them.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use ecnctl_tests::frame::{Ecn, Family, Ip, ethertype};
use ecnctl_tests::{Node, ecnctl_path, oracle, wait_until};
use serde_json::{Value, json};

use super::ethernet;

ecnctl_tests::tests! {
    every_format_and_compression_is_read: [Tool("editcap"), Tool("zstd"), Tool("lz4"), NativeSpeed],
    each_link_type_is_read_as_tshark_reads_it: [Tool("tshark"), NativeSpeed],
    what_cannot_be_read_costs_no_other_packet,
    a_file_that_is_cut_short_is_read_that_far: [Tool("zstd"), Tool("lz4"), NativeSpeed],
    standard_input_is_answered_as_it_comes_in_constant_memory: [NativeSpeed],
}

const RULES: &str =
    "[[rules]]\nname = 'big'\nmatch = { dport = 7, length = '>900' }\nthen = { discard = true }";
const RAW: u16 = 101;

fn packet(family: Family, length: usize) -> Ip {
    Ip::new(family, Ecn::Ect0).udp(1, 7).sized(length)
}

/// Runs `script` in the node's folder, with `TEST` standing for the command.
fn shell(node: &Node, script: &str) -> ecnctl_tests::Output {
    let test = format!(
        "{} rule test --json -f {}",
        ecnctl_path(),
        node.write("node.toml", RULES)
    );
    let script = format!("cd {} && {}", node.path(""), script.replace("TEST", &test));
    node.try_run(["sh", "-c", &script])
}

fn column(report: &Value, key: &str) -> Vec<Value> {
    let rows = report["packets"].as_array().unwrap();
    rows.iter().map(|row| row[key].clone()).collect()
}

/// A big-endian block of pcapng.
fn block(kind: u32, words: &[u32], data: &[u8]) -> Vec<u8> {
    let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
    body.extend(data);
    body.resize(body.len().next_multiple_of(4), 0);
    let len = (12 + body.len() as u32).to_be_bytes();
    [&kind.to_be_bytes(), &len, &body[..], &len].concat()
}

fn section(link_types: &[u16]) -> Vec<u8> {
    let interfaces =
        (link_types.iter()).flat_map(|&link| block(1, &[u32::from(link) << 16, 0], &[]));
    let header = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1 << 16, !0, !0], &[]);
    header.into_iter().chain(interfaces).collect()
}

fn record(interface: u32, data: &[u8], original_len: usize) -> Vec<u8> {
    block(
        6,
        &[interface, 0, 0, data.len() as u32, original_len as u32],
        data,
    )
}

fn every_format_and_compression_is_read() {
    let node = Node::new("desk");
    let frames = [
        ethernet().ip(&packet(Family::V4, 1000)),
        ethernet().payload(ethertype::EXPERIMENTAL, &[0; 46]),
        ethernet().ip(&packet(Family::V6, 100)),
        ethernet().ip(&packet(Family::V6, 1000)),
    ];
    oracle::write_pcap(node.path("whole").as_ref(), &frames);
    let mut scripts = vec![
        "editcap -F nsecpcap -s 80 whole out && TEST out".to_owned(),
        "editcap -F modpcap whole out && TEST --pcap out".to_owned(),
        "editcap -F pcap -C 14 -T rawip whole - | TEST -".to_owned(),
        // Two sections, with a comment that is not UTF-8.
        "(editcap -r -a \"1:$(printf '\\374')\" whole - 1-2; editcap -r whole - 3-4) | TEST -"
            .to_owned(),
    ];
    for tool in ["gzip", "zstd", "lz4"] {
        scripts.push(format!("{tool} -c whole > out && TEST out"));
        scripts.push(format!(
            "(head -c 99 whole | {tool}; tail -c +100 whole | {tool}) | TEST -"
        ));
    }
    for script in scripts {
        let report = shell(&node, &script).json();
        assert_eq!(
            column(&report, "verdict"),
            ["discard", "pass", "pass", "discard"],
            "{script}"
        );
        assert_eq!(
            [&report["skipped"], &report["damage"]],
            [&json!([]), &Value::Null],
            "{script}"
        );
    }
    for (script, cause) in [
        ("echo text | TEST -", "standard input: this is neither"),
        ("TEST /dev/null", "neither"),
        ("head -c 10 whole | TEST -", "cut short"),
        ("printf BZh91AY | TEST -", "bzip2 -dc"),
    ] {
        let output = shell(&node, script);
        assert!(
            output.code == Some(2) && output.stderr.contains(cause),
            "{output:?}"
        );
    }
}

fn each_link_type_is_read_as_tshark_reads_it() {
    let zeros = |count: usize| "00".repeat(count);
    let snap = "aaaa03000000 0800";
    let addresses = "0000 020000000001 020000000002 020000000003 0000";
    let wireless = format!("0801 {addresses} {snap}");
    let links: Vec<(u16, String)> = vec![
        (0, "00000002".into()),
        (0, "02000000".into()),
        (1, "020000000002 020000000001 81000005 0800".into()),
        (6, format!("1040 020000000002 020000000001 {snap}")),
        (
            6,
            format!("1040 020000000002 820000000001 0630 0011 0020 {snap}"),
        ),
        (9, "ff03 0021".into()),
        (9, "21".into()),
        (10, format!("50 020000000002 020000000001 {snap}")),
        (50, "0f00 0800".into()),
        (51, "1100 0001 03ea 0021".into()),
        (100, snap.into()),
        (RAW, String::new()),
        (104, "0f00 0800".into()),
        (105, wireless.clone()),
        (105, format!("8803 {addresses} 020000000004 0000 {snap}")),
        (
            105,
            format!("8801 {addresses} 8000 020000000002 020000000001 03f0 {snap}"),
        ),
        (106, String::new()),
        (107, "1841 03cc".into()),
        (107, "1841 0800".into()),
        (108, "00000002".into()),
        (109, format!("00000002 {}", zeros(8))),
        (113, "0000 0001 0006 0200000000010000 0800".into()),
        (117, format!("3d02 {}", zeros(62))),
        (119, format!("44000000 90000000 {} {wireless}", zeros(136))),
        (127, format!("0000 0800 00000000 {wireless}")),
        (
            127,
            format!(
                "0000 1100 03000000 {} 20 8801 {addresses} 0000 0000 {snap}",
                zeros(8)
            ),
        ),
        (163, format!("80211001 00000040 {} {wireless}", zeros(56))),
        (192, format!("0000 0800 69000000 {wireless}")),
        (204, "01 ff03 0021".into()),
        (228, String::new()),
        (239, "02000000 0008 0001 08000000 03ec 0009".into()),
        (276, "0800 0000 00000002 0001 00 06 0200000000010000".into()),
    ];
    let mut file = section(&links.iter().map(|(link, _)| *link).collect::<Vec<_>>());
    for (interface, (_, header)) in (0..).zip(&links) {
        let header = hex::decode(header.replace(' ', "")).unwrap();
        let data = [
            header,
            packet(Family::V4, 1000).udp(4000 + interface, 7).bytes(),
        ]
        .concat();
        file.extend(record(interface.into(), &data, data.len()));
    }
    let node = Node::new("desk");
    let theirs = oracle::tshark_file(node.write("links", file).as_ref(), &["udp.srcport"]);
    let ours = column(&shell(&node, "TEST links").json(), "packet");
    assert_eq!((ours.len(), theirs.len()), (links.len(), links.len()));
    for ((ours, theirs), link) in ours.iter().zip(&theirs).zip(&links) {
        let words = format!("dport 7 sport {} length 1000", theirs[0]);
        assert!(
            ours.to_string().contains(&words),
            "{link:?}: {ours} and {theirs:?}"
        );
    }
}

fn what_cannot_be_read_costs_no_other_packet() {
    const USB: u16 = 220;
    let ip = packet(Family::V4, 1000).bytes();
    let protected = [&[0x08, 0x41][..], &[7; 60]].concat();
    let file = [
        section(&[RAW, USB, 105]),
        record(1, &[0; 64], 64),
        record(0, &ip[..28], 1000),
        // Without its ports, this one would seem to pass.
        record(0, &ip[..22], 1000),
        record(9, &ip, 1000),
        block(6, &[0, 0, 0, 5000, 5000], &ip),
        block(0x7777, &[], b"of some later version"),
        record(2, &protected, protected.len()),
        record(1, &[0; 300_000], 300_000),
        block(3, &[1000], &ip),
        block(2, &[0, 0, 0, 1000, 1000], &ip),
    ];
    let node = Node::new("desk");
    node.write("mixed", file.concat());
    let output = shell(&node, "TEST mixed");
    let warning = "warning: mixed: skipped 2 packets, first number 1: link type 220";
    assert!(output.stderr.contains(warning), "{output:?}");
    let report = output.json();
    assert_eq!(column(&report, "number"), [2, 8, 9]);
    assert_eq!(column(&report, "verdict"), ["discard"; 3]);
    assert_eq!(
        report["skipped"],
        json!([
            { "reason": "link type 220 is not one that ecnctl reads", "packets": 2, "first": 1 },
            { "reason": "the headers are cut short", "packets": 1, "first": 3 },
            { "reason": "the link has encrypted the payload", "packets": 1, "first": 6 },
            { "reason": "the record is damaged", "packets": 2, "first": 4 },
        ])
    );
}

fn a_file_that_is_cut_short_is_read_that_far() {
    let node = Node::new("desk");
    let mut random = fastrand::Rng::with_seed(1);
    let frames = (0..400).map(|_| {
        let payload: Vec<u8> = (0..1000).map(|_| random.u8(..)).collect();
        ethernet().ip(&Ip::new(Family::V4, Ecn::Ce).payload(&payload))
    });
    oracle::write_pcap(node.path("whole").as_ref(), &frames.collect::<Vec<_>>());
    // A compressed block, of up to 128 KiB here, is lost whole.
    for (tool, at_least) in [("cat", 399), ("gzip", 390), ("zstd", 270), ("lz4 -B4", 330)] {
        let output = shell(&node, &format!("{tool} < whole | head -c -500 | TEST -"));
        assert!(
            output
                .stderr
                .contains("warning: standard input: stopped after"),
            "{output:?}"
        );
        let report = output.json();
        let count = column(&report, "number").len();
        assert!(
            (at_least..400).contains(&count) && report["damage"].is_string(),
            "{tool}: {count}"
        );
    }
}

fn standard_input_is_answered_as_it_comes_in_constant_memory() {
    let node = Node::new("desk");
    let results = node.path("results");
    let mut command = node.command([
        &ecnctl_path(),
        "rule",
        "test",
        "-f",
        &node.write("node.toml", RULES),
        "-",
    ]);
    let command = command
        .stdin(Stdio::piped())
        .stdout(fs::File::create(&results).unwrap());
    let mut ecnctl = command.spawn().unwrap();
    let mut input = ecnctl.stdin.take().unwrap();
    input.write_all(&section(&[RAW])).unwrap();
    let (one, mut sent) = (record(0, &packet(Family::V4, 1000).bytes(), 1000), 0);
    let mut peak_kib_after = |count: usize| {
        input.write_all(&one.repeat(count)).unwrap();
        sent += count;
        let answers = || {
            fs::read_to_string(&results)
                .unwrap()
                .matches("is discarded")
                .count()
        };
        wait_until("the answers", || answers() == sent);
        let status = fs::read_to_string(format!("/proc/{}/status", ecnctl.id())).unwrap();
        let mut words = status
            .split_whitespace()
            .skip_while(|word| *word != "VmHWM:");
        words.nth(1).unwrap().parse::<u64>().unwrap()
    };
    let (early, late) = (peak_kib_after(100), peak_kib_after(20_000));
    drop(input);
    assert!(ecnctl.wait().unwrap().success());
    assert!(late < early + 512, "{early} KiB, and then {late} KiB");
}

//! Public captures. They hold real addresses, so they are only ever test-run, and never sent.

use std::collections::BTreeMap;

use ecnctl_tests::oracle::{capture_path, read_pcap, tshark};
use ecnctl_tests::{Hook, Verdict};

use super::*;

ecnctl_tests::tests! {
    a_bare_attach_passes_them_and_counts_as_tshark_does: [Captures, Tool("tshark")],
}

/// The counter for a frame's outermost header, from tshark's fields.
fn codepoint(row: &[String]) -> String {
    let first = |field: usize| row[field].split(',').next().unwrap();
    let ip = |field| {
        let bits: usize = first(field).parse().unwrap();
        format!("ip.{}", ["not_ect", "ect1", "ect0", "ce"][bits])
    };
    let mut layers = row[0].split(':');
    match layers.find(|layer| !["eth", "ethertype", "vlan"].contains(layer)) {
        Some("mpls") => format!("mpls.{}", first(1)),
        Some("ip") => ip(2),
        Some("ipv6") => ip(3),
        _ => "other".to_owned(),
    }
}

fn a_bare_attach_passes_them_and_counts_as_tshark_does() {
    let files = std::fs::read_dir(capture_path("")).unwrap();
    let frames: Vec<Frame> = files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|kind| kind == "pcap"))
        .flat_map(|path| read_pcap(&path))
        .collect();
    let fields = [
        "frame.protocols",
        "mpls.exp",
        "ip.dsfield.ecn",
        "ipv6.tclass.ecn",
    ];
    let mut expected = BTreeMap::new();
    for row in tshark(&frames, &fields) {
        *expected.entry(codepoint(&row)).or_insert(0) += 1;
    }
    assert!(expected.keys().any(|name| name.starts_with("mpls")));

    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0");
    for (hook, name) in [(Hook::Ingress, "ingress"), (Hook::Egress, "egress")] {
        let runs = node.program("eth0", hook).run_all(&frames);
        for (frame, run) in frames.iter().zip(runs) {
            assert_eq!((run.verdict, &run.frame), (Verdict::Pass, frame), "{name}");
        }
        let stats = node.stats("eth0");
        assert_eq!(stats.count(&format!("{name}.arrived")), frames.len() as u64);
        for (counter, packets) in &expected {
            let path = format!("{name}.codepoints.{counter}");
            assert_eq!(stats.count(&path), *packets, "{path}");
        }
    }
}

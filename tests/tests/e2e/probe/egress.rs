//! `ecnctl probe --outer`.

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::lsp::{Lsp, LspSettings, WEST_HOP};
use ecnctl_tests::routed::routed;
use ecnctl_tests::topology::{Campus, CampusSettings, receiver_address};
use ecnctl_tests::traffic::UdpFlow;
use ecnctl_tests::{Node, wait_until};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::{assert_says, each, probe};
use crate::attachment::snapshot;
use crate::tunnels::kernel::{ENDPOINTS, tunnelled};

ecnctl_tests::tests! {
    a_trill_egress_is_told_from_one_without_ecn: [NativeSpeed],
    both_mpls_schemes_are_told_from_an_egress_that_discards: [NativeSpeed],
    the_kernels_vxlan_follows_rfc_6040: [NativeSpeed],
    the_kernels_mpls_discards_marks_unless_ecnctl_runs_there: [KernelMpls],
    the_kernels_srv6_and_gtp_discard_marks_unless_ecnctl_runs_there: [KernelTunnels],
    nothing_else_is_touched_and_a_kill_leaves_nothing: [NativeSpeed],
    what_cannot_be_tested_is_said: [NativeSpeed],
}

// Rows are inner Not-ECT, ECT(0), ECT(1) and CE; columns are the outer states in the same order.
const RFC_9600: &str = "not_ect not_ect not_ect drop drop, ect0 ect0 ect1 ce ce, \
                        ect1 ect1 ect1 ce ce, ce ce ce ce ce";
const TRILL_WITHOUT_ECN: &str = "not_ect not_ect not_ect not_ect drop, ect0 ect0 ect0 ect0 drop, \
                                 ect1 ect1 ect1 ect1 drop, ce ce ce ce drop";
const RFC_6040: &str =
    "not_ect not_ect not_ect drop, ect0 ect0 ect1 ce, ect1 ect1 ect1 ce, ce ce ce ce";
const RFC_5129: &str = "not_ect drop, ect0 ce, ect1 ce, ce ce";
const ONE_BIT: &str = "not_ect not_ect, ect0 ce, ect1 ce, ce ce";
const LABEL_IGNORED: &str = "not_ect not_ect, ect0 ect0, ect1 ect1, ce ce";
const OUTER_IGNORED: &str = "not_ect not_ect not_ect not_ect, ect0 ect0 ect0 ect0, \
                             ect1 ect1 ect1 ect1, ce ce ce ce";

const CLASSES: &str = "classes = [{ unmarked = 2, marked = 3 }]";

#[track_caller]
fn assert_egress(report: &Value, verdict: &str, expected: &str) {
    let cells = report["egress"]["table"]
        .as_array()
        .unwrap_or_else(|| panic!("{report}"));
    let rows = cells.chunks(cells.len() / 4).map(|row| {
        let outgoing = row.iter().map(|cell| cell["outgoing"].as_str().unwrap());
        outgoing.collect::<Vec<_>>().join(" ")
    });
    assert_eq!(rows.collect::<Vec<_>>().join(", "), expected, "{report}");
    assert_eq!(report["egress"]["verdict"], verdict, "{report}");
    assert_eq!(report["ok"], verdict == "conforming");
    assert_eq!(report["l4s_safe"], verdict == "conforming");
}

fn outer(node: &Node, family: Family) -> Value {
    probe(
        node,
        &format!("{} --outer eth1 --count 8", receiver_address(family)),
    )
}

fn a_trill_egress_is_told_from_one_without_ecn() {
    let cases = [
        ("", "", "conforming", RFC_9600),
        ("ecn-ingress = false", "", "conforming", RFC_9600),
        ("", "ecn-egress = false", "without_ecn", TRILL_WITHOUT_ECN),
    ];
    each(cases, |(ingress, egress, verdict, table)| {
        let campus = Campus::unconfigured();
        campus.host_on_ingress();
        campus.configure(CampusSettings {
            ingress,
            egress,
            ..CampusSettings::default()
        });
        let _reflector = campus.receiver.reflect_all();
        each(Family::ALL, |family| {
            assert_egress(&outer(&campus.ingress, family), verdict, table)
        });
    });
}

/// Replies find their way to the sender's network only, so the ingress probes from there.
fn lsp(build: fn(LspSettings) -> Lsp, mpls: &str) -> Lsp {
    let lsp = build(LspSettings {
        mpls,
        ..LspSettings::default()
    });
    lsp.ingress.add_address("eth1", "198.51.100.9/32");
    lsp.ingress.add_address("eth1", "2001:db8:1::9/128");
    lsp
}

fn both_mpls_schemes_are_told_from_an_egress_that_discards() {
    let one_bit = format!("scheme = 'one-bit'\n{CLASSES}");
    each(
        [(CLASSES, RFC_5129), (&one_bit, ONE_BIT)],
        |(mpls, table)| {
            let lsp = lsp(Lsp::new, mpls);
            let _reflector = lsp.receiver.reflect_all();
            each(Family::ALL, |family| {
                assert_egress(&outer(&lsp.ingress, family), "conforming", table)
            });
            lsp.egress
                .apply("[interfaces.eth0]\n[mpls]\nlabels = [{ label = 200, pop = 'ip' }]");
            assert_egress(
                &outer(&lsp.ingress, Family::V4),
                "discards_marks",
                LABEL_IGNORED,
            );
        },
    );
}

fn the_kernels_mpls_discards_marks_unless_ecnctl_runs_there() {
    let lsp = lsp(Lsp::in_kernel, CLASSES);
    let _reflector = lsp.receiver.reflect_all();
    assert_egress(&outer(&lsp.ingress, Family::V4), "conforming", RFC_5129);
    lsp.egress.ecnctl("detach --all");
    let report = outer(&lsp.ingress, Family::V4);
    assert_egress(&report, "discards_marks", LABEL_IGNORED);
    assert_says(
        &report,
        "discards marks, as plain Linux does. L4S is not safe here.",
    );
}

fn the_kernels_srv6_and_gtp_discard_marks_unless_ecnctl_runs_there() {
    let line = tunnelled();
    let [ingress, egress] = &line.nodes;
    let sources = ["198.51.100.1", "2001:db8:4::1"];
    (line.receiver).route_via(sources, "eth0", WEST_HOP, egress.mac("eth1"));
    egress.route_via(sources, "eth0", WEST_HOP, ingress.mac("eth1"));
    let _reflector = line.receiver.reflect_all();
    let check = |verdict, table| {
        each(Family::ALL, |family| {
            assert_egress(&outer(ingress, family), verdict, table)
        })
    };
    check("discards_marks", OUTER_IGNORED);
    egress.apply(ENDPOINTS);
    check("conforming", RFC_6040);
}

/// With outer UDP checksums, and each family inside each.
fn the_kernels_vxlan_follows_rfc_6040() {
    each(
        [
            ["198.18.0.1", "198.18.1.2"],
            ["2001:db8::1", "2001:db8:1::2"],
        ],
        |[near, far]| {
            let line = routed::<1>();
            for (node, remote, number) in [(&line.sender, far, 1), (&line.receiver, near, 2)] {
                node.run(format!(
                    "ip link add vx0 up type vxlan id 1 remote {remote} dstport 4789 udpcsum"
                ));
                node.add_address("vx0", &format!("192.0.2.{number}/24"));
                node.add_address("vx0", &format!("2001:db8:f::{number}/64"));
            }
            let _reflector = line.receiver.reflect_all();
            each(["192.0.2.2", "2001:db8:f::2"], |host| {
                let report = probe(&line.sender, &format!("{host} --outer eth0 --size 101"));
                assert_egress(&report, "conforming", RFC_6040);
            });
        },
    );
}

fn nothing_else_is_touched_and_a_kill_leaves_nothing() {
    let lsp = lsp(Lsp::new, CLASSES);
    let (ingress, address) = (&lsp.ingress, receiver_address(Family::V4));
    let _reflector = lsp.receiver.reflect_all();
    let state = || snapshot(ingress, &["eth1"]) + &ingress.run("cat /proc/net/packet");
    let before = state();
    let mut bystander = UdpFlow::fixed(ingress, &lsp.receiver, address, Ecn::Ect0, 52, 200);
    let marked = || {
        lsp.egress
            .stats("eth0")
            .count("ingress.drops.marked_not_capable")
    };
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let earlier = marked();
        let probe = ingress.spawn_ecnctl(format!(
            "probe {address} --outer eth1 -c 40 -i 1ms --timeout 60s"
        ));
        wait_until("a marked probe", || marked() > earlier);
        assert_eq!(probe.stop(signal).code, None);
        assert_eq!(state(), before);
    }
    let sample = bystander.finish();
    assert!(
        sample.packets > 0 && (sample.marks, sample.losses) == (0, 0),
        "{sample:?}"
    );
}

fn what_cannot_be_tested_is_said() {
    let lsp = lsp(Lsp::new, "");
    let _reflector = lsp.receiver.reflect_all();
    for (node, interface, message) in [
        (&lsp.ingress, "eth9", "eth9: no interface has this name"),
        (&lsp.ingress, "eth0", "was seen to leave here"),
        (&lsp.ingress, "eth1", "traffic class 0, which is in no pair"),
        (&lsp.sender, "eth0", "no TRILL, MPLS or tunnel header"),
    ] {
        let report = probe(node, &format!("192.0.2.2 --outer {interface} -c 1"));
        assert!(
            report["error"]
                .as_str()
                .is_some_and(|error| error.contains(message)),
            "{report}"
        );
    }
}

//! `ecnctl trace`.

use ecnctl_tests::frame::Family;
use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::routed::{Way, address, both_families, hop, routed};
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::{Node, wire};
use serde_json::{Value, json};

use super::{CODEPOINTS, FAULTS, assert_says, each, report};
use crate::queue::pinned;

ecnctl_tests::tests! {
    every_hop_is_shown_with_what_it_saw,
    labels_are_shown_with_their_class: [NativeSpeed],
    a_mark_on_an_lsp_is_placed_or_said_to_be_unplaced: [NativeSpeed],
    a_mark_between_routers_is_placed_only_if_every_probe_has_it: [Tool("nft"), NativeSpeed],
    it_goes_on_past_silent_hops_and_is_ok_only_if_it_arrives: [Tool("nft"), NativeSpeed],
    each_icmp_code_is_told_as_it_is: [Tool("nft"), NativeSpeed],
    each_fault_is_found_at_its_hop: [Tool("nft"), NativeSpeed],
    silent_hops_and_rate_limits_widen_the_span_and_are_no_fault: [Tool("nft"), NativeSpeed],
    equal_cost_paths_do_not_mix: [Tool("nft"), NativeSpeed],
}

#[track_caller]
fn trace(node: &Node, args: impl ToString) -> Value {
    report(&node.try_ecnctl(format!("trace {} --json", args.to_string())))
}

fn addresses(report: &Value) -> Vec<Value> {
    let hops = report["hops"]
        .as_array()
        .unwrap_or_else(|| panic!("{report}"));
    hops.iter().map(|hop| hop["address"].clone()).collect()
}

fn every_hop_is_shown_with_what_it_saw() {
    let line = routed::<2>();
    for family in Family::ALL {
        let report = trace(&line.sender, format!("{} --dscp 10", hop(family, 3)));
        assert_eq!(
            addresses(&report),
            [1, 2, 3].map(|number| json!(hop(family, number)))
        );
        for hop in report["hops"].as_array().unwrap() {
            assert!(hop["round_trip_ms"].is_f64());
            for codepoint in CODEPOINTS {
                assert_eq!(
                    hop["quoted"][codepoint],
                    json!({ "ecn": codepoint, "dscp": 10, "labels": [] })
                );
            }
        }
        assert!(report["ok"] == true && report["reached"] == true && report["fault"].is_null());
    }
}

/// Its nodes have addresses to answer from.
fn answering_lsp(settings: LspSettings) -> Lsp {
    let lsp = Lsp::new(settings);
    for (node, number) in [(&lsp.ingress, 1), (&lsp.transit, 2), (&lsp.egress, 3)] {
        node.add_address("eth0", &format!("198.18.0.{number}/32"));
        node.add_address("eth0", &format!("2001:db8:f::{number}/128"));
        node.ecnctl(["apply", "-f", &node.path("ecnctl.toml")]);
    }
    lsp
}

fn labels_are_shown_with_their_class() {
    let lsp = answering_lsp(LspSettings {
        mpls: "classes = [{ unmarked = 2, marked = 3 }, { unmarked = 4, marked = 5, l4s = true }]",
        ..LspSettings::default()
    });
    each(Family::ALL, |family| {
        let report = trace(&lsp.sender, receiver_address(family));
        assert!(
            report["ok"] == true && report["reached"] == true,
            "{report:#}"
        );
        for (codepoint, class) in CODEPOINTS.into_iter().zip([2, 2, 4, 5]) {
            let labels = &report["hops"][1]["quoted"][codepoint]["labels"];
            assert_eq!(
                *labels,
                json!([{ "label": 100, "class": class, "ttl": 1 }]),
                "{report:#}"
            );
        }
    });
    let output = lsp.sender.try_ecnctl("trace 192.0.2.2 --max-hops 2");
    assert!(output.stdout.contains("  100 (2/2/4/5)\n"), "{output:?}");
    assert_eq!(output.code, Some(1), "it did not arrive");
}

fn a_mark_on_an_lsp_is_placed_or_said_to_be_unplaced() {
    let marks = pinned(1.0, 1);
    let exactly = "made between hop 2 (198.18.0.2) and hop 3 (198.18.0.3). From";
    // Marked before any hop has shown the labels unmarked.
    let somewhere = "made between hop 1 (198.18.0.1) and hop 4 (192.0.2.2). The labels";
    each(
        [("", &*marks, exactly), (&*marks, "", somewhere)],
        |(first_hop, second_hop, words)| {
            let lsp = answering_lsp(LspSettings {
                mpls: "classes = [{ unmarked = 2, marked = 3 }]",
                first_hop,
                second_hop,
            });
            assert_says(&trace(&lsp.sender, "192.0.2.2"), words);
        },
    );
}

fn a_mark_between_routers_is_placed_only_if_every_probe_has_it() {
    let line = routed::<2>();
    for (marked, words) in [
        (
            "{ ect0, ect1 }",
            "made between hop 1 (198.18.0.2) and hop 2 (198.18.1.2).",
        ),
        ("ect1", "cannot tell whether it is after hop 1"),
    ] {
        line.nodes[0].tamper(Way::Forward, &[&format!("IP ecn {marked} IP ecn set ce")]);
        assert_says(&trace(&line.sender, hop(Family::V4, 3)), words);
    }
}

fn it_goes_on_past_silent_hops_and_is_ok_only_if_it_arrives() {
    let line = routed::<7>();
    let silence = |node: &Node| node.nftables("output", "meta l4proto { icmp, ipv6-icmp } drop");
    line.nodes[1..].iter().for_each(silence);
    let bleach = both_families("IP ecn set not-ect");
    line.nodes[6].nftables("postrouting", &format!("iif 0 drop\n{bleach}"));
    each(Family::ALL, |family| {
        let report = trace(&line.sender, hop(family, 8));
        let fault = &report["fault"];
        assert_eq!([&fault["after"], &fault["seen_at"]], [1, 8], "{report:#}");
    });
    silence(&line.receiver);
    each(Family::ALL, |family| {
        let report = trace(&line.sender, hop(family, 8));
        assert!(
            report["ok"] == false && report["fault"].is_null(),
            "{report:#}"
        );
        assert_says(&report, "the rest of the path is unknown");
    });
}

fn each_icmp_code_is_told_as_it_is() {
    // nftables' name, and the number and the meaning that IANA lists.
    let cases = [
        ("icmp net-unreachable", 0, "network unreachable"),
        ("icmp host-unreachable", 1, "host unreachable"),
        ("icmp prot-unreachable", 2, "protocol unreachable"),
        ("icmp port-unreachable", 3, "port unreachable"),
        (
            "icmp net-prohibited",
            9,
            "network administratively prohibited",
        ),
        (
            "icmp host-prohibited",
            10,
            "host administratively prohibited",
        ),
        (
            "icmp admin-prohibited",
            13,
            "communication administratively prohibited",
        ),
        ("icmpv6 no-route", 0, "no route to destination"),
        (
            "icmpv6 admin-prohibited",
            1,
            "communication administratively prohibited",
        ),
        ("icmpv6 addr-unreachable", 3, "address unreachable"),
        ("icmpv6 port-unreachable", 4, "port unreachable"),
        (
            "icmpv6 policy-fail",
            5,
            "source address failed ingress or egress policy",
        ),
        ("icmpv6 reject-route", 6, "reject route to destination"),
    ];
    let line = routed::<1>();
    let rules = (7000..)
        .zip(cases)
        .map(|(port, (name, ..))| format!("udp dport {port} reject with {name}\n"));
    line.nodes[0].nftables("forward", &rules.collect::<String>());
    line.receiver
        .nftables("input", "udp dport 6000 reject with icmpx admin-prohibited");
    for (port, (name, code, meaning)) in (7000..).zip(cases) {
        let (family, kind) = if name.contains("v6") {
            (Family::V6, 1)
        } else {
            (Family::V4, 3)
        };
        let report = trace(&line.sender, format!("{} -p {port}", hop(family, 2)));
        assert_eq!(
            report["ending"],
            json!({ "address": hop(family, 1), "type": kind, "code": code, "meaning": meaning })
        );
        assert!(report["ok"] == false && report["reached"] == false);
        assert_says(&report, &format!("answers with {meaning} (ICMP"));
    }
    // The host's own filter quotes what arrived.
    let report = trace(&line.sender, format!("{} -p 6000", hop(Family::V4, 2)));
    assert_eq!(report["ok"], true);
    assert_says(
        &report,
        "itself answers with communication administratively prohibited",
    );
    let output = line
        .sender
        .try_ecnctl(format!("probe {} -p 7002 -c 1", hop(Family::V4, 2)));
    assert!(
        output.stderr.contains("with protocol unreachable"),
        "{output:?}"
    );
}

fn each_fault_is_found_at_its_hop() {
    each(
        FAULTS.into_iter().zip([1, 2, 3].into_iter().cycle()),
        |((rules, expected), culprit)| {
            let line = routed::<3>();
            line.nodes[culprit - 1].tamper(Way::Forward, rules);
            each(Family::ALL, |family| {
                let report = trace(&line.sender, format!("{} --dscp 46", hop(family, 4)));
                let faults = report["faults"].as_array().unwrap();
                let found = CODEPOINTS.map(|codepoint| {
                    let fault = faults.iter().find(|fault| fault["codepoint"] == codepoint);
                    fault.map_or("passes", |fault| fault["verdict"].as_str().unwrap())
                });
                assert_eq!(found, expected, "{rules:?}: {report:#}");
                for fault in faults.iter().chain([&report["fault"]]) {
                    assert_eq!([&fault["after"], &fault["seen_at"]], [culprit, culprit + 1]);
                }
                let [before, after] =
                    [culprit, culprit + 1].map(|n| format!("hop {n} ({})", hop(family, n)));
                assert_says(&report, &format!("between {before} and {after}."));
                if rules[0].contains("dscp") {
                    assert_says(
                        &report,
                        &format!("DSCP 46 is changed to 0 between {before}"),
                    );
                }
            });
        },
    );
}

fn silent_hops_and_rate_limits_widen_the_span_and_are_no_fault() {
    each([false, true], |is_broken| {
        let line = routed::<4>();
        let errors = "meta l4proto { icmp, ipv6-icmp }";
        line.nodes[1].nftables("output", &format!("{errors} drop"));
        for node in [&line.nodes[3], &line.receiver] {
            // Errors only, lest a new link's MLD report take the one token.
            let limit = "type { destination-unreachable, time-exceeded } \
                         limit rate over 1/second burst 1 packets drop";
            node.nftables("output", &format!("icmp {limit}\nicmpv6 {limit}"));
        }
        if is_broken {
            line.nodes[2].nftables(
                "prerouting",
                &both_families("IP ecn ect1 IP ecn set not-ect"),
            );
        }
        each(Family::ALL, |family| {
            let report = trace(&line.sender, hop(family, 5));
            assert!(
                addresses(&report)[1].is_null() && report["reached"] == true,
                "{report:#}"
            );
            assert_eq!(report["ok"], !is_broken, "{report:#}");
            if is_broken {
                let fault = &report["fault"];
                assert_eq!([&fault["after"], &fault["seen_at"]], [1, 3]);
                assert_eq!(fault["codepoint"], "ect1");
            }
        });
    });
}

/// A second way from the first router to the receiver, by which ECN is lost.
fn equal_cost_paths_do_not_mix() {
    let line = routed::<2>();
    let (fork, detour) = (&line.nodes[0], Node::new("detour"));
    wire(fork, "eth2", &detour, "eth0");
    wire(&detour, "eth1", &line.receiver, "eth1");
    let target = hop(Family::V4, 3);
    detour.forward();
    detour.sysctl("net.ipv4.icmp_ratemask", 0);
    detour.ip_batch(&format!(
        "address add 198.18.8.2/24 dev eth0\naddress add 198.18.9.1/24 dev eth1
         route add default via 198.18.8.1\nroute add {target} via 198.18.9.2\n"
    ));
    detour.tamper(Way::Forward, &["IP ecn set not-ect"]);
    line.receiver.add_address("eth1", "198.18.9.2/24");
    fork.sysctl("net.ipv4.fib_multipath_hash_policy", 1);
    fork.add_address("eth2", "198.18.8.1/24");
    let direct = address(Family::V4, 1, 2);
    fork.run(format!(
        "ip route add {target} nexthop via {direct} nexthop via 198.18.8.2"
    ));

    // Each run is a new flow, so both ways are soon taken.
    let mut seen = [0; 2];
    for _ in 0..40 {
        let report = trace(&line.sender, target);
        let is_direct = addresses(&report)[1] == json!(direct);
        assert_eq!(
            report["faults"].as_array().unwrap().len(),
            if is_direct { 0 } else { 3 },
            "{report:#}"
        );
        seen[usize::from(is_direct)] += 1;
        if seen.iter().all(|runs| *runs >= 3) {
            return;
        }
    }
    panic!("one way was hardly taken: {seen:?}");
}

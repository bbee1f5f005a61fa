//! The verdicts of `ecnctl probe`.

use std::time::{Duration, Instant};

use ecnctl_tests::DelayLine;
use ecnctl_tests::frame::Family;
use ecnctl_tests::routed::{Way, hop, routed};
use serde_json::json;

use super::{ALL_PASS, CODEPOINTS, FAULTS, assert_says, each, probe, report, udp_socket, verdicts};

ecnctl_tests::tests! {
    a_clean_path_passes_with_a_chosen_dscp_size_and_port,
    a_default_run_is_short_and_light: [RealTime],
    each_fault_is_named_in_its_direction: [Tool("nft"), NativeSpeed],
    loss_and_a_marking_queue_give_no_false_verdict: [Tool("nft"), NativeSpeed],
    ce_on_all_that_is_capable_passes_but_is_suspect: [Tool("nft"), NativeSpeed],
    a_delay_that_differs_by_codepoint_is_reported: [NativeSpeed],
    an_echo_service_proves_nothing: [NativeSpeed],
}

fn a_clean_path_passes_with_a_chosen_dscp_size_and_port() {
    let line = routed::<1>();
    let _reflector =
        (line.receiver).reflect("--listen [::]:8620 --allow 198.18.0.1,2001:db8::/64 --rate 1000");
    for (family, headers, largest) in [(Family::V4, 42, 1472), (Family::V6, 62, 1452)] {
        let tap = line.nodes[0].tap("eth0");
        let host = hop(family, 2);
        let report = probe(
            &line.sender,
            &format!("{host} --port 8620 --dscp 45 --size {largest} --count 2"),
        );
        for direction in ["forward", "reverse"] {
            assert_eq!(verdicts(&report, direction), ALL_PASS, "{report:#}");
            let row = &report[direction]["ect1"];
            assert_eq!(
                row["arrived"],
                json!({ "not_ect": 0, "ect0": 0, "ect1": 2, "ce": 0 })
            );
            assert_eq!((&row["sent"], &row["dscp"]), (&json!(2), &json!([45])));
        }
        assert_eq!(
            (&report["ok"], &report["l4s_safe"]),
            (&json!(true), &json!(true))
        );
        let lengths = tap.pending().into_iter().map(|frame| frame.len());
        assert_eq!(
            lengths
                .filter(|length| *length == headers + largest)
                .count(),
            14
        );
    }
}

/// With a reply missing, so that it waits to the end.
fn a_default_run_is_short_and_light() {
    let line = routed::<1>();
    let _reflector = line.receiver.reflect("--allow ::/0 --rate 30");
    let taps = [line.nodes[0].tap("eth0"), line.sender.tap("eth0")];
    let started = Instant::now();
    let text = line.sender.ecnctl(format!("probe {}", hop(Family::V6, 2)));
    let elapsed = started.elapsed();
    assert!(elapsed < Duration::from_secs(3), "{elapsed:?}");
    let bytes: usize = taps
        .iter()
        .flat_map(|tap| tap.pending())
        .map(|frame| frame.len())
        .sum();
    // Both directions together, over the two seconds of sending alone.
    assert!((80_000..200_000).contains(&(8 * bytes)), "{bytes} bytes");
    assert!(
        text.ends_with("\nECN works in both directions. L4S is safe here.\n"),
        "{text}"
    );
}

fn each_fault_is_named_in_its_direction() {
    let line = routed::<2>();
    let _reflector = line.receiver.reflect_all();
    for (way, broken, whole) in [
        (Way::Forward, "forward", "reverse"),
        (Way::Reverse, "reverse", "forward"),
    ] {
        for (rules, expected) in FAULTS {
            line.nodes[1].tamper(way, rules);
            each(Family::ALL, |family| {
                let report = probe(&line.sender, &format!("{} --dscp 46", hop(family, 3)));
                assert_eq!(verdicts(&report, broken), expected, "{rules:?}: {report:#}");
                assert_eq!(verdicts(&report, whole), ALL_PASS, "{rules:?}: {report:#}");
                assert_eq!(report["ok"], false);
                assert_says(&report, "L4S is not safe here.");
                assert_eq!(report["conditions"][whole]["dscp_changed"], false);
                assert_eq!(
                    report["conditions"][broken]["dscp_changed"],
                    rules[0].contains("dscp")
                );
                if rules[0].contains("dscp") {
                    assert_says(&report, "DSCP 46 is changed to 0");
                }
            });
        }
    }
}

fn loss_and_a_marking_queue_give_no_false_verdict() {
    let line = routed::<2>();
    let _reflector = line.receiver.reflect_all();
    line.nodes[0].nftables("forward", "meta l4proto udp numgen random mod 100 < 5 drop");
    // L4S is marked with a likelihood of 60%. The rest is marked, or dropped, with one of 9%.
    line.nodes[1].ecnctl("attach eth1 --rate 1gbit --probability 0.3");
    each(Family::ALL.repeat(5), |family| {
        let report = probe(&line.sender, &hop(family, 3).to_string());
        for direction in ["forward", "reverse"] {
            assert_eq!(verdicts(&report, direction), ALL_PASS, "{report:#}");
        }
        assert_eq!(report["conditions"]["reverse"]["ce_share"], 0.0);
    });
    let report = probe(&line.sender, &format!("{} --count 80", hop(Family::V4, 3)));
    assert_says(&report, "On the way there, congestion marked");
    let lost = CODEPOINTS.map(|codepoint| report["forward"][codepoint]["lost"].as_u64().unwrap());
    assert!(
        lost.iter().sum::<u64>() > 0 && report["ok"] == true,
        "{report:#}"
    );
}

fn ce_on_all_that_is_capable_passes_but_is_suspect() {
    let line = routed::<1>();
    let _reflector = line.receiver.reflect_all();
    line.nodes[0].tamper(Way::Forward, &["IP ecn != not-ect IP ecn set ce"]);
    let report = probe(&line.sender, &hop(Family::V4, 2).to_string());
    assert_eq!(verdicts(&report, "forward"), ALL_PASS);
    assert_eq!(report["conditions"]["forward"]["suspect"], true);
    assert!(report["l4s_safe"].is_null());
    assert_says(&report, "suspect");
}

fn a_delay_that_differs_by_codepoint_is_reported() {
    let line = routed::<1>();
    let _reflector = line.receiver.reflect_all();
    let router = &line.nodes[0];
    let _delay = DelayLine::new(router, "eth1", Duration::from_millis(200));
    // All but ECT(0) goes past the delay.
    for tos in [0, 1, 3] {
        router.run(format!(
            "tc filter add dev eth1 egress pref 1 protocol ip u32 match ip tos {tos} 3 classid 1:1"
        ));
    }
    let host = hop(Family::V4, 2);
    let report = report(
        &line
            .sender
            .try_ecnctl(format!("probe {host} -i 2ms --timeout 5s --json")),
    );
    assert_eq!(
        report["conditions"]["forward"]["delay_differs"], true,
        "{report:#}"
    );
    assert_says(&report, "On the way there, ECT(0) is delayed");
    assert!(
        report["forward"]["ect0"]["round_trip"]["min_ms"]
            .as_f64()
            .unwrap()
            >= 200.0
    );
    assert_eq!(report["ok"], true);
}

fn an_echo_service_proves_nothing() {
    let line = routed::<1>();
    let echo = udp_socket(&line.receiver, "0.0.0.0:862");
    std::thread::spawn(move || {
        let mut buffer = [0; 100];
        while let Ok((length, peer)) = echo.recv_from(&mut buffer) {
            echo.send_to(&buffer[..length], peer).unwrap();
        }
    });
    let report = probe(&line.sender, &hop(Family::V4, 2).to_string());
    assert!(
        report["error"].as_str().unwrap().starts_with("no answer"),
        "{report}"
    );
}

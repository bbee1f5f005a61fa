//! Changing the rules.

use ecnctl_tests::frame::{Ecn, Family, Ip};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node};

use super::{PLAIN_PORT, bench_with, counter, ethernet, listed, outcomes};

ecnctl_tests::tests! {
    every_packet_meets_one_whole_rule_set,
    counters_survive_other_changes_but_not_their_rule,
}

/// Three rules that belong together, behind `padding` others that move them to other positions.
fn rule_set(dscp: u8, ecn: &str, padding: u16) -> String {
    let entry = |name: &str, matches: &str, then: &str| {
        format!("[[rules]]\nname = \"{name}\"\nmatch = {{ {matches} }}\nthen = {{ {then} }}\n")
    };
    let mut file = PLAIN_PORT.to_owned();
    file.extend((0..padding).map(|port| {
        entry(
            &format!("p{port}"),
            &format!("dst = \"10.0.0.0/8\", dport = {port}"),
            "discard = true",
        )
    }));
    file += &entry(
        "first",
        "dst = \"192.0.2.2\"",
        &format!("mark-dscp = {dscp}, continue = true"),
    );
    file += &entry(
        "second",
        "src = \"192.0.2.1\"",
        &format!("mark-ecn = \"{ecn}\""),
    );
    file + &entry("rest", "proto = \"udp\"", "discard = true")
}

fn every_packet_meets_one_whole_rule_set() {
    let bench = Bench::new(1);
    let sets = [rule_set(1, "ect1", 0), rule_set(2, "ce", 200)];
    let packet = Ip::new(Family::V4, Ecn::Ect0);
    let allowed = [(1, Ecn::Ect1), (2, Ecn::Ce)]
        .map(|(dscp, ecn)| ethernet().ip(&packet.clone().dscp(dscp).ecn(ecn)));
    bench.node.apply(&sets[0]);

    let program = bench.node.program("eth0", Hook::Ingress);
    let frame = ethernet().ip(&packet);
    let mut seen = [0; 2];
    std::thread::scope(|scope| {
        let changes = scope
            .spawn(|| (1..=10).all(|round| bench.node.try_apply(&sets[round % 2]).succeeded()));
        while !changes.is_finished() {
            for run in program.run_all(std::iter::repeat_n(&frame, 2000)) {
                assert_eq!(run.verdict, ecnctl_tests::Verdict::Pass);
                seen[allowed
                    .iter()
                    .position(|frame| *frame == run.frame)
                    .expect("the work of one rule set")] += 1;
            }
        }
        assert!(changes.join().unwrap());
    });
    assert!(seen[0] > 0 && seen[1] > 0, "{seen:?}");
    assert_eq!(counter(&bench.node, "second", "packets"), seen[0] + seen[1]);
}

fn counters_survive_other_changes_but_not_their_rule() {
    let bench = bench_with("", &["dport 7 then accept", "dport 8 then accept"]);
    let node = &bench.node;
    let send = |node: &Node| {
        outcomes(
            node,
            Hook::Ingress,
            &[ethernet().ip(&Ip::new(Family::V4, Ecn::Ect0).udp(1, 7).sized(100))],
        )
    };
    let counters = || (counter(node, "r0", "packets"), counter(node, "r0", "bytes"));
    send(node);
    node.ecnctl("rule add earlier dst 10.0.0.0/8 then discard");
    node.ecnctl("rule del r1");
    node.ecnctl("set eth0 --queue virtual --rate 1gbit");
    node.ecnctl("rule add r0 dport 7 then mark-dscp 1");
    send(node);
    assert_eq!(counters(), (2, 200));

    node.ecnctl("rule del r0 earlier");
    assert!(listed(node).is_empty());
    node.ecnctl("rule add r0 dport 7 then accept");
    assert_eq!(counters(), (0, 0));
}

//! Each action, on whole packets.

use std::time::Instant;

use ecnctl_tests::frame::Ecn::{Ce, Ect0, Ect1, NotEct};
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames};
use ecnctl_tests::{Hook, Verdict};

use super::{
    PLAIN_PORT, add_rules, assert_outcomes, bench_with, counter, effect, ethernet, far_host,
    outcomes, router, unicast,
};

ecnctl_tests::tests! {
    ecn_marking_never_clears_ce_or_fakes_capability,
    ecn_marking_is_literal_on_request,
    dscp_marking_leaves_ecn_alone,
    marking_keeps_the_running_checksum: [ChecksumComplete],
    rate_limits_pass_their_rate_and_burst,
    samples_reach_the_log,
    redirect_sends_to_the_next_hop,
    an_unreachable_next_hop_is_ignored,
}

/// Port N writes the Nth of [`Ecn::ALL`].
const ECN_RULES: [&str; 4] = [
    "dport 0 then mark-ecn not-ect",
    "dport 1 then mark-ecn ect0",
    "dport 2 then mark-ecn ect1",
    "dport 3 then mark-ecn ce",
];

/// `table` has a row for each value written, and a column for each that arrives.
fn ecn_cases(table: [[Ecn; 4]; 4]) -> Vec<(Ip, Option<Ip>)> {
    let mut cases = Vec::new();
    for family in Family::ALL {
        for (port, row) in (0..).zip(table) {
            for (arriving, leaving) in Ecn::ALL.into_iter().zip(row) {
                let packet = Ip::new(family, arriving).dscp(46).udp(9, port);
                cases.push((packet.clone(), Some(packet.ecn(leaving))));
            }
        }
    }
    cases
}

fn ecn_marking_never_clears_ce_or_fakes_capability() {
    let bench = bench_with("", &ECN_RULES);
    let table = [
        [NotEct, NotEct, NotEct, Ce],
        [NotEct, Ect0, Ect0, Ce],
        [NotEct, Ect1, Ect1, Ce],
        [NotEct, Ce, Ce, Ce],
    ];
    assert_outcomes(&bench.node, &ecn_cases(table));
    // Six cells of each kind, in two families at two hooks.
    assert_eq!(
        (
            effect(&bench.node, "ecn_marked"),
            effect(&bench.node, "ecn_refused")
        ),
        (24, 24)
    );
}

fn ecn_marking_is_literal_on_request() {
    let bench = bench_with("ecn-rewrite = \"any\"", &ECN_RULES);
    assert_outcomes(
        &bench.node,
        &ecn_cases(Ecn::ALL.map(|written| [written; 4])),
    );
}

fn dscp_marking_leaves_ecn_alone() {
    let bench = bench_with(
        "",
        &[
            "ecn ce then mark-dscp 10",
            "proto udp then mark-dscp 63 continue",
        ],
    );
    for family in Family::ALL {
        let cases = [(NotEct, 63), (Ect0, 63), (Ect1, 63), (Ce, 63)].map(|(ecn, dscp)| {
            let packet = Ip {
                flow_label: 0xabcde,
                ..Ip::new(family, ecn).dscp(5)
            };
            (packet.clone(), Some(packet.dscp(dscp)))
        });
        assert_outcomes(&bench.node, &cases);
        let congested = Ip::new(family, Ce).tcp(1, 2, 0x10);
        assert_outcomes(
            &bench.node,
            &[(congested.clone(), Some(congested.dscp(10)))],
        );
    }
}

fn marking_keeps_the_running_checksum() {
    let bench = bench_with("", &["proto udp then mark-dscp 46 mark-ecn ce"]);
    let program = bench
        .node
        .program("eth0", Hook::Ingress)
        .checksum_complete();
    for family in Family::ALL {
        let packet = Ip::new(family, Ect1);
        assert_eq!(
            program.run(&ethernet().ip(&packet)).frame,
            ethernet().ip(&packet.dscp(46).ecn(Ce))
        );
    }
}

fn rate_limits_pass_their_rate_and_burst() {
    let bench = bench_with(
        "",
        &[
            "dport 1 then rate-limit 8mbit",
            "dport 2 then packet-limit 1000",
        ],
    );
    let program = bench.node.program("eth0", Hook::Ingress);
    for (rule, port) in [("r0", 1), ("r1", 2)] {
        // Either limit is 1,000 of these a second, shared by the families, with a burst of 400.
        let frames = Family::ALL
            .map(|family| ethernet().ip(&Ip::new(family, Ect0).udp(9, port).sized(1000)));
        let start = Instant::now();
        let passed = || {
            program
                .run_all(frames.iter().cycle().take(2000))
                .iter()
                .filter(|run| run.verdict == Verdict::Pass)
                .count() as u64
        };
        let first = passed();
        std::thread::sleep(std::time::Duration::from_millis(60));
        let second = passed();
        let most = 401 + start.elapsed().as_millis() as u64;
        assert!(
            first >= 400 && second >= 50 && first + second <= most,
            "{first} and {second} of at most {most}"
        );
        assert_eq!(counter(&bench.node, rule, "dropped"), 4000 - first - second);
    }

    // The first costs more than a twentieth of what ten seconds allow.
    add_rules(&bench.node, &["dport 1 then rate-limit 500kbit"]);
    let merged = ethernet().ip(&Ip::new(Family::V4, Ect0).udp(9, 1).sized(1000));
    for (segments, verdict) in [(2000, Verdict::Drop), (2, Verdict::Pass)] {
        let program = bench.node.program("eth0", Hook::Ingress).gso(segments, 500);
        assert_eq!(program.run(&merged).verdict, verdict);
    }
}

fn samples_reach_the_log() {
    let bench = bench_with("", &["dport 7 then sample discard"]);
    let frame = ethernet().ip(&Ip::new(Family::V6, Ect0).udp(1, 7));
    assert_eq!(outcomes(&bench.node, Hook::Ingress, &[frame]), [None]);
    let log = bench.node.ecnctl("log");
    assert!(
        ["r0", "2001:db8::1", "2001:db8::2"]
            .iter()
            .all(|word| log.contains(word)),
        "{log}"
    );
}

fn redirect_sends_to_the_next_hop() {
    let bench = router(3);
    bench.node.apply(&format!(
        "{PLAIN_PORT}[interfaces.eth1]\n[interfaces.eth2]\n"
    ));
    add_rules(
        &bench.node,
        &[
            "dport 4 ecn ce then redirect 10.0.2.2 mark-dscp 1 continue",
            "dport 6 ecn ce then redirect 2001:db8:2::2",
            "ecn ce then discard",
        ],
    );
    let [sender, usual, detour] = ["eth0", "eth1", "eth2"].map(|dev| bench.peer.tap(dev));
    let arriving = Ethernet::new(bench.node.mac("eth0"), Mac::local(1));
    let leaving =
        |port: u32| Ethernet::new(Mac::local(port + 1), bench.node.mac(&format!("eth{port}")));
    for (family, port) in [(Family::V4, 4), (Family::V6, 6), (Family::V4, 6)] {
        let packet = Ip {
            dst: far_host(family, 1),
            ..Ip::new(family, Ce).udp(1, port)
        };
        sender.send(&arriving.ip(&packet));
        sender.send(&arriving.ip(&packet.clone().ecn(Ect0)));
        assert_frames(
            &unicast(&detour),
            &[leaving(2).ip(&packet.clone().ttl(63))],
            format!("{family:?} to {port}"),
        );
        assert_frames(
            &unicast(&usual),
            &[leaving(1).ip(&packet.ttl(63).ecn(Ect0))],
            "not congested",
        );
    }
    assert_eq!(effect(&bench.node, "redirected"), 3);

    // What this node sends itself has made no hop yet.
    let own = Ip {
        dst: far_host(Family::V4, 1),
        ..Ip::new(Family::V4, Ce).udp(1, 4)
    };
    bench.node.tap("eth1").send(&leaving(1).ip(&own));
    assert_frames(&unicast(&detour), &[leaving(2).ip(&own)], "from this node");
}

fn an_unreachable_next_hop_is_ignored() {
    let bench = router(2);
    bench.node.apply(PLAIN_PORT);
    add_rules(
        &bench.node,
        &[
            "family ipv4 proto udp then redirect 203.0.113.1 mark-dscp 7",
            "family ipv6 proto udp then redirect 192.0.2.1 mark-dscp 7",
        ],
    );
    let (sender, usual) = (bench.peer.tap("eth0"), bench.peer.tap("eth1"));
    for family in Family::ALL {
        let packet = Ip {
            dst: far_host(family, 1),
            ..Ip::new(family, Ce)
        };
        sender.send(&Ethernet::new(bench.node.mac("eth0"), Mac::local(1)).ip(&packet));
        let expected =
            Ethernet::new(Mac::local(2), bench.node.mac("eth1")).ip(&packet.ttl(63).dscp(7));
        assert_frames(&unicast(&usual), &[expected], "by the routing table");
    }
    assert_eq!(effect(&bench.node, "redirect_ignored"), 2);
}

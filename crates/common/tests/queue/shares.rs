//! What bulk flows get beside each other.

use crate::bottleneck::{Bottleneck, Discipline, Mode};
use crate::simulation::Scenario;
use crate::*;

/// Senders that do not yield, on a link of this rate.
fn bullies(mbit: f64) -> Vec<Source> {
    let floods = [Ecn::NotEct, Ecn::Ect0, Ecn::Ect1]
        .into_iter()
        .flat_map(|ecn| [0.95, 2.0, 10.0].map(|times| flood(ecn, times * mbit)));
    floods.chain([BBR]).collect()
}

#[test]
fn a_flow_that_yields_keeps_a_third_of_a_shaped_queue() {
    for bully in bullies(20.0) {
        for flow in [CUBIC, CUBIC_ECN, PRAGUE] {
            let outcome = Scenario::new(Mode::Shaped, 20.0, &[flow, bully, CALL]).run();
            let [served, _, call] = &outcome.sources[..] else {
                unreachable!()
            };
            let most_ms = if flow.kind == Kind::Prague { 2.0 } else { 30.0 };
            check!(
                outcome,
                served.share > 1.0 / 3.0,
                served.p99_ms < most_ms,
                outcome.used() > 0.95
            );
            check!(
                outcome,
                call.loss == 0.0,
                call.p99_ms < 1.0,
                call.reordered == 0
            );
        }
    }
}

#[test]
fn and_a_quarter_of_a_virtual_one() {
    for bully in bullies(20.0) {
        for flow in [CUBIC, CUBIC_ECN, PRAGUE] {
            let outcome = Scenario::new(Mode::Virtual, 20.0, &[flow, bully, CALL]).run();
            check!(
                outcome,
                outcome.sources[0].share > 0.25,
                outcome.sources[2].loss == 0.0
            );
        }
    }
}

#[test]
fn red_and_the_step_share_by_the_same_rule() {
    for discipline in [Discipline::Red, Discipline::Step] {
        for mode in [Mode::Shaped, Mode::Virtual] {
            for (flow, bully) in [
                (CUBIC_ECN, BBR),
                (CUBIC, flood(Ecn::Ect0, 40.0)),
                (CUBIC_ECN, flood(Ecn::NotEct, 40.0)),
            ] {
                let scenario = Scenario::new(mode, 20.0, &[flow, bully]);
                let outcome = Scenario {
                    discipline,
                    ..scenario
                }
                .run();
                check!(
                    outcome,
                    outcome.sources[0].share > 0.25,
                    outcome.sources[0].p99_ms < 60.0
                );
            }
        }
    }
}

#[test]
fn a_lone_flow_meets_the_plain_aqm() {
    for flow in [CUBIC, CUBIC_ECN, PRAGUE] {
        let scenario = Scenario::new(Mode::Shaped, 20.0, &[flow]);
        let plain = Scenario {
            prepare: |link| link.port.protection.light_bytes = 0,
            ..scenario.clone()
        };
        let [plain, ruled] = [plain.run(), scenario.run()];
        check!(ruled, (ruled.used() - plain.used()).abs() < 0.02);
        check!(
            ruled,
            (ruled.sources[0].p99_ms / plain.sources[0].p99_ms - 1.0).abs() < 0.2
        );
    }
}

#[test]
fn unlike_flows_get_within_one_to_two() {
    for mbit in [20.0, 100.0] {
        for pair in [
            [CUBIC.at(5), CUBIC.at(100)],
            [PRAGUE, CUBIC_ECN],
            [PRAGUE.at(5), PRAGUE.at(100)],
        ] {
            let scenario = Scenario::new(Mode::Shaped, mbit, &pair);
            let outcome = Scenario {
                spans_ms: [15_000, 10_000],
                ..scenario
            }
            .run();
            let ratio = outcome.sources[0].share / outcome.sources[1].share;
            check!(outcome, (0.5..2.0).contains(&ratio), outcome.used() > 0.95);
        }
    }
}

#[test]
fn several_floods_get_no_more_than_their_number() {
    let three = [CUBIC, flood(Ecn::NotEct, 12.0), flood(Ecn::NotEct, 60.0)];
    let both_queues = [PRAGUE, CUBIC, flood(Ecn::Ect1, 40.0)];
    for sources in [three, both_queues] {
        let outcome = Scenario::new(Mode::Shaped, 20.0, &sources).run();
        check!(
            outcome,
            outcome.sources.iter().all(|source| source.share > 0.2)
        );
    }
    let many = [[CUBIC; 16], [flood(Ecn::NotEct, 4.0); 16]].concat();
    let outcome = Scenario::new(Mode::Shaped, 20.0, &many).run();
    check!(
        outcome,
        outcome.share_of(0..16) > 1.0 / 3.0,
        outcome.sources[0].p99_ms < 40.0
    );
}

#[test]
fn many_flows_do_not_let_the_queue_run_away() {
    for flow in [CUBIC, CUBIC_ECN, flood(Ecn::Ect0, 0.6)] {
        let outcome = Scenario::new(Mode::Shaped, 20.0, &[flow; 64]).run();
        check!(
            outcome,
            outcome.sources.iter().all(|source| source.p99_ms < 45.0)
        );
    }
}

#[test]
fn a_flow_at_half_of_an_equal_share_loses_nothing() {
    for mode in [Mode::Shaped, Mode::Virtual] {
        for ecn in [Ecn::NotEct, Ecn::Ect1] {
            for others in [
                vec![flood(ecn, 20.0)],
                vec![flood(ecn, 100.0); 3],
                vec![CUBIC; 7],
            ] {
                let modest = flood(ecn, 10.0 / (others.len() + 1) as f64 / 2.0);
                let outcome = Scenario::new(mode, 10.0, &[vec![modest], others].concat()).run();
                check!(outcome, outcome.sources[0].loss == 0.0);
            }
        }
    }
}

#[test]
fn hosts_get_equal_shares_if_asked() {
    let sources = [vec![Source { host: 2, ..CUBIC }], vec![CUBIC; 16]].concat();
    let by_flows = Scenario::new(Mode::Shaped, 10.0, &sources);
    let by_hosts = Scenario {
        prepare: |link| link.port.protection.by_hosts = 1,
        ..by_flows.clone()
    };
    let [by_flows, by_hosts] = [by_flows.run(), by_hosts.run()];
    check!(by_flows, by_flows.sources[0].share < 0.1);
    check!(
        by_hosts,
        by_hosts.sources[0].share > 1.0 / 3.0,
        by_hosts.used() > 0.95
    );
}

#[test]
fn the_rule_holds_from_the_slowest_link_to_the_fastest() {
    for (mbit, segments, round_trip_ms, spans_ms) in [
        (0.256, 1, 100, [40_000, 100_000]),
        (2.0, 1, 50, [10_000, 20_000]),
        (100.0, 8, 20, [4000, 4000]),
        (1000.0, 40, 5, [2000, 1000]),
        (10_000.0, 40, 5, [1000, 300]),
    ] {
        let sources = [CUBIC_ECN.at(round_trip_ms), flood(Ecn::NotEct, 2.0 * mbit)];
        let scenario = Scenario::new(
            Mode::Shaped,
            mbit,
            &sources.map(|source| Source { segments, ..source }),
        );
        let outcome = Scenario {
            spans_ms,
            ..scenario
        }
        .run();
        check!(
            outcome,
            outcome.sources[0].share > 0.25,
            outcome.used() > 0.95
        );
    }
}

#[test]
fn a_gso_packet_loses_single_frames() {
    let outcome = Scenario::new(
        Mode::Shaped,
        100.0,
        &[Source {
            segments: 20,
            ..CUBIC
        }; 4],
    )
    .run();
    check!(
        outcome,
        outcome.used() > 0.95,
        outcome.sources[0].loss < 0.005
    );
}

#[test]
fn drops_from_gso_packets_do_not_waste_the_link() {
    let bbr = Source {
        ecn: Ecn::NotEct,
        segments: 2,
        ..BBR
    };
    let outcome = Scenario::new(Mode::Shaped, 20.0, &[CUBIC_ECN, bbr]).run();
    check!(outcome, outcome.used() > 0.99);
}

#[test]
fn a_blocking_sender_loses_nothing_and_delays_no_one() {
    for flows in [1, 8] {
        let sources = [vec![BLOCKING], vec![CUBIC; flows]].concat();
        let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
        check!(
            outcome,
            outcome.sources[0].loss == 0.0,
            outcome.share_of(1..=flows) > 0.4
        );
        check!(outcome, outcome.sources[1].p99_ms < 45.0);
    }
}

#[test]
fn a_bare_attach_starves_no_flow_that_it_marks() {
    for (fifo_ms, other) in [
        (50, CUBIC),
        (240, CUBIC),
        (
            240,
            Source {
                ecn: Ecn::Ect0,
                ..BLOCKING
            },
        ),
    ] {
        let scenario = Scenario::new(Mode::Bare(fifo_ms), 10.0, &[CUBIC_ECN, other]);
        let outcome = Scenario {
            spans_ms: [10_000, 30_000],
            ..scenario
        }
        .run();
        check!(
            outcome,
            outcome.sources[0].share > 1.0 / 3.0,
            outcome.used() > 0.97
        );
    }
    let outcome = Scenario::new(Mode::Bare(240), 10.0, &[CUBIC_ECN]).run();
    check!(
        outcome,
        outcome.sources[0].marks > 0,
        outcome.sources[0].loss == 0.0
    );
}

#[test]
fn nor_where_the_link_is_slower_than_it_says() {
    // The model then runs empty between a socket's bursts.
    let scenario = Scenario::new(
        Mode::Bare(240),
        10.0,
        &[
            CUBIC_ECN,
            Source {
                ecn: Ecn::Ect0,
                ..BLOCKING
            },
        ],
    );
    let prepare = |link: &mut Bottleneck| link.port.aqm.byte_time -= link.port.aqm.byte_time / 50;
    let outcome = Scenario {
        prepare,
        spans_ms: [10_000, 30_000],
        ..scenario
    }
    .run();
    check!(outcome, outcome.sources[0].share > 1.0 / 3.0);
}

#[test]
fn downloads_are_charged_for_their_drops_but_floods_are_not() {
    let run = |sources: &[Source]| {
        let prepare = |link: &mut Bottleneck| link.port.is_download = 1;
        Scenario {
            prepare,
            ..Scenario::new(Mode::Shaped, 10.0, sources)
        }
        .run()
    };
    for (flows, most, least) in [(8, 1.01, 0.9), (32, 1.1, 0.9), (64, 1.05, 0.7)] {
        let many = run(&vec![CUBIC; flows]);
        let each = many.sources.iter().map(|it| it.share / (1.0 - it.loss));
        let arrived: f64 = each.sum();
        check!(many, arrived < most, many.used() > least);
    }
    let (one, several) = (
        run(&[flood(Ecn::NotEct, 20.0)]),
        run(&[flood(Ecn::NotEct, 0.7); 16]),
    );
    check!(one, one.used() > 0.97);
    check!(several, several.used() > 0.45);
}

#[test]
fn a_local_sender_that_does_not_block_meets_the_aqm() {
    let local = Source {
        is_local: true,
        ..flood(Ecn::NotEct, 20.0)
    };
    let outcome = Scenario::new(Mode::Shaped, 10.0, &[local, CUBIC]).run();
    check!(
        outcome,
        outcome.sources[0].p99_ms < 40.0,
        outcome.sources[1].share > 1.0 / 3.0
    );
}

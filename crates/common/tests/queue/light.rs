//! What light flows and link control get.

use crate::bottleneck::{Discipline, Mode};
use crate::simulation::Scenario;
use crate::*;

/// Frames of 60 bytes that take this many Mbit/s.
const fn crowd(mbit: f64, flows: u64) -> Source {
    small(mbit * 125_000.0 / 60.0, 60, flows)
}

#[test]
fn ten_thousand_slow_flows_count_as_one() {
    for mode in [Mode::Shaped, Mode::Virtual] {
        let sources = [CALL, CUBIC, crowd(20.0, 10_000).during(500, 99_000)];
        let outcome = Scenario::new(mode, 10.0, &sources).run();
        check!(
            outcome,
            outcome.sources[0].loss == 0.0,
            outcome.sources[1].share > 0.25
        );
    }
}

#[test]
fn hundreds_of_light_flows_do_not_let_the_queue_run_away() {
    for (mbit, flows) in [(20.0, 600), (40.0, 200), (80.0, 2000)] {
        let sources = [small(100.0, 500, 1), small(mbit * 1250.0, 100, flows)];
        let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
        check!(outcome, outcome.sources[1].p99_ms < 150.0);
    }
}

#[test]
fn a_light_flow_among_lighter_ones_loses_no_more_than_they_do() {
    for per_second in [16_000.0, 25_000.0] {
        let sources = [small(100.0, 500, 1), small(per_second, 100, 600)];
        let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
        let [heavier, lighter] = [0, 1].map(|index| outcome.sources[index].loss);
        check!(outcome, heavier < lighter + 0.05);
    }
}

#[test]
fn a_spray_is_no_fast_lane_and_spares_a_keepalive() {
    let sources = [
        small(1.0, 100, 1),
        CUBIC,
        crowd(10.0, u64::MAX).during(1500, 99_000),
    ];
    let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
    check!(
        outcome,
        outcome.sources[0].loss == 0.0,
        outcome.sources[0].p99_ms < 2.0
    );
    check!(outcome, outcome.sources[1].share > 1.0 / 3.0);
}

#[test]
fn another_ports_flows_shut_no_one_out() {
    let newcomers = small(200.0, 100, u64::MAX);
    let sources = [newcomers, flood(Ecn::NotEct, 20.0), crowd(10.0, 10_000)];
    let outcome = Scenario {
        elsewhere: Some(2),
        ..Scenario::new(Mode::Shaped, 10.0, &sources)
    }
    .run();
    check!(
        outcome,
        outcome.sources[0].loss == 0.0,
        outcome.sources[0].p99_ms < 2.0
    );
}

#[test]
fn small_bulk_flows_leave_the_budget_to_a_call_and_to_queries() {
    let queries = small(20.0, 100, u64::MAX);
    let sources = [vec![CALL, queries], vec![CUBIC.during(100, 99_000); 64]].concat();
    let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
    for light in &outcome.sources[..2] {
        check!(outcome, light.loss == 0.0, light.p99_ms < 3.0);
    }
}

#[test]
fn so_do_heavier_flows_of_frames_as_short() {
    let streams = small(3000.0, 200, 10);
    let outcome = Scenario::new(Mode::Shaped, 10.0, &[CALL, streams, CUBIC]).run();
    check!(outcome, outcome.sources[0].p99_ms < 3.0);
}

#[test]
fn a_flood_of_one_control_protocol_harms_nothing_else() {
    let control = |source| Source {
        is_control: true,
        ..source
    };
    let sources = [
        small(200.0, 74, 1),
        control(small(1.0, FRAME, 1)),
        control(crowd(10.0, 1)),
        CUBIC,
    ];
    for discipline in [Discipline::DualPi2, Discipline::Red, Discipline::Step] {
        let outcome = Scenario {
            discipline,
            ..Scenario::new(Mode::Shaped, 10.0, &sources)
        }
        .run();
        check!(
            outcome,
            outcome.sources[..2]
                .iter()
                .all(|it| it.loss == 0.0 && it.p99_ms < 3.0)
        );
    }
}

#[test]
fn a_light_flow_that_has_waited_keeps_its_order() {
    // It is at the edge of being light, so that some of its packets are spared and some are not.
    let sources = [small(200.0, 390, 1), flood(Ecn::NotEct, 20.0)];
    let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
    check!(
        outcome,
        outcome.sources[0].reordered == 0,
        outcome.sources[0].p99_ms > 5.0
    );
}

#[test]
fn a_bare_attach_drops_a_flood_to_keep_room_for_them() {
    let outcome = Scenario::new(
        Mode::Bare(50),
        10.0,
        &[CALL, CUBIC, flood(Ecn::NotEct, 20.0)],
    )
    .run();
    check!(
        outcome,
        outcome.sources[0].loss == 0.0,
        outcome.sources[0].p99_ms < 20.0,
        outcome.used() > 0.93
    );
}

#[test]
fn a_flow_that_starts_during_a_spray_leaves_the_crowd_at_once() {
    let spray = small(12_500.0, 1000, u64::MAX);
    let mut sources = vec![spray];
    sources
        .extend((0..10).map(|at| flood(Ecn::NotEct, 1.0).during(4000 + 500 * at, 4400 + 500 * at)));
    let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
    check!(
        outcome,
        outcome.sources[1..].iter().all(|flow| flow.loss < 0.1)
    );
}

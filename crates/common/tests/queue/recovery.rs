//! The state must not drift, whatever wraps or is lost.

use crate::bottleneck::{Discipline, Mode};
use crate::simulation::Scenario;
use crate::*;

#[test]
fn nothing_changes_when_positions_and_stamps_wrap() {
    let sources = [vec![small(200.0, 74, 1), PRAGUE, BLOCKING], vec![CUBIC; 8]].concat();
    let early = Scenario {
        start_ns: 1 << 38,
        ..Scenario::new(Mode::Shaped, 20.0, &sources)
    };
    let late = Scenario {
        // Stamps wrap every 2⁴⁰ ns. This is five seconds before they do so, after nine years.
        start_ns: (1 << 58) - 5 * SECOND,
        prepare: |link| {
            let state = &mut link.state;
            for lane in state.shaped.iter_mut().chain([&mut state.sockets]) {
                [lane.head, lane.tail] = [u32::MAX - 2_000_000; 2];
            }
        },
        ..early.clone()
    };
    let [early, late] = [early.run(), late.run()];
    check!(
        late,
        late.to_string() == early.to_string(),
        late.sources[0].p99_ms < 1.0
    );
}

#[test]
fn packets_may_be_lost_behind_the_queues_back() {
    for sources in [
        [CUBIC, BLOCKING],
        [CUBIC, PRAGUE],
        [CUBIC, flood(Ecn::Ect1, 200.0)],
    ] {
        // While the queue is at its longest, and again once it has settled.
        for purge_ms in [100, 2000] {
            let outcome = Scenario {
                purge_ms: Some(purge_ms),
                ..Scenario::new(Mode::Shaped, 20.0, &sources)
            }
            .run();
            check!(
                outcome,
                outcome.sources[0].share > 1.0 / 3.0,
                outcome.sources[0].p99_ms < 30.0
            );
        }
    }
}

#[test]
fn a_burst_beside_a_blocking_sender_leaves_no_trace() {
    let burst = small(100_000.0, 60, 1).during(500, 800);
    let sources = [CUBIC.during(2000, 99_000), BLOCKING.during(0, 1500), burst];
    let outcome = Scenario::new(Mode::Shaped, 10.0, &sources).run();
    check!(
        outcome,
        outcome.sources[0].share > 0.95,
        outcome.sources[0].p99_ms < 30.0
    );
}

#[test]
fn the_start_of_a_flood_builds_no_long_queue() {
    for ecn in [Ecn::NotEct, Ecn::Ect1] {
        let scenario = Scenario::new(
            Mode::Shaped,
            20.0,
            &[CUBIC, flood(ecn, 200.0).during(3000, 99_000)],
        );
        let outcome = Scenario {
            spans_ms: [3000, 2000],
            ..scenario
        }
        .run();
        check!(
            outcome,
            outcome.sources[0].p99_ms < 150.0,
            outcome.overloads == 1
        );
    }
}

#[test]
fn tcp_on_a_slow_link_is_no_overload() {
    for (discipline, mbit, segments) in [(Discipline::Red, 1.0, 10), (Discipline::Step, 0.256, 1)] {
        let scenario = Scenario::new(Mode::Shaped, mbit, &[Source { segments, ..CUBIC }]);
        let outcome = Scenario {
            discipline,
            ..scenario
        }
        .run();
        check!(outcome, outcome.overloads == 0);
    }
}

#[test]
fn a_flow_that_follows_another_is_marked_before_it_is_dropped() {
    let flow = CUBIC_ECN.at(1);
    let sources = [flow.during(0, 200), flow.during(200, 99_000)];
    let outcome = Scenario {
        discipline: Discipline::Step,
        spans_ms: [0, 2000],
        ..Scenario::new(Mode::Shaped, 2.0, &sources)
    }
    .run();
    check!(outcome, outcome.sources.iter().all(|it| it.loss == 0.0));
}

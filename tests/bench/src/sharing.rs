//! What a flow gets beside senders that do not yield, and beside unlike flows.

use std::thread;
use std::time::Duration;

use ecnctl_tests::frame::Ecn;
use ecnctl_tests::harm::Origin::{Forwarded, Local, Second};
use ecnctl_tests::harm::{Load, Origin, Outcome, Served, Uplink};
use ecnctl_tests::traffic::Tcp;

use crate::report::{Report, Target};
use crate::series::Series;

const CUBIC: Load = Load::Tcp(Tcp::CubicNotEct, 1);
const CUBIC_ECN: Load = Load::Tcp(Tcp::CubicEcn, 1);
/// What the machine carries with time to spare.
const PACKETS_PER_SECOND: f64 = 50_000.0;
const SETTLE: Duration = Duration::from_secs(4);
const SPAN: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, PartialEq)]
enum Queue {
    Fifo,
    Shaped,
    Virtual,
}

const COLUMNS: [(&str, Queue, Load); 7] = [
    ("FIFO: Cubic", Queue::Fifo, CUBIC),
    ("Shaped: Cubic", Queue::Shaped, CUBIC),
    ("Shaped: Cubic with ECN", Queue::Shaped, CUBIC_ECN),
    ("Shaped: scalable", Queue::Shaped, Load::Scalable),
    ("Virtual: Cubic", Queue::Virtual, CUBIC),
    ("Virtual: Cubic with ECN", Queue::Virtual, CUBIC_ECN),
    ("Virtual: scalable", Queue::Virtual, Load::Scalable),
];

fn link(queue: Queue, kbit: u32) -> Uplink {
    let link = Uplink::new(kbit);
    match queue {
        Queue::Fifo => link,
        Queue::Shaped => link.shaped(""),
        Queue::Virtual => link.attached(&format!("--queue virtual --rate {kbit}kbit")),
    }
}

fn p99_ms(load: &Served) -> f64 {
    let delays = load.delays.as_ref();
    (delays.filter(|delays| !delays.sorted().is_empty()))
        .map_or(f64::NAN, |delays| delays.percentile(99).as_secs_f64() * 1e3)
}

/// The flow's percent of the link, its p99 delay, and the percent of the link that is used. What
/// misses its target is bold.
fn cell(queue: Queue, flow: Load, rival: Load, outcome: &Outcome) -> String {
    let most_ms = match (flow, rival) {
        (Load::Scalable, Load::Flood(Ecn::Ect1, _)) => 5.0,
        (Load::Scalable, _) => 2.0,
        _ => 30.0,
    };
    let (least_share, most_ms, least_used) = match queue {
        Queue::Fifo => (0.0, f64::MAX, 0.0),
        Queue::Shaped => (100.0 / 3.0, most_ms, 95.0),
        Queue::Virtual => (25.0, f64::MAX, 0.0),
    };
    let served = &outcome.loads[0];
    let (share, delay, used) = (100.0 * served.share, p99_ms(served), 100.0 * outcome.bulk());
    let figures = [
        (share, share < least_share),
        (delay, delay > most_ms),
        (used, used < least_used),
    ];
    let shown = figures.map(|(figure, is_missed)| {
        let bold = if is_missed { "**" } else { "" };
        format!("{bold}{figure:.0$}{bold}", usize::from(figure < 10.0))
    });
    shown.join(" / ")
}

pub fn contests(mbit: u32) -> Report {
    let headings = COLUMNS.map(|(heading, ..)| heading);
    let mut report = Report::with_columns(&[&["Beside"], &headings[..]].concat());
    let floods = [0.95, 2.0, 10.0]
        .into_iter()
        .flat_map(|times| [Ecn::NotEct, Ecn::Ect0, Ecn::Ect1].map(|ecn| Load::Flood(ecn, times)));
    let bbr = [Tcp::BbrNotEct, Tcp::BbrEcn].map(|kind| Load::Tcp(kind, 1));
    for rival in bbr.into_iter().chain(floods) {
        let times = if let Load::Flood(_, times) = rival {
            times
        } else {
            1.0
        };
        let packets = f64::from(mbit) * 84.0 * (times + 1.0);
        let mut row = vec![rival.to_string()];
        // Each link is a network of its own, so those that leave the CPUs idle run side by side.
        for columns in COLUMNS.chunks((PACKETS_PER_SECOND / packets).max(1.0) as usize) {
            let links: Vec<_> = (columns
                .iter()
                .map(|(_, queue, _)| link(*queue, 1000 * mbit)))
            .collect();
            thread::scope(|scope| {
                let watches = links.iter().zip(columns).map(|(link, &(_, queue, flow))| {
                    scope.spawn(move || {
                        let loads = [flow, rival].map(|load| (Forwarded, load));
                        cell(queue, flow, rival, &link.watch(&loads, SETTLE, SPAN))
                    })
                });
                let watches: Vec<_> = watches.collect();
                row.extend(
                    watches
                        .into_iter()
                        .map(|watch| watch.join().expect("a measurement")),
                );
            });
        }
        eprintln!("{}", row.join(" | "));
        report.row(row);
    }
    report
}

/// The same loads on two links: one under ecnctl, and one that is a plain FIFO.
struct Pair([Outcome; 2]);

impl Pair {
    fn watch(links: [Uplink; 2], loads: &[(Origin, Load)], seconds: u64) -> Self {
        let span = Duration::from_secs(seconds);
        Self(thread::scope(|scope| {
            let watches =
                (links.each_ref()).map(|link| scope.spawn(move || link.watch(loads, span, span)));
            watches.map(|watch| watch.join().expect("a measurement"))
        }))
    }

    fn shaped(
        link: impl Fn() -> Uplink,
        flags: &str,
        loads: &[(Origin, Load)],
        seconds: u64,
    ) -> Self {
        Self::watch([link().shaped(flags), link()], loads, seconds)
    }

    fn row(&self, report: &mut Report, measure: &str, figure: fn(&Outcome) -> f64, target: Target) {
        let [ours, fifo] = (self.0.each_ref()).map(|outcome| Series::from_iter([figure(outcome)]));
        report.figure(measure, &ours, Some(("FIFO", &fifo)), target);
    }
}

pub fn unlike_flows() -> Report {
    let mut report = Report::of_comparisons();
    let ratio = |outcome: &Outcome| outcome.loads[0].share / outcome.loads[1].share;
    let share = |outcome: &Outcome| 100.0 * outcome.loads[0].share;
    let (even, ms) = (Target::Between(0.5, 2.0), Duration::from_millis);
    for mbit in [20, 100] {
        let link = || Uplink::new(1000 * mbit);
        let mut row = |pair: &Pair, measure, figure, target| {
            pair.row(
                &mut report,
                &format!("{mbit} Mbit/s: {measure}"),
                figure,
                target,
            );
        };
        let apart = || Uplink::with_round_trip(1000 * mbit, ms(5)).with_second_sender(ms(95));
        let pair = Pair::shaped(apart, "", &[(Forwarded, CUBIC), (Second, CUBIC)], 12);
        row(&pair, "Cubic at 5 ms over Cubic at 100 ms", ratio, even);

        let loads = [(Forwarded, Load::Scalable), (Forwarded, CUBIC_ECN)];
        let pair = Pair::shaped(link, "", &loads, 6);
        row(&pair, "the scalable flow over Cubic", ratio, even);

        let loads = [0.25, 2.0].map(|times| (Forwarded, Load::Flood(Ecn::NotEct, times)));
        let pair = Pair::shaped(link, "", &loads, 3);
        let loss = |outcome: &Outcome| 100.0 * outcome.loads[0].loss;
        row(
            &pair,
            "a quarter of the rate beside a flood, % lost",
            loss,
            Target::AtMost(0.0),
        );
    }

    let link = || Uplink::new(10_000);
    let loads = [
        (Second, CUBIC),
        (Forwarded, Load::Tcp(Tcp::CubicNotEct, 16)),
    ];
    let pair = Pair::shaped(
        || link().with_second_sender(ms(0)),
        "--share hosts",
        &loads,
        5,
    );
    pair.row(
        &mut report,
        "By hosts: one upload over another host's 16",
        ratio,
        even,
    );

    let loads = [(Forwarded, CUBIC), (Local, Load::Blocking(Ecn::NotEct))];
    let pair = Pair::shaped(link, "", &loads, 4);
    pair.row(
        &mut report,
        "Cubic beside local blocking UDP, % of the link",
        share,
        Target::None,
    );

    let loads = [(Forwarded, CUBIC), (Local, Load::SlowFlows(10_000, 41_667))];
    let pair = Pair::shaped(link, "", &loads, 4);
    let measure = "Cubic beside 10,000 slow flows, % of the link";
    pair.row(&mut report, measure, share, Target::AtLeast(25.0));
    let loss = |outcome: &Outcome| 100.0 * outcome.light_loss;
    pair.row(
        &mut report,
        "A light flow beside them, % lost",
        loss,
        Target::AtMost(2.0),
    );

    let lines = [link().with_deep_fifo(), link().with_deep_fifo()];
    lines[0]
        .receiver
        .ecnctl("attach eth0 --download-rate 9mbit");
    let pair = Pair::watch(lines, &[(Forwarded, Load::Tcp(Tcp::CubicNotEct, 32))], 8);
    let measure = "A light flow beside 32 downloads, shaped to 90%: p99, ms";
    let delay = |outcome: &Outcome| outcome.light_p99.as_secs_f64() * 1e3;
    pair.row(&mut report, measure, delay, Target::AtMost(15.0));
    let used = |outcome: &Outcome| 100.0 * outcome.bulk();
    pair.row(
        &mut report,
        "Those downloads, % of the line",
        used,
        Target::None,
    );
    report
}

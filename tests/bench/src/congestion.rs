//! Delay, utilisation and fairness on a congested link.

use crate::bottleneck::{Bottleneck, Milliseconds, Window};
use crate::plot::{Axis, Plot};
use crate::report::{Report, Target};
use crate::series::Series;

fn each(windows: &[Window], figure: fn(&Window) -> f64) -> Series {
    windows.iter().map(figure).collect()
}

fn l4s_mean(window: &Window) -> f64 {
    window.l4s.mean()
}

fn l4s_p99(window: &Window) -> f64 {
    window.l4s.percentile(99.0)
}

fn classic_p99(window: &Window) -> f64 {
    window.classic.percentile(99.0)
}

fn link_used(window: &Window) -> f64 {
    window.link_used
}

fn distribution(windows: &[Window; 3], delays: fn(&Window) -> &Milliseconds) -> Vec<(f64, f64)> {
    let delays = Milliseconds::together(windows.each_ref().map(delays));
    let percents = (0..=200).map(|step| f64::from(step) / 2.0);
    percents
        .map(|percent| (delays.percentile(percent), percent))
        .collect()
}

pub fn against_a_fifo() -> Report {
    let link = || Bottleneck::new(100, 20);
    let mut report = Report::of_comparisons();
    let mut compare = |measure: &str, [ours, fifo]: &[[Window; 3]; 2], figure, target| {
        report.figure(
            measure,
            &each(ours, figure),
            Some(("FIFO", &each(fifo, figure))),
            target,
        );
    };

    let mixed = [link().with_ecnctl("shaped"), link().with_fifo(50)]
        .map(|link| link.start(1, 1).watch(4, 2));
    compare(
        "Shaped: L4S mean, ms",
        &mixed,
        l4s_mean,
        Target::AtMost(0.5),
    );
    compare("Shaped: L4S p99, ms", &mixed, l4s_p99, Target::AtMost(2.0));
    compare(
        "Shaped: Classic p99, ms",
        &mixed,
        classic_p99,
        Target::AtMost(25.0),
    );
    compare(
        "Shaped: link used, %",
        &mixed,
        link_used,
        Target::AtLeast(97.0),
    );

    let alone = [
        link().with_fifo(50).with_ecnctl("virtual"),
        link().with_fifo(50),
    ]
    .map(|link| link.start(0, 1).watch(5, 2));
    compare(
        "Virtual, ahead of the FIFO: p99 of L4S alone, ms",
        &alone,
        l4s_p99,
        Target::AtMost(2.0),
    );
    compare(
        "Virtual, ahead of the FIFO: link used, %",
        &alone,
        link_used,
        Target::AtLeast(90.0),
    );

    // The FIFO holds as much as the shaped queue's default limit.
    let links = [link().with_ecnctl("shaped"), link().with_fifo(1200)];
    let flooded = links.each_ref().map(|link| link.flood().watch(2, 1));
    compare(
        "Flood at twice the rate: p99, ms",
        &flooded,
        l4s_p99,
        Target::AtMost(30.0),
    );
    compare(
        "Flood at twice the rate: link used, %",
        &flooded,
        link_used,
        Target::None,
    );
    let episodes = Series::from_iter([links[0]
        .bridge()
        .stats("eth1")
        .number("queue.overload.episodes")]);
    report.figure(
        "Flood at twice the rate: overloads reported",
        &episodes,
        None,
        Target::AtLeast(1.0),
    );

    let [shaped, fifo] = &mixed;
    report.plots.push(Plot {
        file: "performance-delay.svg",
        title: "Cubic and a scalable flow at 100 Mbit/s, 20 ms round trip",
        x: Axis {
            title: "one-way delay, ms",
            ticks: &[0.001, 0.01, 0.1, 1.0, 10.0, 100.0],
            is_logarithmic: true,
        },
        y: Axis {
            title: "% of packets",
            ticks: &[0.0, 25.0, 50.0, 75.0, 100.0],
            is_logarithmic: false,
        },
        lines: [
            ("FIFO", distribution(fifo, |window| &window.l4s)),
            (
                "ecnctl, Classic",
                distribution(shaped, |window| &window.classic),
            ),
            ("ecnctl, L4S", distribution(shaped, |window| &window.l4s)),
        ],
    });
    report
}

pub fn grid() -> Report {
    let mut report = Report::with_columns(&[
        "Mbit/s",
        "Round trip, ms",
        "Flows of each kind",
        "L4S mean, ms",
        "L4S p99, ms",
        "Classic p99, ms",
        "Link used, %",
        "L4S rate over Classic",
    ]);
    for mbit in [20, 100, 500] {
        // On a slow link, the targets allow for two packets' time.
        let two_packets_ms = 2.0 * 1514.0 * 8e-3 / f64::from(mbit);
        for (round_trip_ms, settle, window) in [(5, 3, 2), (20, 6, 3), (80, 19, 5)] {
            for flows in [1, 4] {
                let link = Bottleneck::new(mbit, round_trip_ms).with_ecnctl("shaped");
                let windows = link.start(flows, flows).watch(settle, window);
                let cell = |figure, target: Target| {
                    let series = each(&windows, figure);
                    if target.is_met_by(&series) {
                        series.to_string()
                    } else {
                        format!("**{series}**")
                    }
                };
                let row = [
                    mbit.to_string(),
                    round_trip_ms.to_string(),
                    flows.to_string(),
                    cell(l4s_mean, Target::AtMost(two_packets_ms.max(0.5))),
                    cell(l4s_p99, Target::AtMost(two_packets_ms.max(2.0))),
                    cell(classic_p99, Target::None),
                    cell(link_used, Target::AtLeast(95.0)),
                    cell(
                        |window| window.l4s_over_classic,
                        Target::Between(1.0 / 3.0, 3.0),
                    ),
                ];
                eprintln!("{}", row.join("  "));
                report.row(row);
            }
        }
    }
    report
}

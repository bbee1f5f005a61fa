//! Light flows beside every kind of load.

use std::thread;
use std::time::Duration;

use ecnctl_tests::frame::Ecn;
use ecnctl_tests::harm::Origin::{Forwarded, Local};
use ecnctl_tests::harm::{Load, Origin, Outcome, Uplink};
use ecnctl_tests::traffic::Tcp;

use crate::report::Report;

type Loads = &'static [(Origin, Load)];
/// A column's heading, and how its link is set up.
type Setup = (&'static str, fn(Uplink) -> Uplink);

const CUBIC: Load = Load::Tcp(Tcp::CubicEcn, 1);
/// What the machine carries with time to spare.
const PACKETS_PER_SECOND: u32 = 80_000;
const SETTLE: Duration = Duration::from_secs(3);
const SPAN: Duration = Duration::from_secs(5);

#[rustfmt::skip]
const ROWS: [(u32, Loads); 22] = [
    (256, &[(Forwarded, CUBIC)]),
    (1_000, &[(Forwarded, Load::Tcp(Tcp::CubicNotEct, 1))]),
    (10_000, &[(Local, Load::Tcp(Tcp::CubicEcn, 8))]),
    (10_000, &[(Local, Load::Tcp(Tcp::BbrEcn, 1))]),
    (10_000, &[(Local, Load::Blocking(Ecn::NotEct))]),
    (10_000, &[(Forwarded, CUBIC)]),
    (10_000, &[(Forwarded, Load::Tcp(Tcp::CubicNotEct, 8))]),
    (10_000, &[(Forwarded, Load::Tcp(Tcp::BbrNotEct, 1))]),
    (10_000, &[(Forwarded, Load::Flood(Ecn::NotEct, 2.0))]),
    (10_000, &[(Forwarded, Load::Flood(Ecn::Ect0, 2.0))]),
    (10_000, &[(Forwarded, Load::Flood(Ecn::Ect1, 2.0))]),
    (10_000, &[(Forwarded, CUBIC), (Forwarded, Load::Flood(Ecn::Ect1, 0.95))]),
    (10_000, &[(Forwarded, CUBIC), (Forwarded, Load::Tcp(Tcp::CubicNotEct, 1))]),
    (10_000, &[(Forwarded, CUBIC), (Local, Load::Blocking(Ecn::Ect0))]),
    (10_000, &[(Forwarded, Load::Flood(Ecn::NotEct, 1.0)), (Local, Load::Arp(20_000))]),
    (100_000, &[(Local, CUBIC)]),
    (100_000, &[(Local, Load::Tcp(Tcp::BbrNotEct, 1))]),
    (100_000, &[(Forwarded, CUBIC)]),
    (100_000, &[(Forwarded, CUBIC), (Forwarded, Load::Tcp(Tcp::BbrNotEct, 1))]),
    (100_000, &[(Forwarded, CUBIC), (Local, Load::NewFlows(Ecn::Ect1, 100_000))]),
    (1_000_000, &[(Local, CUBIC)]),
    (1_000_000, &[(Forwarded, Load::Tcp(Tcp::CubicEcn, 4))]),
];

const SETUPS: [Setup; 7] = [
    ("Unattached", |link| link),
    ("Bare attach", |link| link.attached("")),
    ("Virtual, with a rate", |link| {
        let flags = format!("--queue virtual --rate {}kbit", link.kbit);
        link.attached(&flags)
    }),
    ("Shaped", |link| link.shaped("")),
    ("Shaped, unprotected", |link| link.shaped("--protect false")),
    ("Shaped, RED", |link| link.shaped("--aqm red")),
    ("Shaped, step", |link| link.shaped("--aqm step")),
];

#[rustfmt::skip]
const PEER_ROWS: [Loads; 10] = [
    &[(Forwarded, Load::Tcp(Tcp::CubicNotEct, 1)), (Forwarded, Load::Tcp(Tcp::BbrEcn, 1))],
    &[(Forwarded, CUBIC), (Forwarded, Load::Flood(Ecn::NotEct, 2.0))],
    &[(Forwarded, Load::Scalable), (Forwarded, Load::Flood(Ecn::Ect1, 2.0))],
    &[(Forwarded, CUBIC), (Forwarded, Load::Scalable)],
    &[(Forwarded, Load::Scalable)],
    &[(Forwarded, Load::Tcp(Tcp::CubicNotEct, 8))],
    &[(Forwarded, Load::Tcp(Tcp::BbrEcn, 1))],
    &[(Local, Load::Blocking(Ecn::NotEct))],
    &[(Forwarded, Load::Flood(Ecn::NotEct, 2.0))],
    &[(Forwarded, Load::Flood(Ecn::Ect1, 2.0))],
];

const PEERS: [Setup; 3] = [
    ("ecnctl", |link| link.shaped("")),
    ("CAKE", |link| {
        link.router
            .run("tc qdisc replace dev eth1 root cake bandwidth 10mbit");
        link
    }),
    ("fq_codel under HTB", |link| {
        link.router
            .run("tc qdisc replace dev eth1 root handle 1: htb default 1");
        link.router
            .run("tc class add dev eth1 parent 1: classid 1:1 htb rate 10mbit");
        link.router.run("tc qdisc add dev eth1 parent 1:1 fq_codel");
        link
    }),
];

fn describe(loads: Loads) -> String {
    let each = loads.iter().map(|(origin, load)| match origin {
        Local => format!("local {load}"),
        _ => load.to_string(),
    });
    each.collect::<Vec<_>>().join(" and ")
}

fn millis(delay: Duration) -> String {
    let millis = delay.as_secs_f64() * 1e3;
    format!("{millis:.0$}", usize::from(millis < 10.0))
}

/// The light flows' loss and delay, then each load's share of the link.
fn cell(outcome: &Outcome) -> String {
    let shares = outcome
        .loads
        .iter()
        .map(|load| format!("{:.0}", 100.0 * load.share));
    let (loss, shares) = (
        100.0 * outcome.light_loss,
        shares.collect::<Vec<_>>().join("+"),
    );
    format!(
        "{loss:.0$} / {1} / {shares}",
        usize::from(loss > 0.0 && loss < 10.0),
        millis(outcome.light_p99)
    )
}

fn report_of(leading: &[&str], setups: &[Setup]) -> Report {
    let headings = setups.iter().map(|(heading, _)| *heading);
    Report::with_columns(&leading.iter().copied().chain(headings).collect::<Vec<_>>())
}

pub fn beside_the_bare_link() -> Report {
    let mut report = report_of(&["Mbit/s", "Load"], &SETUPS);
    for (kbit, loads) in ROWS {
        // Each link is a network of its own, so those that leave the CPUs idle run side by side.
        let packets = loads.iter().map(|(_, load)| match load {
            Load::NewFlows(_, per_second) | Load::Arp(per_second) => *per_second,
            _ => kbit / 12,
        });
        let at_once = (PACKETS_PER_SECOND / packets.sum::<u32>()).max(1) as usize;
        let mut row = vec![(f64::from(kbit) / 1e3).to_string(), describe(loads)];
        for setups in SETUPS.chunks(at_once) {
            let links: Vec<Uplink> = setups
                .iter()
                .map(|(_, set_up)| set_up(Uplink::new(kbit)))
                .collect();
            thread::scope(|scope| {
                let watches: Vec<_> = (links.iter())
                    .map(|link| scope.spawn(|| link.watch(loads, SETTLE, SPAN)))
                    .collect();
                row.extend(
                    watches
                        .into_iter()
                        .map(|watch| cell(&watch.join().expect("a measurement"))),
                );
            });
        }
        eprintln!("{}", row.join(" | "));
        report.row(row);
    }
    report
}

/// It needs a kernel with CAKE and fq_codel, or what a guest that has them has printed.
pub fn beside_peers() -> Report {
    let mut report = report_of(&["Load"], &PEERS);
    if let Ok(printed) = std::env::var("ECNCTL_GUESTS_TABLE") {
        let rows = printed
            .lines()
            .filter_map(|line| line.strip_prefix("| ")?.strip_suffix(" |"));
        for row in rows.skip(2) {
            report.row(row.split(" | ").map(str::to_owned).collect::<Vec<_>>());
        }
        return report;
    }
    for loads in PEER_ROWS {
        let cells = PEERS.map(|(_, set_up)| {
            let outcome = set_up(Uplink::new(10_000)).watch(loads, SETTLE, SPAN);
            let scalable = loads
                .iter()
                .zip(&outcome.loads)
                .find(|((_, load), _)| *load == Load::Scalable);
            match scalable.and_then(|(_, served)| served.delays.as_ref()) {
                Some(delays) => {
                    format!("{}; L4S {}", cell(&outcome), millis(delays.percentile(99)))
                }
                None => cell(&outcome),
            }
        });
        report.row(
            [describe(loads)]
                .into_iter()
                .chain(cells)
                .collect::<Vec<_>>(),
        );
    }
    report
}

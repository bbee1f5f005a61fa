//! The same traffic over the same label-switched path, with no ECN and then under each scheme.

use std::thread;
use std::time::Duration;

use ecnctl_tests::DelayLine;
use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::lsp::{Lsp, LspSettings};
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::traffic::{Tcp, TcpFlow, UdpFlow, measure};

const RATE_MBIT: u32 = 20;
const ROUND_TRIP: Duration = Duration::from_millis(10);
const SETTLE: Duration = Duration::from_secs(2);
const MEASURE: Duration = Duration::from_secs(5);
/// How often each of the two pinned hops signals congestion.
const SIGNAL_PERCENT: f64 = 25.0;
const DATAGRAMS_PER_SECOND: u32 = 4000;

const SCHEMES: [(&str, &str); 3] = [
    ("no classes", ""),
    (
        "one-bit",
        "scheme = \"one-bit\"\nclasses = [{ unmarked = 2, marked = 3 }]",
    ),
    ("RFC 5129", "classes = [{ unmarked = 2, marked = 3 }]"),
];

/// Cubic fills the transit's link. Gives the table's cells, and the egress's counters.
fn one_bottleneck(mpls: &str) -> ([String; 4], String) {
    let lsp = Lsp::new(LspSettings {
        mpls,
        second_hop: &format!("rate = \"{RATE_MBIT}mbit\""),
        ..LspSettings::default()
    });
    let _delay = DelayLine::new(&lsp.receiver, "eth0", ROUND_TRIP);
    let address = receiver_address(Family::V4);
    let flow = TcpFlow::start(&lsp.sender, &lsp.receiver, address, Tcp::CubicEcn);
    thread::sleep(SETTLE);
    let counts = || {
        let stats = lsp.transit.stats("eth1");
        ["marked", "dropped"].map(|counter| stats.count(&format!("queue.classic.{counter}")))
    };
    let (before, [sample], after) = (counts(), measure([&flow], MEASURE), counts());
    let cells = [
        format!("{:.1}", sample.mbit_per_second()),
        (after[0] - before[0]).to_string(),
        (after[1] - before[1]).to_string(),
        sample.losses.to_string(),
    ];
    (cells, lsp.egress.ecnctl("stats eth0"))
}

/// Gives the percentages of ECT(0) datagrams that arrive as CE, and that are lost.
fn two_congested_hops(mpls: &str) -> [String; 2] {
    // The Classic queue signals with the square of the base probability.
    let base = (SIGNAL_PERCENT / 100.0).sqrt();
    let queue = format!("rate = \"1gbit\"\nprobability = {base:?}\ncoupling-factor = 1");
    let lsp = Lsp::new(LspSettings {
        mpls,
        first_hop: &queue,
        second_hop: &queue,
    });
    let mut flow = UdpFlow::fixed(
        &lsp.sender,
        &lsp.receiver,
        receiver_address(Family::V4),
        Ecn::Ect0,
        100,
        DATAGRAMS_PER_SECOND,
    );
    thread::sleep(SETTLE);
    let sample = flow.finish();
    let sent = sample.packets + sample.losses;
    [sample.marks, sample.losses].map(|count| format!("{:.1}", count as f64 * 100.0 / sent as f64))
}

pub fn run() {
    println!("sender -- ingress ==100== transit ==200== egress -- receiver");
    println!("The double lines carry those labels, on ecnctl's own data plane.\n");
    let rounds = SCHEMES.map(|(title, mpls)| {
        eprintln!("{title}: about {} s", (2 * SETTLE + MEASURE).as_secs());
        (one_bottleneck(mpls), two_congested_hops(mpls))
    });

    let row = |label: &str, [a, b, c]: [&str; 3]| println!("{label:<30}{a:>12}{b:>12}{c:>12}");
    println!();
    row("", SCHEMES.map(|(title, _)| title));
    println!(
        "Cubic with ECN, {RATE_MBIT} Mbit/s at the transit, {} ms round trip, {} s",
        ROUND_TRIP.as_millis(),
        MEASURE.as_secs()
    );
    let labels = [
        "  throughput, Mbit/s",
        "  marked by the transit",
        "  dropped by the transit",
        "  retransmissions",
    ];
    for (index, label) in labels.into_iter().enumerate() {
        row(label, rounds.each_ref().map(|((tcp, _), _)| &*tcp[index]));
    }
    println!("ECT(0) datagrams over two hops that each signal {SIGNAL_PERCENT}% of packets");
    for (index, label) in ["  arrived as CE, %", "  lost, %"].into_iter().enumerate() {
        row(label, rounds.each_ref().map(|(_, udp)| &*udp[index]));
    }
    println!(
        "\nOne bit cannot tell a marked packet from a Not-ECT one, so a second mark is a drop."
    );
    for ((title, _), ((_, counters), _)) in SCHEMES.iter().zip(&rounds).skip(1) {
        println!("\negress$ ecnctl stats eth0    # {title}, after Cubic\n{counters}");
    }
}

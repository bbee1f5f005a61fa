//! Flows share two congested spines, and then one of those falls silent.

use std::thread;
use std::time::Duration;

use ecnctl_tests::DelayLine;
use ecnctl_tests::fabric::{Daemon, Fabric};
use ecnctl_tests::frame::Family;
use ecnctl_tests::traffic::{Contest, Standing, Tcp};

use crate::trill::release_packets_when_sent;

const RATE_MBIT: u32 = 50;
const ROUND_TRIP: Duration = Duration::from_millis(20);
/// Of a Cubic flow and a scalable one.
const PAIRS: usize = 6;
const SETTLE: Duration = Duration::from_secs(4);
const MEASURE: Duration = Duration::from_secs(5);
/// The spines' port towards the second leaf.
const BOTTLENECK: &str = "swp2";

/// Bytes sent, packets marked and packets dropped at each spine's bottleneck.
fn counts(fabric: &Fabric) -> Vec<[u64; 3]> {
    let spines = fabric.switches[Fabric::SPINES].iter();
    let stats = spines.map(|spine| spine.node.stats(BOTTLENECK));
    let sums = stats.map(|stats| {
        let of = |queue, key| stats.count(&format!("queue.{queue}.{key}"));
        ["forwarded_bytes", "marked", "dropped"].map(|key| of("classic", key) + of("l4s", key))
    });
    sums.collect()
}

fn report(fabric: &Fabric, contests: &[Contest], title: &str) {
    thread::sleep(SETTLE);
    let ce = || fabric.hosts[1].snmp("IpExtInCEPkts");
    let (before, ce_before) = (counts(fabric), ce());
    let standings: Vec<[Standing; 2]> = thread::scope(|scope| {
        let start = |contest| scope.spawn(move || Contest::measure(contest, MEASURE));
        let running: Vec<_> = contests.iter().map(start).collect();
        (running
            .into_iter()
            .map(|it| it.join().expect("a measurement")))
        .collect()
    });
    let (after, ce) = (counts(fabric), ce() - ce_before);
    let rise = |spine: usize, column: usize| after[spine][column] - before[spine][column];
    println!("\n{title}, for {} s", MEASURE.as_secs());
    for (spine, switch) in fabric.switches[Fabric::SPINES].iter().enumerate() {
        println!(
            "  spine 0x0{}: {:3.0}% of the bytes, {} marked, {} dropped",
            switch.number,
            100.0 * rise(spine, 0) as f64 / (rise(0, 0) + rise(1, 0)) as f64,
            rise(spine, 1),
            rise(spine, 2),
        );
    }
    println!("  the receiver got {ce} packets with CE");
    for (kind, name) in ["Cubic", "scalable"].into_iter().enumerate() {
        let flows = || standings.iter().map(|pair| &pair[kind]);
        let rate: f64 = flows().map(|flow| flow.sample.mbit_per_second()).sum();
        let delay = flows().map(|flow| flow.delays.percentile(99)).max();
        println!(
            "  {PAIRS} {name} flows: {rate:.1} Mbit/s in all, worst p99 delay {:.2} ms",
            delay.unwrap_or_default().as_secs_f64() * 1e3
        );
    }
}

pub fn run() {
    println!("Two spines and three leaves run BGP with BFD, under BIRD, as in docs/fabric.md.");
    println!(
        "Each spine sends {RATE_MBIT} Mbit/s to the second leaf. The round trip is {} ms.",
        ROUND_TRIP.as_millis()
    );
    let fabric = Fabric::leaf_spine(Daemon::Bird);
    for spine in &fabric.switches[Fabric::SPINES] {
        (spine.node).ecnctl(format!("set {BOTTLENECK} --rate {RATE_MBIT}mbit"));
    }
    let (sender, receiver) = (&fabric.hosts[0], &fabric.hosts[1]);
    release_packets_when_sent(sender);
    let _delay = DelayLine::new(receiver, "eth0", ROUND_TRIP);
    let start = |_| Contest::start(sender, receiver, Family::V4.host(2), Tcp::CubicEcn);
    let contests: Vec<Contest> = (0..PAIRS).map(start).collect();
    report(&fabric, &contests, "Both spines");

    let gaps = fabric.gaps(|| fabric.silence(&fabric.cables_of(Fabric::SPINES.start), true));
    println!(
        "\nThe first spine falls silent, and keeps its carrier.\n  longest gap: {} ms in unicast, {} ms in broadcast",
        gaps.unicast.as_millis(),
        gaps.broadcast.as_millis()
    );
    report(&fabric, &contests, "The other spine alone");
}

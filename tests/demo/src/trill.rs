//! The same flows over the same bottleneck, behind a plain FIFO and then behind ecnctl.

use std::thread;
use std::time::Duration;

use ecnctl_tests::frame::Family;
use ecnctl_tests::topology::{Campus, CampusSettings, receiver_address};
use ecnctl_tests::traffic::{Contest, Standing, Tcp};
use ecnctl_tests::{DelayLine, Node, Stats, Steal};

const RATE_MBIT: f64 = 100.0;
const ROUND_TRIP: Duration = Duration::from_millis(20);
const SETTLE: Duration = Duration::from_secs(4);
const MEASURE: Duration = Duration::from_secs(10);
/// 50 ms at the bottleneck's rate.
const FIFO_BYTES: u32 = 625_000;
/// The outer Ethernet header, the TRILL header with its flags word, and the inner tag.
const ENCAPSULATION: f64 = 14.0 + 10.0 + 4.0;

/// One column of the table.
struct Round {
    flows: [Standing; 2],
    /// The transit's counters before and after, where ecnctl's queue is the bottleneck.
    queue: Option<[Stats; 2]>,
    stolen_percent: f64,
}

impl Round {
    fn play(campus: &Campus, title: &str, classic: Tcp, has_queue: bool) -> Self {
        eprintln!(
            "{title}: {} s to settle, {} s measured",
            SETTLE.as_secs(),
            MEASURE.as_secs()
        );
        let contest = Contest::start(
            &campus.sender,
            &campus.receiver,
            receiver_address(Family::V4),
            classic,
        );
        thread::sleep(SETTLE);
        let stats = || has_queue.then(|| campus.transit.stats("eth1"));
        let steal = Steal::start();
        let (before, flows, after) = (stats(), contest.measure(MEASURE), stats());
        Self {
            flows,
            queue: before.zip(after).map(Into::into),
            stolen_percent: steal.percent(),
        }
    }

    fn link_used(&self) -> String {
        let packets: u64 = self.flows.iter().map(|flow| flow.sample.packets).sum();
        let encapsulation = packets as f64 * ENCAPSULATION * 8e-6 / MEASURE.as_secs_f64();
        let frames: f64 = self.flows.iter().map(|flow| flow.frame_rate).sum();
        format!("{:.1}", (frames + encapsulation) / RATE_MBIT * 100.0)
    }

    fn delay(&self, flow: usize) -> String {
        let delays = &self.flows[flow].delays;
        let [mean, p99] =
            [delays.mean(), delays.percentile(99)].map(|delay| delay.as_secs_f64() * 1e3);
        format!("{mean:.2} / {p99:.2}")
    }

    fn queue_delay(&self, queue: &str) -> String {
        let delay = self
            .queue
            .as_ref()
            .map(|[before, after]| after.delay_since(before, queue));
        delay.map_or("-".to_owned(), |(mean, p99)| {
            format!("{mean:.2} / {p99:.2}")
        })
    }

    fn queue_count(&self, queue: &str, counter: &str) -> String {
        let path = format!("queue.{queue}.{counter}");
        let count = self
            .queue
            .as_ref()
            .map(|[before, after]| after.count(&path) - before.count(&path));
        count.map_or("-".to_owned(), |count| count.to_string())
    }
}

fn print_table(rounds: &[Round; 3]) {
    let line = |label: &str, [a, b, c]: [&str; 3]| println!("{label:<36}{a:>15}{b:>15}{c:>17}");
    let row = |label: &str, cell: &dyn Fn(&Round) -> String| {
        line(
            label,
            rounds.each_ref().map(cell).each_ref().map(String::as_str),
        );
    };
    println!();
    line("", ["plain FIFO", "ecnctl", "ecnctl, Cubic"]);
    line("", ["", "", "without ECN"]);
    row("Link used, %", &Round::link_used);
    let kinds = [
        ("Cubic (Classic queue)", "classic", "retransmissions"),
        ("Scalable ECT(1) flow (L4S queue)", "l4s", "packets lost"),
    ];
    for (flow, (title, queue, losses)) in kinds.into_iter().enumerate() {
        println!("{title}");
        row("  throughput, Mbit/s", &|round| {
            format!("{:.1}", round.flows[flow].sample.mbit_per_second())
        });
        row("  host to host, mean / p99 ms", &|round| round.delay(flow));
        row("  in the queue, mean / p99 ms", &|round| {
            round.queue_delay(queue)
        });
        row(&format!("  {losses}"), &|round| {
            round.flows[flow].sample.losses.to_string()
        });
        row("  marked by the transit", &|round| {
            round.queue_count(queue, "marked")
        });
        row("  dropped by the transit", &|round| {
            round.queue_count(queue, "dropped")
        });
    }
    if rounds.iter().any(|round| round.stolen_percent >= 0.1) {
        row("CPU time taken by a hypervisor, %", &|round| {
            format!("{:.1}", round.stolen_percent)
        });
    }
}

/// Over veth, a packet in another node's queue still counts against its socket, so TCP holds back
/// and no FIFO fills. A detour through an ifb cuts that tie, as a real wire does.
pub fn release_packets_when_sent(host: &Node) {
    host.run("ip link add wire up txqueuelen 1000 type ifb");
    host.run("tc qdisc add dev eth0 clsact");
    host.run(
        "tc filter add dev eth0 egress u32 match u32 0 0 action mirred egress redirect dev wire",
    );
}

pub fn run() {
    println!("sender -- ingress == transit =={RATE_MBIT} Mbit/s== egress -- receiver");
    println!(
        "TRILL runs on the double lines. The round trip is {} ms.\n",
        ROUND_TRIP.as_millis()
    );
    let campus = Campus::new(CampusSettings::default());
    release_packets_when_sent(&campus.sender);
    let _delay = DelayLine::new(&campus.receiver, "eth0", ROUND_TRIP);

    let transit = &campus.transit;
    transit.run(format!(
        "tc qdisc add dev eth1 root tbf rate {RATE_MBIT}mbit burst 16k limit {FIFO_BYTES}"
    ));
    let fifo = Round::play(&campus, "Plain FIFO of 50 ms", Tcp::CubicEcn, false);
    transit.run("tc qdisc del dev eth1 root");

    let bottleneck = format!("rate = \"{RATE_MBIT}mbit\"");
    campus.configure(CampusSettings {
        bottleneck: &bottleneck,
        ..CampusSettings::default()
    });
    let marked = Round::play(&campus, "ecnctl", Tcp::CubicEcn, true);
    let not_ect = Round::play(&campus, "ecnctl, Cubic without ECN", Tcp::CubicNotEct, true);

    print_table(&[fifo, marked, not_ect]);
    println!("\nThe transit marks Not-ECT packets too. The egress turns those marks into drops.");
    println!(
        "\ntransit$ ecnctl stats eth1\n{}",
        transit.ecnctl("stats eth1")
    );
    println!(
        "egress$ ecnctl stats eth0\n{}",
        campus.egress.ecnctl("stats eth0")
    );
}

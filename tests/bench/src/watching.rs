//! What `top` costs a flood, and how long a full table of stations takes to list.

use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::frame::{Ethernet, Family, Mac, ethertype};
use ecnctl_tests::topology::{Bench, receiver_address};
use ecnctl_tests::traffic::on_cpus;
use ecnctl_tests::{Hook, Release};

use crate::load::{Path, host_pair, small_packet};
use crate::report::{Report, Target};
use crate::series::{Series, alternate};

const ROUNDS: usize = 101;
const STATIONS: u32 = 32_768;
const QUEUES: [(&str, &str); 3] = [
    ("Virtual", "--queue virtual --rate 10gbit"),
    (
        "Virtual, marking",
        "--queue virtual --rate 10gbit --probability 0.3",
    ),
    ("Shaped", "--rate 10gbit"),
];

fn attached(build: &Release, flags: &str) -> Bench {
    let pair = host_pair();
    build.json(&pair.node, format!("attach eth0 {flags}"));
    pair
}

pub fn run() -> Report {
    let mut report = Report::of_comparisons();
    let address = receiver_address(Family::V4);
    let flows: Vec<_> = (1..=1024).map(|port| small_packet(address, port)).collect();
    // The first span uses up the burst that is sampled whole.
    let rate = |pair: &&Bench| [(); 2].map(|()| Path::of(pair).generated(&flows))[1];
    for (name, flags) in QUEUES {
        let [watched, left] = [(); 2].map(|()| attached(&Release::current(), flags));
        left.node.ecnctl("top --for 10ms");
        sleep(Duration::from_secs(2));
        // The check for a watcher cannot be turned off, so only another build shows its cost.
        if let Ok(path) = std::env::var("ECNCTL_BESIDE") {
            let other = attached(&Release { path }, flags);
            let [ours, theirs] = alternate(ROUNDS, [&left, &other], rate);
            let measure = format!("{name}, not watched: kpps");
            report.ratio(
                &measure,
                &ours,
                ("without sampling", &theirs),
                Target::AtLeast(0.98),
            );
        }
        // On the flood's own CPU, so that its work counts too.
        let _top = on_cpus(1, |_| watched.node.spawn_ecnctl("top"));
        let [ours, theirs] = alternate(ROUNDS, [&watched, &left], rate);
        let measure = format!("{name}, watched: kpps");
        report.ratio(
            &measure,
            &ours,
            ("not watched", &theirs),
            Target::AtLeast(0.9),
        );
    }
    stations(&mut report);
    report
}

fn stations(report: &mut Report) {
    let bench = Bench::new(1);
    let node = &bench.node;
    node.apply("[interfaces.eth0]\ntrill = 'access'\n[trill]\nnickname = 1");
    let hello = |mac| Ethernet::new(mac, mac).payload(ethertype::EXPERIMENTAL, &[0; 46]);
    for command in ["list", "flush"] {
        let milliseconds = |_| {
            let frames = (1..=STATIONS).map(Mac::local).map(hello);
            node.program("eth0", Hook::Ingress).run_all(frames);
            let start = Instant::now();
            node.ecnctl(["station", command]);
            start.elapsed().as_secs_f64() * 1e3
        };
        let times: Series = (0..5).map(milliseconds).collect();
        let measure = format!("`station {command}` of {STATIONS} stations, ms");
        report.figure(&measure, &times, None, Target::AtMost(1000.0));
    }
}

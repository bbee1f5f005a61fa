use bytemuck::Zeroable;
use ecnctl_common::aqm::{Aqm, CERTAIN};
use ecnctl_common::histogram::bucket;
use ecnctl_common::tables::Port;

use super::*;

const MILLISECOND: u64 = 1_000_000;

fn shaped() -> Reading {
    let aqm = Aqm {
        dualpi2: 1,
        l4s: 1,
        coupling: 2,
        target_ns: 15 * MILLISECOND,
        update_ns: 16 * MILLISECOND,
        alpha: Aqm::gain(0.16),
        ..Aqm::default()
    };
    Reading {
        name: "eth0".into(),
        now_ns: 0,
        port: Port {
            queue: Port::QUEUE_SHAPED,
            aqm,
            ..Port::zeroed()
        },
        counters: Zeroable::zeroed(),
        state: Zeroable::zeroed(),
        qdiscs: Default::default(),
        download: None,
    }
}

fn forward(reading: &mut Reading, delays_ns: impl IntoIterator<Item = u64>) {
    let queue = &mut reading.counters.queues[0];
    for delay_ns in delays_ns {
        queue.forwarded += 1;
        queue.delay_sum_ns += delay_ns;
        queue.delay_max_ns = queue.delay_max_ns.max(delay_ns);
        queue.delay_buckets[bucket(delay_ns)] += 1;
    }
}

fn queue_of(mut stats: Stats) -> DualQueueStats {
    stats.interfaces.remove("eth0").unwrap().queue.unwrap()
}

#[test]
fn percentiles_of_an_even_spread_are_within_a_bucket() {
    let mut reading = shaped();
    forward(&mut reading, (1..=10_000).map(|micros| micros * 1000));
    let delay = queue_of(Stats::new(&[reading])).classic.delay;
    assert_eq!((delay.mean_us, delay.max_us), (5000.5, 10_000.0));
    assert!((delay.p50_us - 5000.0).abs() < 2.0, "{}", delay.p50_us);
    assert!(
        (9900.0..=10_000.0).contains(&delay.p99_us),
        "{}",
        delay.p99_us
    );
}

#[test]
fn an_interval_forgets_what_came_before_it() {
    let mut earlier = shaped();
    forward(&mut earlier, [500 * MILLISECOND; 50]);
    let mut later = earlier.clone();
    forward(&mut later, [MILLISECOND; 10]);
    let classic = queue_of(Stats::between(&[earlier], &[later])).classic;
    assert_eq!((classic.forwarded, classic.delay.mean_us), (10, 1000.0));
    assert!((1000.0..=1250.0).contains(&classic.delay.max_us));
}

#[test]
fn probabilities_are_coupled_and_fall_on_an_idle_link() {
    let mut reading = shaped();
    reading.state.probability = CERTAIN / 4;
    let busy = queue_of(Stats::new(&[reading.clone()]));
    assert_eq!(
        (busy.classic.probability, busy.l4s.probability),
        (0.0625, 0.5)
    );
    reading.now_ns = 10_000 * MILLISECOND;
    assert_eq!(queue_of(Stats::new(&[reading])).base_probability, 0.0);
}

#[test]
fn asterisks_are_where_the_rfcs_put_them() {
    let stats = InterfaceStats::new(&shaped());
    let logged = |cells: &[Cell]| -> Vec<String> {
        let cells = cells.iter().filter(|cell| cell.logged);
        cells
            .map(|cell| format!("{} under {}", cell.inner, cell.outer))
            .collect()
    };
    assert_eq!(
        logged(&stats.trill_egress),
        [
            "not-ect under ect0",
            "not-ect under ect1",
            "ect1 under ect0",
            "ce under ect1"
        ]
    );
    assert_eq!(
        logged(&stats.mpls.pop),
        ["ce under not-cm", "label-cm under not-cm"]
    );
}

#[test]
fn the_report_reads_back() {
    let mut reading = shaped();
    forward(&mut reading, [0, 7 * MILLISECOND, 60_000 * MILLISECOND]);
    let stats = Stats::new(&[reading]);
    let json = serde_json::to_string(&stats).unwrap();
    assert_eq!(serde_json::from_str::<Stats>(&json).unwrap(), stats);
}

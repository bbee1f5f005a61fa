//! Queue delay, from the kernel's histogram.

use ecnctl_common::counters::QueueCounters;
use ecnctl_common::histogram::{BUCKETS, lower_edge_ns};
use serde::{Deserialize, Serialize};

/// How long forwarded packets waited, without their own serialisation. All zero if none did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delay {
    /// The queue's present delay.
    pub now_us: f64,
    /// The mean.
    pub mean_us: f64,
    /// The median, from the histogram.
    pub p50_us: f64,
    /// The 99th percentile, from the histogram.
    pub p99_us: f64,
    /// The longest.
    pub max_us: f64,
    /// All packets' delays together.
    pub sum_us: f64,
    /// The buckets that hold packets, in rising order.
    pub histogram: Vec<Bucket>,
}

/// Packets that waited at least `from_us` and less than `to_us`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    /// The lower edge.
    pub from_us: f64,
    /// The upper edge.
    pub to_us: f64,
    /// How many.
    pub packets: u64,
}

impl Delay {
    pub(super) fn new(counters: &QueueCounters, now_ns: u64) -> Self {
        let upper_edge_ns = |index: usize| match index + 1 {
            BUCKETS => lower_edge_ns(BUCKETS).max(counters.delay_max_ns),
            next => lower_edge_ns(next),
        };
        let histogram: Vec<Bucket> = (0..BUCKETS)
            .filter(|&index| counters.delay_buckets[index] > 0)
            .map(|index| Bucket {
                from_us: micros(lower_edge_ns(index)),
                to_us: micros(upper_edge_ns(index)),
                packets: counters.delay_buckets[index],
            })
            .collect();
        let packets: u64 = counters.delay_buckets.iter().sum();
        let max_us = micros(counters.delay_max_ns);
        Self {
            now_us: micros(now_ns),
            mean_us: micros(counters.delay_sum_ns / packets.max(1)),
            p50_us: quantile_us(&histogram, 0.5).min(max_us),
            p99_us: quantile_us(&histogram, 0.99).min(max_us),
            max_us,
            sum_us: micros(counters.delay_sum_ns),
            histogram,
        }
    }
}

/// Takes the packets of a bucket to be spread evenly over it.
fn quantile_us(histogram: &[Bucket], share: f64) -> f64 {
    let mut rank = share * histogram.iter().map(|bucket| bucket.packets).sum::<u64>() as f64;
    for bucket in histogram {
        let packets = bucket.packets as f64;
        if rank <= packets {
            let delay_us = bucket.from_us + (bucket.to_us - bucket.from_us) * rank / packets;
            return (delay_us * 1e3).round() / 1e3;
        }
        rank -= packets;
    }
    0.0
}

fn micros(nanos: u64) -> f64 {
    nanos as f64 / 1e3
}

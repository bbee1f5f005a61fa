//! Adding samples up by flow.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Instant;

use ecnctl_common::aqm::Signal;
use ecnctl_common::queue::Queue;
use ecnctl_common::sampling::Sample;
use serde::Serialize;

use super::flow::Flow;

/// With more, the lighter half are forgotten, so a flood of new flows takes bounded memory.
const MOST_FLOWS: usize = 65_536;

/// An interface, and the direction of its queue.
pub type Place = (Rc<str>, &'static str);

/// What the queues did in some seconds.
#[derive(Serialize)]
pub struct Report {
    pub seconds: f64,
    /// The counts are estimates, since not every packet was looked at.
    pub sampled: bool,
    pub samples: u64,
    /// Samples that were overwritten before they were read. The counts lack their packets.
    pub missed: u64,
    /// By bytes, heaviest first.
    pub flows: Vec<Row>,
}

/// One flow in one queue.
#[derive(Serialize)]
pub struct Row {
    pub interface: String,
    /// `ingress` for a download queue.
    pub direction: &'static str,
    /// Where most of its packets went.
    pub queue: &'static str,
    #[serde(flatten)]
    pub flow: Flow,
    /// Of the bytes that the interface forwarded in this direction.
    pub share: f64,
    /// Forwarded, like the bytes.
    pub packets: u64,
    pub bytes: u64,
    pub marked: u64,
    pub dropped: u64,
}

#[derive(Default)]
struct Counts {
    packets: u64,
    bytes: u64,
    marked: u64,
    dropped: u64,
    in_l4s: u64,
}

impl Counts {
    fn weight(&self) -> Reverse<(u64, u64)> {
        Reverse((self.bytes, self.dropped))
    }
}

pub struct Sums {
    flows: HashMap<(Place, Flow), Counts>,
    /// What the flows that have been forgotten had forwarded.
    bytes: HashMap<Place, u64>,
    samples: u64,
    pub missed: u64,
    pub is_estimate: bool,
    since: Instant,
}

impl Sums {
    pub fn new() -> Self {
        Self {
            flows: HashMap::new(),
            bytes: HashMap::new(),
            samples: 0,
            missed: 0,
            is_estimate: false,
            since: Instant::now(),
        }
    }

    pub fn add(&mut self, place: &Place, flow: Flow, sample: &Sample) {
        if self.flows.len() >= MOST_FLOWS {
            let mut flows: Vec<_> = self.flows.drain().collect();
            flows.select_nth_unstable_by_key(MOST_FLOWS / 2, |(_, counts)| counts.weight());
            add_bytes(&mut self.bytes, &flows.split_off(MOST_FLOWS / 2));
            self.flows.extend(flows);
            self.is_estimate = true;
        }
        self.samples += 1;
        self.is_estimate |= sample.weight > 1;
        let weighted = |count: u32| u64::from(count) * u64::from(sample.weight);
        let (packets, bytes) = (weighted(sample.packets), weighted(sample.bytes));
        let counts = self.flows.entry((place.clone(), flow)).or_default();
        if sample.queue == Queue::L4s as u16 {
            counts.in_l4s += packets;
        }
        if sample.signal == Signal::Drop as u16 {
            counts.dropped += packets;
            return;
        }
        if sample.signal != Signal::Nothing as u16 {
            counts.marked += packets;
        }
        counts.packets += packets;
        counts.bytes += bytes;
    }

    pub fn into_report(mut self, limit: usize) -> Report {
        let seconds = self.since.elapsed().as_secs_f64();
        let mut flows: Vec<_> = self.flows.into_iter().collect();
        add_bytes(&mut self.bytes, &flows);
        flows.sort_unstable_by_key(|(_, counts)| counts.weight());
        let mut listed: HashMap<Place, usize> = HashMap::new();
        flows.retain(|((place, _), _)| {
            let count = listed.entry(place.clone()).or_default();
            *count += 1;
            *count <= limit
        });
        let row = |((place, flow), counts): ((Place, Flow), Counts)| Row {
            interface: place.0.to_string(),
            direction: place.1,
            queue: match 2 * counts.in_l4s > counts.packets + counts.dropped {
                true => "l4s",
                false => "classic",
            },
            flow,
            share: counts.bytes as f64 / self.bytes[&place].max(1) as f64,
            packets: counts.packets,
            bytes: counts.bytes,
            marked: counts.marked,
            dropped: counts.dropped,
        };
        Report {
            seconds,
            sampled: self.is_estimate || self.missed > 0,
            samples: self.samples,
            missed: self.missed,
            flows: flows.into_iter().map(row).collect(),
        }
    }
}

fn add_bytes(sums: &mut HashMap<Place, u64>, flows: &[((Place, Flow), Counts)]) {
    for ((place, _), counts) in flows {
        *sums.entry(place.clone()).or_default() += counts.bytes;
    }
}

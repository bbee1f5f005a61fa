//! The kernel's raw counters, named and arranged as `ecnctl stats --json` prints them.
//!
//! Packets are counted as on the wire: a GSO packet counts once for each of its segments.

mod delay;
mod hook;
mod marks;
mod origins;
mod queue;
mod reading;
mod tables;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use ecnctl_common::counters::Counter;
use serde::{Deserialize, Serialize};

pub use delay::{Bucket, Delay};
pub use hook::{Codepoints, HookStats, IpCodepoints, TrillCodepoints};
pub use marks::Marks;
pub(crate) use origins::forget_other_labels;
pub use origins::{OriginStats, Origins};
pub use queue::{DualQueueStats, OverloadStats, QueueStats};
pub use reading::{QdiscReading, Reading};
pub use tables::{Cell, MplsTables, Row};

/// A node's counters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stats {
    /// By name.
    pub interfaces: BTreeMap<String, InterfaceStats>,
    /// Of the whole node. No reading holds them: see [`Node::origins`](crate::Node::origins).
    #[serde(flatten)]
    pub origins: Origins,
}

impl Stats {
    /// Everything since each interface was attached.
    pub fn new(readings: &[Reading]) -> Self {
        let interfaces = readings
            .iter()
            .map(|reading| (reading.name.clone(), InterfaceStats::new(reading)));
        Self {
            interfaces: interfaces.collect(),
            origins: Origins::default(),
        }
    }

    /// What happened between two readings of the node.
    pub fn between(earlier: &[Reading], later: &[Reading]) -> Self {
        let earlier: BTreeMap<&str, &Reading> = earlier
            .iter()
            .map(|reading| (reading.name.as_str(), reading))
            .collect();
        let differences: Vec<Reading> = later
            .iter()
            .map(|reading| match earlier.get(reading.name.as_str()) {
                Some(earlier) => reading.since(earlier),
                None => reading.clone(),
            })
            .collect();
        Self::new(&differences)
    }
}

/// One interface's counters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfaceStats {
    /// The sums of the rest.
    pub totals: Totals,
    /// What arrived.
    pub ingress: HookStats,
    /// What was to be sent.
    pub egress: HookStats,
    /// Absent where the interface only counts.
    pub queue: Option<DualQueueStats>,
    /// The queue for what arrives. Absent without a `download-rate`.
    #[serde(default)]
    pub download_queue: Option<DualQueueStats>,
    /// RFC 9600 Table 3, row by row.
    pub trill_egress: Vec<Cell>,
    /// The same table, at the end of SRv6 and GTP-U tunnels.
    #[serde(default)]
    pub tunnel_egress: Vec<Cell>,
    /// The MPLS schemes' tables.
    pub mpls: MplsTables,
    /// Where the marks of decapsulated packets were made.
    #[serde(default)]
    pub marks: Marks,
    /// What the meters did.
    pub pcn: PcnStats,
    /// What else the data plane did, such as `trill_encapsulated`.
    pub operations: BTreeMap<String, u64>,
}

impl InterfaceStats {
    fn new(reading: &Reading) -> Self {
        let counters = &reading.counters;
        let download = reading.download.as_deref();
        let count = |counter: Counter| -> u64 {
            let readings = download.into_iter().chain([reading]);
            readings
                .map(|reading| reading.counters.named[counter as usize])
                .sum()
        };
        let pcn_counters = [
            Counter::PcnMetered,
            Counter::PcnThresholdMarked,
            Counter::PcnExcessMarked,
        ];
        let [metered, threshold_marked, excess_marked] = pcn_counters.map(count);
        let (ingress, egress) = (
            HookStats::new(&counters.ingress),
            HookStats::new(&counters.egress),
        );
        Self {
            totals: Totals::new([&ingress, &egress], reading),
            ingress,
            egress,
            queue: DualQueueStats::new(reading),
            trill_egress: tables::egress(&counters.trill_egress),
            tunnel_egress: tables::egress(&counters.tunnel_egress),
            download_queue: download.and_then(DualQueueStats::new),
            mpls: MplsTables::new(counters),
            marks: Marks::new(counters),
            pcn: PcnStats {
                metered,
                threshold_marked,
                excess_marked,
            },
            operations: Counter::ALL
                .into_iter()
                .filter(|counter| !pcn_counters.contains(counter))
                .map(|counter| (report_key(counter.name()), count(counter)))
                .collect(),
        }
    }

    /// Packets that met a cell with an asterisk, in any table.
    pub fn unexpected(&self) -> u64 {
        let cells = self
            .trill_egress
            .iter()
            .chain(&self.tunnel_egress)
            .chain(&self.mpls.pop)
            .chain(&self.mpls.pcn_pop);
        cells
            .filter(|cell| cell.logged)
            .map(|cell| cell.packets)
            .sum()
    }
}

/// Both directions together. Each is counted by itself, and at rest `in = out + dropped + waiting`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    /// All that met either hook.
    #[serde(rename = "in")]
    pub arrived: u64,
    /// All that went on.
    pub out: u64,
    /// For any reason.
    pub dropped: u64,
    /// In a shaped queue now.
    pub waiting: u64,
}

impl Totals {
    fn new(hooks: [&HookStats; 2], reading: &Reading) -> Self {
        let mut totals = Self::of_queue(reading);
        totals.out += reading.counters.named[Counter::QueueBypassed as usize];
        for hook in hooks {
            totals.arrived += hook.arrived;
            totals.out += hook.passed + hook.forwarded;
            totals.dropped += hook.dropped;
        }
        if let Some(download) = &reading.download {
            let Self {
                dropped, waiting, ..
            } = Self::of_queue(download);
            totals.dropped += dropped;
            totals.waiting += waiting;
            // The ingress hook has yet to see these packets, or has counted them as passed.
            if download.port.queues_first != 0 {
                totals.arrived += dropped + waiting;
            } else {
                totals.out = totals.out.saturating_sub(dropped + waiting);
            }
        }
        totals
    }

    fn of_queue(reading: &Reading) -> Self {
        let [classic, l4s] = QueueStats::both(reading);
        let lost = reading.counters.named[Counter::QueueLost as usize];
        Self {
            arrived: 0,
            out: classic.forwarded + l4s.forwarded,
            dropped: classic.dropped + l4s.dropped + lost,
            waiting: classic.waiting + l4s.waiting,
        }
    }
}

/// RFC 5670's meters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PcnStats {
    /// PCN packets that met the meters.
    pub metered: u64,
    /// Those that the threshold meter marked.
    pub threshold_marked: u64,
    /// Those that the excess-traffic meter marked.
    pub excess_marked: u64,
}

fn report_key(name: &str) -> String {
    name.replace('-', "_")
}

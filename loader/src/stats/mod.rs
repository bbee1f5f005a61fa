//! The kernel's raw counters, named and arranged as `ecnctl stats --json` prints them.
//!
//! Packets are counted as on the wire: a GSO packet counts once for each of its segments.

mod delay;
mod hook;
mod marks;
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
pub use queue::{DualQueueStats, OverloadStats, QueueStats};
pub use reading::{QdiscReading, Reading};
pub use tables::{Cell, MplsTables, Row};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stats {
    pub interfaces: BTreeMap<String, InterfaceStats>,
}

impl Stats {
    /// Everything since each interface was attached.
    pub fn new(readings: &[Reading]) -> Self {
        let interfaces = readings
            .iter()
            .map(|reading| (reading.name.clone(), InterfaceStats::new(reading)));
        Self {
            interfaces: interfaces.collect(),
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfaceStats {
    pub totals: Totals,
    pub ingress: HookStats,
    pub egress: HookStats,
    /// Absent where the interface only counts.
    pub queue: Option<DualQueueStats>,
    /// RFC 9600 Table 3, row by row.
    pub trill_egress: Vec<Cell>,
    /// The same table, at the end of SRv6 and GTP-U tunnels.
    #[serde(default)]
    pub tunnel_egress: Vec<Cell>,
    pub mpls: MplsTables,
    /// Where the marks of decapsulated packets were made.
    #[serde(default)]
    pub marks: Marks,
    pub pcn: PcnStats,
    /// What else the data plane did, such as `trill_encapsulated`.
    pub operations: BTreeMap<String, u64>,
}

impl InterfaceStats {
    fn new(reading: &Reading) -> Self {
        let counters = &reading.counters;
        let count = |counter: Counter| counters.named[counter as usize];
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
            totals: Totals::new(
                [&ingress, &egress],
                &QueueStats::both(reading),
                count(Counter::QueueBypassed),
            ),
            ingress,
            egress,
            queue: DualQueueStats::new(reading),
            trill_egress: tables::egress(&counters.trill_egress),
            tunnel_egress: tables::egress(&counters.tunnel_egress),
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
    #[serde(rename = "in")]
    pub arrived: u64,
    pub out: u64,
    pub dropped: u64,
    pub waiting: u64,
}

impl Totals {
    fn new(hooks: [&HookStats; 2], queues: &[QueueStats; 2], bypassed: u64) -> Self {
        let mut totals = Self {
            out: bypassed,
            ..Self::default()
        };
        for hook in hooks {
            totals.arrived += hook.arrived;
            totals.out += hook.passed + hook.forwarded;
            totals.dropped += hook.dropped;
        }
        for queue in queues {
            totals.out += queue.forwarded;
            totals.dropped += queue.dropped;
            totals.waiting += queue.waiting;
        }
        totals
    }
}

/// RFC 5670's meters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PcnStats {
    pub metered: u64,
    pub threshold_marked: u64,
    pub excess_marked: u64,
}

fn report_key(name: &str) -> String {
    name.replace('-', "_")
}

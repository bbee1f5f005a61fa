//! What is read from the kernel about one interface, before it is given names.

use ecnctl_common::counters::Counters;
use ecnctl_common::histogram::{BUCKETS, lower_edge_ns};
use ecnctl_common::queue::QueueState;
use ecnctl_common::tables::Port;

/// One interface's raw counters and state at one moment.
#[derive(Clone)]
pub struct Reading {
    /// The interface's.
    pub name: String,
    /// The monotonic clock when the reading was taken.
    pub now_ns: u64,
    /// Its configuration, as the programs have it.
    pub port: Port,
    /// All CPUs' counters, merged.
    pub counters: Counters,
    /// Of its queues.
    pub state: QueueState,
    /// By [`Queue`](ecnctl_common::queue::Queue); zero unless the queue is shaped.
    pub qdiscs: [QdiscReading; 2],
    /// The queue for what arrives, read like an interface of its own.
    pub download: Option<Box<Reading>>,
}

/// What only a shaped queue's qdisc knows, in packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct QdiscReading {
    /// Dropped because the queue was full.
    pub overflow: u64,
    /// In the queue now.
    pub waiting: u64,
}

impl Reading {
    /// This reading with the counts of an earlier one taken off.
    pub(super) fn since(&self, earlier: &Self) -> Self {
        let restarted = self.counters.ingress.arrived < earlier.counters.ingress.arrived
            || self.counters.egress.arrived < earlier.counters.egress.arrived;
        let mut difference = self.clone();
        if restarted {
            return difference;
        }
        if let Some((later, earlier)) = difference.download.as_mut().zip(earlier.download.as_ref())
        {
            **later = later.since(earlier);
        }
        let counts: &mut [u64] =
            bytemuck::cast_slice_mut(std::slice::from_mut(&mut difference.counters));
        let earlier_counts: &[u64] = bytemuck::cast_slice(std::slice::from_ref(&earlier.counters));
        for (count, earlier) in counts.iter_mut().zip(earlier_counts) {
            *count = count.saturating_sub(*earlier);
        }
        for (queue, whole) in difference
            .counters
            .queues
            .iter_mut()
            .zip(&self.counters.queues)
        {
            // A maximum cannot be subtracted, but the interval's highest bucket bounds it.
            queue.delay_max_ns = match queue.delay_buckets.iter().rposition(|&packets| packets > 0)
            {
                Some(last) if last + 1 < BUCKETS => whole.delay_max_ns.min(lower_edge_ns(last + 1)),
                Some(_) => whole.delay_max_ns,
                None => 0,
            };
        }
        for (qdisc, earlier) in difference.qdiscs.iter_mut().zip(&earlier.qdiscs) {
            qdisc.overflow = qdisc.overflow.saturating_sub(earlier.overflow);
        }
        difference
    }
}

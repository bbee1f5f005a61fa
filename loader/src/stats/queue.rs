//! What RFC 9332 section 2.5.2 asks a dual queue to report.

use ecnctl_common::aqm::{Aqm, CERTAIN, Probability};
use ecnctl_common::queue::Queue;
use ecnctl_common::tables::Port;
use serde::{Deserialize, Serialize};

use super::{Delay, Reading};
use crate::config;

/// An interface's two queues, and their controller.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DualQueueStats {
    /// Shaped or virtual.
    pub kind: config::Queue,
    /// The discipline.
    pub aqm: config::Aqm,
    /// DualPI2's p'.
    pub base_probability: f64,
    /// Of both queues together.
    pub overload: OverloadStats,
    /// Under RED and a step, or with L4S off, all traffic is here.
    pub classic: QueueStats,
    /// The low-latency queue.
    pub l4s: QueueStats,
}

/// Section 2.5.2.3. Counted since the interface was attached, also in the report of an interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OverloadStats {
    /// An episode is going on.
    pub active: bool,
    /// How many have started.
    pub episodes: u64,
    /// Their length together.
    pub total_ms: u64,
}

/// Section 2.5.2.2. At rest, `arrived = forwarded + dropped + waiting`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct QueueStats {
    /// Packets that were classified into this queue.
    pub arrived: u64,
    /// Those that found room in the queue or were dropped by the AQM.
    pub presented: u64,
    /// Packets that have left it, marked or not.
    pub forwarded: u64,
    /// The bytes of those packets.
    pub forwarded_bytes: u64,
    /// Packets in it now.
    pub waiting: u64,
    /// With either likelihood.
    pub marked: u64,
    /// With the Classic likelihood: CCE in TRILL.
    pub marked_critical: u64,
    /// The L4S marks beyond those: NCCE in TRILL.
    pub marked_non_critical: u64,
    /// For any reason.
    pub dropped: u64,
    /// By the AQM, since they could carry no mark.
    pub dropped_non_ecn: u64,
    /// By the AQM, though they could carry one.
    pub dropped_ecn: u64,
    /// Because the queue was full.
    pub dropped_overflow: u64,
    /// Packets of light flows and link control that were kept from the AQM while the queue was busy.
    #[serde(default)]
    pub spared: u64,
    /// Packets that asked for L4S and were sent to this queue, since their flow built that one.
    #[serde(default)]
    pub demoted: u64,
    /// The likelihood of a congestion signal for the next packet.
    pub probability: f64,
    /// Of the forwarded packets.
    pub delay: Delay,
}

impl DualQueueStats {
    pub(crate) fn new(reading: &Reading) -> Option<Self> {
        let kind = match reading.port.queue {
            Port::QUEUE_SHAPED => config::Queue::Shaped,
            Port::QUEUE_VIRTUAL => config::Queue::Virtual,
            _ => return None,
        };
        let overload = &reading.state.overload;
        let [classic, l4s] = QueueStats::both(reading);
        Some(Self {
            kind,
            aqm: discipline(&reading.port.aqm),
            base_probability: fraction(base_probability(reading)),
            overload: OverloadStats {
                active: overload.is_active(reading.now_ns),
                episodes: overload.episodes,
                total_ms: overload.total_ns() / 1_000_000,
            },
            classic,
            l4s,
        })
    }
}

impl QueueStats {
    pub(super) fn both(reading: &Reading) -> [Self; 2] {
        [Queue::Classic, Queue::L4s].map(|queue| Self::new(reading, queue))
    }

    fn new(reading: &Reading, queue: Queue) -> Self {
        let counters = &reading.counters.queues[queue as usize];
        let qdisc = &reading.qdiscs[queue as usize];
        let delay_ns = current_delay_ns(reading, queue);
        let (aqm, base) = (&reading.port.aqm, base_probability(reading));
        let probability = match queue {
            Queue::Classic => aqm.classic(base, delay_ns),
            Queue::L4s if aqm.dualpi2 == 0 || aqm.l4s == 0 => 0,
            Queue::L4s if delay_ns > aqm.step_ns => CERTAIN,
            Queue::L4s => aqm.coupled(base),
        };
        Self {
            arrived: counters.arrived,
            presented: counters.arrived.saturating_sub(qdisc.overflow),
            forwarded: counters.forwarded,
            forwarded_bytes: counters.forwarded_bytes,
            waiting: qdisc.waiting,
            marked: counters.marked_critical + counters.marked_non_critical,
            marked_critical: counters.marked_critical,
            marked_non_critical: counters.marked_non_critical,
            dropped: counters.dropped_non_ecn + counters.dropped_ecn + qdisc.overflow,
            dropped_non_ecn: counters.dropped_non_ecn,
            dropped_ecn: counters.dropped_ecn,
            dropped_overflow: qdisc.overflow,
            spared: counters.spared,
            demoted: counters.demoted,
            probability: fraction(probability),
            delay: Delay::new(counters, delay_ns),
        }
    }
}

fn discipline(aqm: &Aqm) -> config::Aqm {
    if aqm.dualpi2 != 0 {
        config::Aqm::DualPi2
    } else if aqm.ramp_start_ns == aqm.ramp_end_ns {
        config::Aqm::Step
    } else {
        config::Aqm::Red
    }
}

fn current_delay_ns(reading: &Reading, queue: Queue) -> u64 {
    if reading.port.queue == Port::QUEUE_SHAPED {
        reading.state.shaped[queue as usize].delay_ns(reading.now_ns)
    } else if queue == Queue::L4s && reading.port.aqm.dualpi2 == 0 {
        0
    } else {
        reading.state.busy_until_ns[queue as usize].saturating_sub(reading.now_ns)
    }
}

/// Only packets drive the kernel's controller, so on an idle link it is behind by the updates
/// that the next packet will catch up on.
fn base_probability(reading: &Reading) -> Probability {
    let (aqm, state) = (&reading.port.aqm, &reading.state);
    let missed = reading
        .now_ns
        .saturating_sub(state.updated_ns)
        .checked_div(aqm.update_ns);
    let is_empty = Queue::ALL
        .iter()
        .all(|&queue| current_delay_ns(reading, queue) == 0);
    aqm.base(match missed {
        Some(missed @ 2..) if is_empty => {
            aqm.updated(state.probability, 0, state.previous_delay_ns, missed - 1)
        }
        _ => state.probability,
    })
}

fn fraction(probability: Probability) -> f64 {
    probability.min(CERTAIN) as f64 / CERTAIN as f64
}

//! Samples of what the queues forward, mark and drop, for whoever watches.
//!
//! A packet is taken with a chance of one in `period`, and stands for that many. The period is
//! fixed before the draw, so sums are unbiased however it changes. It doubles for as long as samples
//! come faster than their budget, which bounds their cost under any load.

use bytemuck::{Pod, Zeroable};

use crate::shared::{Share, Shared};
use crate::tables::MAX_PORTS;
use crate::token_bucket;

/// The latest samples stay in a ring of this many. Reading takes none out, so any number may watch.
pub const RING_LEN: usize = 2048;
/// Enough for the ports of IPv6 in a tunnel in TRILL.
pub const HEAD_LEN: usize = 224;

/// 2,000 samples a second of one [`Pace`].
const PACE_COST_NS: u64 = 500_000;
/// 8,000 a second of the whole node.
const NODE_COST_NS: u64 = 125_000;
/// The period doubles with each 134 ms of debt, so a burst of 200 packets is taken whole.
const DEBT_SHIFT: u32 = 27;
const MOST_DOUBLINGS: u64 = 20;

/// The memory that the programs share with watchers. The first watcher makes it.
#[derive(Clone, Copy, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Sampling {
    pub ring: [Sample; RING_LEN],
    /// By slot.
    pub watches: [Watch; MAX_PORTS],
    /// How many samples have been begun.
    pub taken: u64,
    /// The node's budget.
    pub bucket: u64,
}

/// Of one queue.
#[derive(Clone, Copy, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Watch {
    /// Zero while nobody watches. A watcher keeps renewing it, so one that is killed leaves no cost.
    pub until_ns: u64,
    /// For packets without a signal, and with one. Apart, a rare mark is not lost among the others.
    pub paces: [Pace; 2],
}

/// How often samples are taken.
#[derive(Clone, Copy, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Pace {
    /// A power of two. Only a sample changes it, so the watcher puts it back to one now and then.
    pub period: u64,
    pub bucket: u64,
}

/// One packet, when its queue is done with it.
#[derive(Clone, Copy, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Sample {
    /// Counts from one, and is written last.
    pub number: u64,
    /// The period that it was drawn with.
    pub weight: u32,
    /// On the wire, like `bytes`.
    pub packets: u32,
    pub bytes: u32,
    /// Of the packet that `head` is the start of.
    pub len: u32,
    pub slot: u16,
    /// A [`Queue`](crate::queue::Queue).
    pub queue: u16,
    /// A [`Signal`](crate::aqm::Signal).
    pub signal: u16,
    pub padding: u16,
    /// From the Ethernet header on, or from IP on a port that has none.
    pub head: [u64; HEAD_LEN / 8],
}

/// Pays for a sample, and sets the period for the next.
#[inline(always)]
pub fn charge(pace: &Shared<Pace>, node_bucket: &Shared<u64>, now_ns: u64) {
    token_bucket::spend(&pace.bucket, now_ns, PACE_COST_NS);
    token_bucket::spend(node_bucket, now_ns, NODE_COST_NS);
    let debt = token_bucket::debt(pace.bucket.get(), now_ns)
        + token_bucket::debt(node_bucket.get(), now_ns);
    pace.period
        .set(1 << (debt >> DEBT_SHIFT).min(MOST_DOUBLINGS));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floods_on_many_ports_stay_within_the_budget_and_are_still_counted() {
        const PACKETS: u64 = 8_000_000;
        const SECONDS: u64 = 8;
        let mut random = fastrand::Rng::with_seed(3176);
        for (ports, most_a_second) in [(1, 2_000), (64, 8_000)] {
            let (mut paces, mut bucket) = (
                [Pace {
                    period: 1,
                    bucket: 0,
                }; 64],
                0,
            );
            let (mut samples, mut estimate) = (0, 0);
            for packet in 0..PACKETS {
                let pace = Shared::from_mut(&mut paces[packet as usize % ports]);
                let period = pace.period.get();
                if random.u64(..period) == 0 {
                    (samples, estimate) = (samples + 1, estimate + period);
                    let now_ns = packet * (SECONDS * 1_000_000_000 / PACKETS);
                    charge(pace, Shared::from_mut(&mut bucket), now_ns);
                }
            }
            assert!(samples <= most_a_second * (SECONDS + 2), "{samples}");
            assert!(estimate.abs_diff(PACKETS) < PACKETS / 25, "{estimate}");
        }
    }
}

//! The rule by which flows share a queue. It is a relative of Approximate Fair Dropping (Pan,
//! Breslau, Prabhakar and Shenker, 2003).
//!
//! | Term | Meaning |
//! |---|---|
//! | score | The bytes of a flow that were admitted, fading with the queue's memory |
//! | usual | The score of the flow that an admitted byte belongs to, on average: Σ score² / Σ score |
//! | weight | 8 × (score / usual - 7/8), held between 0 and 8. It is 1 for a lone flow, and for equal flows |
//!
//! Every likelihood of the AQM is multiplied by the weight. Flows that have next to no score are the
//! crowd, which counts as one flow unless it is light. A flow with a low score is light: within a
//! budget, it is spared altogether.

use super::records::{Record, Records};
use super::sharing::{Sharing, Sums};
use super::tuning::{CROWD_QUARTERS, MOST_WEIGHT, STEEPNESS};
use super::{Answer, Packet};
use crate::aqm::{Probability, Signal, time_for};
use crate::queue::Queue;
use crate::shared::Shared;
use crate::tables::Port;
use crate::token_bucket;

/// How much of the AQM's signal a packet gets, in sixteenths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Weight(pub u8);

impl Weight {
    pub const NONE: Self = Self(0);
    pub const ONE: Self = Self(16);

    #[inline(always)]
    fn of(score: u64, usual: u64) -> Self {
        let one = u64::from(Self::ONE.0);
        let ratio = (score * STEEPNESS * one + usual / 2).checked_div(usual);
        let excess = ratio.unwrap_or(0).saturating_sub((STEEPNESS - 1) * one);
        Self(excess.min(MOST_WEIGHT * one) as u8)
    }

    /// The result may exceed one.
    #[inline(always)]
    pub const fn times(self, likelihood: Probability) -> Probability {
        likelihood * self.0 as u64 / Self::ONE.0 as u64
    }
}

/// One packet's way through the rule: [`Rule::weigh`], the AQM, and then [`Rule::conclude`].
#[derive(Clone, Copy)]
pub(super) struct Rule<'a> {
    pub port: &'a Port,
    pub sharing: &'a Shared<Sharing>,
    /// Faded until now.
    pub sums: &'a Shared<Sums>,
    pub records: Records<'a>,
    pub packet: &'a Packet,
    pub now_ns: u64,
}

impl Rule<'_> {
    /// Says whether the packet is spared, what it weighs, and which queue it joins.
    #[inline(always)]
    pub fn weigh(&self, l4s_delay_ns: u64, answer: &mut Answer) {
        let (limits, flow, packet) = (&self.port.protection, self.records.flow, self.packet);
        answer.score = flow.score.get().saturating_add(packet.bytes);
        if self.is_of_the_crowd(flow) {
            self.sharing.crowd.fade(limits, self.now_ns);
        }
        if packet.is_nqb {
            answer.queue = Queue::L4s;
        }
        answer.is_spared = self.spares(answer.score.into());
        answer.weight = if answer.is_spared {
            Weight::NONE
        } else {
            self.weight()
        };
        if answer.is_spared || answer.queue == Queue::Classic {
            return;
        }
        let was_demoted = flow.demoted_until_ns.get() > self.now_ns;
        let builds = l4s_delay_ns > limits.limit_ns && answer.weight != Weight::NONE;
        answer.starts_demotion = builds && !was_demoted;
        answer.is_demoted = builds || was_demoted;
        if answer.is_demoted {
            answer.queue = Queue::Classic;
        }
    }

    /// Counts the packet, now that its fate is known.
    #[inline(always)]
    pub fn conclude(&self, answer: &Answer) {
        let (Records { flow, party }, bytes) = (self.records, self.packet.bytes);
        let (is_dropped, is_crowd) = (answer.signal == Signal::Drop, self.is_of_the_crowd(party));
        if answer.starts_demotion || (answer.is_demoted && is_dropped) {
            (flow.demoted_until_ns).set(self.now_ns + self.port.protection.demotion_ns);
        }
        if !is_dropped {
            self.sums.set(self.sums_with(self.shared_score()));
            if is_crowd {
                self.sharing.crowd.charge(bytes);
            }
        }
        // A flow that persists leaves the crowd, however much of that is dropped.
        if !is_dropped || is_crowd {
            party.charge(bytes);
            flow.score.set(answer.score);
        }
    }

    #[inline(always)]
    fn is_of_the_crowd(&self, record: &Shared<Record>) -> bool {
        u64::from(record.score.get()) <= self.port.protection.crowd_bytes && !self.packet.is_control
    }

    /// Whether it counts as one with the crowd. While that is light, its flows stand for themselves.
    #[inline(always)]
    fn is_crowded(&self, record: &Shared<Record>) -> bool {
        self.is_of_the_crowd(record)
            && u64::from(self.sharing.crowd.score.get()) > self.port.protection.light_bytes
    }

    /// The score that is compared with the usual one, before this packet.
    #[inline(always)]
    fn shared_score(&self) -> u64 {
        if self.is_crowded(self.records.party) {
            self.sharing.crowd.score.get().into()
        } else {
            self.records.party.score.get().into()
        }
    }

    /// Where nothing is dropped, a flow that gets no marks takes what a marked one gives up. So its
    /// score counts double.
    #[inline(always)]
    fn emphasis(&self) -> u32 {
        (self.port.aqm.marks_only != 0 && !self.packet.carries_a_mark).into()
    }

    #[inline(always)]
    fn sums_with(&self, score: u64) -> Sums {
        (self.sums.get()).with(score, self.packet.bytes.into(), self.emphasis())
    }

    #[inline(always)]
    fn weight(&self) -> Weight {
        let before = self.shared_score();
        let score = before + u64::from(self.packet.bytes);
        let weight = Weight::of(score << self.emphasis(), self.sums_with(before).usual());
        // Among thousands that are lighter still, a call is not to blame.
        if score <= self.port.protection.light_bytes {
            weight.min(Weight::ONE)
        } else {
            weight
        }
    }

    /// The less is left of the budget, the lighter the flow and the shorter the frame must be. So
    /// many small bulk flows can use it, but not take it from DNS or BFD.
    #[inline(always)]
    fn spares(&self, score: u64) -> bool {
        let (limits, flow) = (&self.port.protection, self.records.flow);
        let (budget, bytes) = (&limits.budget, self.packet.bytes.into());
        let bucket = if self.packet.is_control {
            &self.sharing.control_full_ns
        } else {
            &self.sharing.light_full_ns
        };
        let spent_ns = token_bucket::debt(bucket.get(), self.now_ns);
        let leaves_room =
            |size: u64, most| size <= most && spent_ns * most <= budget.depth_ns * (most - size);
        let has_room = if self.packet.is_control {
            spent_ns <= budget.depth_ns
        } else {
            let [known, new] = CROWD_QUARTERS;
            let quarters = if flow.is_established.get() != 0 {
                known
            } else {
                new
            };
            leaves_room(bytes, limits.frame_bytes)
                && (!self.is_crowded(flow) || leaves_room(quarters, 4))
        };
        let spares = has_room && leaves_room(score, limits.light_bytes);
        if spares {
            let cost_ns = time_for(bytes, budget.byte_time);
            bucket.set(token_bucket::charged(bucket.get(), self.now_ns, cost_ns));
        }
        spares
    }
}

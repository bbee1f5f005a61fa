//! The flow protection that the rule of [`discipline`](crate::discipline) has replaced.

use bytemuck::{Pod, Zeroable};

use crate::aqm::time_for;
use crate::flow::Control;
use crate::layout::Layout;
use crate::protection::{Budget, Protection};
use crate::shared::Share;

/// What a flow has sent is forgotten over 2²⁶ ns, which is 67 ms.
const MEMORY_SHIFT: u32 = 26;
/// A flow at a steady rate scores what it sends in this time.
#[deprecated]
pub const MEMORY_NS: u64 = 1 << MEMORY_SHIFT;
/// Pairs of records, for all the queues of a node.
#[deprecated]
pub const FLOW_SETS: usize = 4096;
/// How long an idle flow keeps its record against others, after one packet and after more. A flood
/// of one-packet flows therefore displaces only its own.
const KEPT_NS: [u64; 2] = [1 << 27, 1 << 31];
/// Room for a padded IS-IS hello among others, however slow the link.
const LEAST_CONTROL_BYTES: u64 = 4096;

impl Budget {
    fn spend(&self, full_ns: &mut u64, now_ns: u64, bytes: u64) {
        *full_ns = now_ns.max(*full_ns) + time_for(bytes, self.byte_time);
    }
}

/// The record of one flow.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
#[deprecated]
pub struct Flow {
    /// When it last sent.
    pub seen_ns: u64,
    /// Until then it waits in the Classic queue.
    pub demoted_until_ns: u64,
    /// Part of its hash; zero in a record that has never been used.
    pub tag: u32,
    /// The bytes that it has sent lately.
    pub score: u32,
    /// In a shaped queue: where its latest packet to wait ends.
    pub end: u32,
    /// The [`Queue`](crate::queue::Queue) that `end` is in.
    pub queue: u16,
    /// It has sent more than one packet.
    pub is_established: u16,
}

impl Flow {
    fn is_free(&self, now_ns: u64) -> bool {
        let [brief, long] = KEPT_NS;
        let kept_ns = if self.is_established == 0 {
            brief
        } else {
            long
        };
        now_ns.saturating_sub(self.seen_ns) > kept_ns
    }

    /// The record of the flow with this tag, which is made if the set has room.
    #[deprecated]
    pub fn find(set: &mut [Self; 2], tag: u32, now_ns: u64) -> Option<&mut Self> {
        let [first, second] = set;
        let (flow, is_known) = if first.tag == tag {
            (first, true)
        } else if second.tag == tag {
            (second, true)
        } else if first.is_free(now_ns) {
            (first, false)
        } else if second.is_free(now_ns) {
            (second, false)
        } else {
            return None;
        };
        if is_known {
            flow.is_established = 1;
        } else {
            (
                flow.tag,
                flow.is_established,
                flow.score,
                flow.demoted_until_ns,
            ) = (tag, 0, 0, 0);
        }
        Some(flow)
    }

    /// Counts a packet, and returns the score.
    #[deprecated]
    pub fn add(&mut self, now_ns: u64, bytes: u64) -> u64 {
        let kept_ns = MEMORY_NS.saturating_sub(now_ns.saturating_sub(self.seen_ns));
        let score = ((u64::from(self.score) * kept_ns) >> MEMORY_SHIFT) + bytes;
        (self.seen_ns, self.score) = (now_ns, score.min(u32::MAX.into()) as u32);
        score
    }
}

/// One queue's share of the state. CPUs may race for it, since all of it is an estimate.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
#[deprecated]
pub struct ProtectionState {
    /// Of the flows' hashes, so that no sender can choose to share another's record.
    pub seed: u64,
    /// See [`Protection::budget`].
    pub budget_full_ns: u64,
    /// See [`Protection::first_packets`].
    pub first_packets_full_ns: u64,
    /// Who is building the L4S queue.
    pub builder: Builder,
    /// Stands for every flow that found no room for a record.
    pub unrecorded: Flow,
    /// By [`Control`].
    pub control: [Flow; Control::COUNT],
}

impl Protection {
    /// Whether a packet of a flow with this score is spared. If so, the budget pays for it.
    ///
    /// The less is left of the budget, the lighter the flow and the shorter the frame must be. So
    /// a crowd of small bulk flows can use it, but not take it from DNS or BFD.
    #[deprecated]
    pub fn spares(&self, state: &mut ProtectionState, now_ns: u64, bytes: u64, score: u64) -> bool {
        let spent_ns = state.budget_full_ns.saturating_sub(now_ns);
        let leaves_room =
            |size, most| size <= most && spent_ns * most <= self.budget.depth_ns * (most - size);
        let spares = leaves_room(score, self.light_bytes) && leaves_room(bytes, self.frame_bytes);
        if spares {
            self.budget.spend(&mut state.budget_full_ns, now_ns, bytes);
        }
        spares
    }

    /// As [`Protection::spares`], for a flow of which nothing is known.
    #[deprecated]
    pub fn spares_first(&self, state: &mut ProtectionState, now_ns: u64, bytes: u64) -> bool {
        let spares = state.first_packets_full_ns <= now_ns + self.first_packets.depth_ns
            && self.spares(state, now_ns, bytes, bytes);
        if spares {
            (self.first_packets).spend(&mut state.first_packets_full_ns, now_ns, bytes);
        }
        spares
    }

    /// As [`Protection::spares`], for link control, which may overdraw what flows have used up.
    #[deprecated]
    pub fn spares_control(
        &self,
        state: &mut ProtectionState,
        now_ns: u64,
        bytes: u64,
        score: u64,
    ) -> bool {
        let spares = score <= self.light_bytes.max(LEAST_CONTROL_BYTES)
            && state.budget_full_ns <= now_ns + 2 * self.budget.depth_ns;
        if spares {
            self.budget.spend(&mut state.budget_full_ns, now_ns, bytes);
        }
        spares
    }
}

/// Finds the flow that sends the most into a standing L4S queue, by Boyer and Moore's majority vote.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
#[deprecated]
pub struct Builder {
    /// Since when the queue has stood; zero while it does not.
    since_ns: u64,
    /// After a demotion, the delay that a further one needs.
    next_limit_ns: u64,
    lead_bytes: u64,
    tag: u64,
}

impl Builder {
    /// Counts a packet that joins an L4S queue of this delay. Returns whether to demote its flow.
    #[deprecated]
    pub fn is(
        &mut self,
        limits: &Protection,
        tag: u32,
        bytes: u64,
        delay_ns: u64,
        now_ns: u64,
    ) -> bool {
        if delay_ns <= limits.step_ns {
            if self.since_ns != 0 {
                *self = Self::default();
            }
            return false;
        }
        if self.since_ns == 0 {
            self.since_ns = now_ns;
        }
        let stood_ns = now_ns.saturating_sub(self.since_ns);
        // Scalable flows cross the step all the time, and that must cost no shared write.
        if delay_ns < limits.limit_ns / 2 && stood_ns < limits.patience_ns / 2 {
            return false;
        }
        if self.tag != u64::from(tag) {
            if self.lead_bytes < bytes {
                self.tag = tag.into();
            }
            self.lead_bytes = self.lead_bytes.abs_diff(bytes);
            return false;
        }
        self.lead_bytes += bytes;
        let is_builder =
            delay_ns > limits.limit_ns.max(self.next_limit_ns) || stood_ns > limits.patience_ns;
        if is_builder {
            // What the flow has queued is not held against those that remain.
            (self.since_ns, self.next_limit_ns) = (now_ns, delay_ns + limits.limit_ns / 2);
            (self.tag, self.lead_bytes) = (0, 0);
        }
        is_builder
    }
}

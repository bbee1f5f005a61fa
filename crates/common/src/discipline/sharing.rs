//! What [the rule](super::rule) keeps for a whole queue, beside each flow's record.

use bytemuck::{Pod, Zeroable};

use super::records::{Fading, Record};
use crate::layout::Layout;
use crate::protection::Protection;
use crate::shared::{Share, Shared};

/// Of all scores of a queue. They fade as the scores do, so no flow needs to be visited.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Sums {
    pub scores: u64,
    pub squares: u64,
}

impl Sums {
    #[inline(always)]
    pub(super) fn usual(self) -> u64 {
        self.squares.checked_div(self.scores).unwrap_or(0)
    }

    /// After `bytes` have been added to `score`.
    #[inline(always)]
    pub(super) fn with(self, score: u64, bytes: u64, emphasis: u32) -> Self {
        Self {
            scores: self.scores + bytes,
            squares: (self.squares).saturating_add(((2 * score + bytes) * bytes) << emphasis),
        }
    }
}

/// What the rule keeps for one queue. CPUs may race for it, since all of it is an estimate.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Sharing {
    /// Of the flows' hashes, so that no sender can choose to share another's record.
    pub seed: u64,
    pub sums: Sums,
    /// Until when `sums` have faded.
    pub faded_ns: u64,
    /// The token bucket of light flows.
    pub light_full_ns: u64,
    /// Link control has one of its own.
    pub control_full_ns: u64,
    pub crowd: Record,
}

impl Shared<Sharing> {
    #[inline(always)]
    pub(super) fn fade(&self, limits: &Protection, now_ns: u64) {
        let fading = Fading::over(now_ns.saturating_sub(self.faded_ns.get()), limits);
        self.faded_ns.set(now_ns);
        (self.sums.scores).set(fading.of(self.sums.scores.get()));
        (self.sums.squares).set(fading.squared().of(self.sums.squares.get()));
    }
}

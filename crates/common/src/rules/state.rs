//! What outlives a rule set: counters and meters, in maps of their own under each rule's id.

use bytemuck::{Pod, Zeroable};

use super::compiled::MAX_RULES;
use crate::ecn::Ecn;
use crate::layout::Layout;
use crate::shared::Share;
use crate::token_bucket::debt;

/// Both families, of the set in force and of the one that it replaces.
pub const MAX_RULE_IDS: usize = 4 * MAX_RULES;

/// One rule on one CPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Hits {
    /// Those that matched.
    pub packets: u64,
    /// From the IP header on.
    pub bytes: u64,
    /// By `discard`, a rate limit, or a threshold on the rate.
    pub dropped: u64,
}

named_enum! {
    /// What rules have done on this node.
    pub enum Effect {
        /// The DSCP was changed.
        DscpMarked = "dscp_marked",
        /// The ECN field was changed.
        EcnMarked = "ecn_marked",
        /// The value would have cleared CE, or made a Not-ECT packet look capable.
        EcnRefused = "ecn_refused",
        /// A threshold fired, and the packet was marked CE.
        ThresholdMarked = "threshold_marked",
        /// A threshold fired, and the packet was dropped.
        ThresholdDropped = "threshold_dropped",
        /// The packet went to a rule's next hop.
        Redirected = "redirected",
        /// The next hop was unreachable, or the packet was not plain IP to be forwarded.
        RedirectIgnored = "redirect_ignored",
        /// A CNP was built and sent.
        CnpSent = "cnp_sent",
        /// A CNP was due, but too soon for its flow or for the node.
        CnpRateLimited = "cnp_rate_limited",
        /// The sender's queue pair was not known, so the packet was marked CE if it was capable.
        CnpUnknownQp = "cnp_unknown_qp",
        /// A CNP was due for a packet that is not RoCEv2 data.
        CnpNotRoce = "cnp_not_roce",
        /// The copy of the packet could not be made into a CNP.
        CnpFailed = "cnp_failed",
        /// A sender's queue pair was learned.
        QpLearned = "qp_learned",
        /// A CNP was due for a frame that the node would not have taken, or on a link with no Ethernet.
        CnpIgnored = "cnp_ignored",
        /// A peer's rule matched a packet that a BGP session needs, and was passed over.
        SessionSpared = "session_spared",
    }
}

/// By [`Effect`].
pub type Effects = [u64; Effect::COUNT];

/// How long the peers' rules apply. Under graceful restart `serve` keeps renewing it, so that they
/// end by themselves if it never comes back.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct RuleLease {
    /// When `serve` last renewed it, on the monotonic clock.
    pub renewed_ns: u64,
    /// On the same clock. Zero is never.
    pub ends_ns: u64,
}

impl RuleLease {
    /// The clock is read only if it has an end.
    #[inline(always)]
    pub fn has_ended(&self, now_ns: impl FnOnce() -> u64) -> bool {
        self.ends_ns != 0 && now_ns() >= self.ends_ns
    }
}

/// One rule, shared by all CPUs.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Meter {
    /// For `rate-limit`.
    pub bytes: Bucket,
    /// For `packet-limit`.
    pub packets: Bucket,
    /// For a threshold on the rate.
    pub rate: RateEstimate,
}

/// The rules' unit and depths for a token bucket, which is kept as the time when it will be full again.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Bucket {
    /// On the monotonic clock.
    pub full_at_ticks: u64,
}

impl Bucket {
    /// A nanosecond is too coarse for a small packet at 100 Gbit/s. Ticks wrap after 36 years.
    pub const TICKS_PER_NS: u64 = 16;
    /// The bucket of CNPs holds this much time at its rate, and one packet more.
    pub const BURST_NS: u64 = 50_000_000;
    /// The bucket of a rule's limit. It saves up what TCP leaves unused after a loss, and through a
    /// retransmission timeout of 200 ms.
    pub const LIMIT_BURST_NS: u64 = 400_000_000;
    /// With the last packet taken: less than a twentieth of ten seconds.
    const LIMIT_DEBT_NS: u64 = 480_000_000;

    /// Whether a rule's limit lets pass `packets` that together cost `ticks`. Size counts only near
    /// the end, so that small packets do not starve large ones. A full bucket takes any one packet.
    #[inline(always)]
    pub const fn affords(&self, now_ns: u64, ticks: u64, packets: u64) -> bool {
        let debt = debt(self.full_at_ticks, now_ns * Self::TICKS_PER_NS);
        debt <= Self::LIMIT_BURST_NS * Self::TICKS_PER_NS
            && (debt + ticks <= Self::LIMIT_DEBT_NS * Self::TICKS_PER_NS
                || (debt == 0 && packets == 1))
    }

    /// Whether any tokens are left.
    #[inline(always)]
    pub const fn admits(&self, now_ns: u64) -> bool {
        debt(self.full_at_ticks, now_ns * Self::TICKS_PER_NS) <= Self::BURST_NS * Self::TICKS_PER_NS
    }

    /// `amount` is at most a GSO packet's bytes, far below the 2^30 that would overflow.
    #[inline(always)]
    pub const fn cost_ticks(amount: u64, per_second: u64) -> u64 {
        match (amount * Self::TICKS_PER_NS * 1_000_000_000).checked_div(per_second) {
            Some(ticks) => ticks,
            None => 0,
        }
    }
}

/// The time sliding window estimator of RFC 2859.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Share)]
#[repr(C)]
pub struct RateEstimate {
    /// Since `updated_ns`.
    pub bytes: u64,
    /// When `bytes` was last folded in.
    pub updated_ns: u64,
    /// The estimate.
    pub bits_per_second: u64,
}

impl RateEstimate {
    const WINDOW_US: u64 = 20_000;
    const PERIOD_NS: u64 = 1_000_000;

    /// Folds `bytes` into the estimate, at most once a period.
    #[inline(always)]
    pub fn kbit(&mut self, now_ns: u64) -> u64 {
        let elapsed_ns = now_ns.saturating_sub(self.updated_ns);
        if elapsed_ns >= Self::PERIOD_NS {
            self.updated_ns = now_ns;
            let bits = 8 * core::mem::take(&mut self.bytes);
            self.bits_per_second = (self.bits_per_second * Self::WINDOW_US + bits * 1_000_000)
                / (Self::WINDOW_US + elapsed_ns / 1000);
        }
        self.bits_per_second / 1000
    }
}

/// The ecn-marking action's result, or `None` where RFC 3168 forbids the change.
#[inline(always)]
pub const fn safe_rewrite(old: Ecn, new: Ecn) -> Option<Ecn> {
    use Ecn::{Ce, NotEct};
    match (old, new) {
        (Ce, Ce) | (NotEct, NotEct) => Some(new),
        (Ce | NotEct, _) => None,
        _ => Some(new),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_settles_on_a_steady_rate() {
        for (gap_ns, kbit) in [(12_000_000, 1000), (120_000, 100_000), (1200, 10_000_000)] {
            let mut estimate = RateEstimate::default();
            let mut last = 0;
            for packet in 0..400_000_000 / gap_ns {
                estimate.bytes += 1500;
                last = estimate.kbit(5_000_000_000 + packet * gap_ns);
            }
            assert!(last.abs_diff(kbit) <= kbit / 100, "{last} for {kbit}");
        }
    }
}

//! Rate limits and rate estimates, which all CPUs share.

use ecnctl_common::reason::Reason;
use ecnctl_common::rules::compiled::{Action, Policy};
use ecnctl_common::rules::key::Key;
use ecnctl_common::rules::state::Bucket;
use ecnctl_common::shared::Shared;
use ecnctl_common::token_bucket;

use super::maps;
use crate::helper::{now_ns, random};
use crate::skb::{Edited, Skb};

subprogram! {
    #[feature = RULES]
    pub fn limit_rate(skb: Skb, action: &Action, key: &Key) -> Edited {
        let meter = maps::meter(action.id).ok_or(Reason::RuleRateLimit)?;
        let (now, packets) = (now_ns(), skb.packets());
        let byte_cost = Bucket::cost_ticks(key.wire_len(packets as u32, skb.len()), action.bytes_per_second);
        let packet_cost = Bucket::cost_ticks(packets, action.packets_per_second);
        if !meter.bytes.get().affords(now, byte_cost, packets) || !meter.packets.get().affords(now, packet_cost, packets) {
            return Err(Reason::RuleRateLimit);
        }
        spend(&meter.bytes, now, byte_cost);
        spend(&meter.packets, now, packet_cost);
        Ok(())
    }
}

#[inline(always)]
pub fn spend(bucket: &Shared<Bucket>, now_ns: u64, cost_ticks: u64) {
    token_bucket::spend(
        &bucket.full_at_ticks,
        now_ns * Bucket::TICKS_PER_NS,
        cost_ticks,
    );
}

subprogram! {
    #[feature = RULES]
    pub fn rate_threshold_fires(skb: Skb, action: &Action, policy: &Policy, key: &Key) -> u32 {
        let Some(meter) = maps::meter(action.id) else { return 0 };
        meter.rate.bytes.add_atomically(key.wire_len(skb.packets() as u32, skb.len()));
        let now = now_ns();
        action.threshold.fires(meter.rate.update(|rate| rate.kbit(now)), policy.threshold_scale, random()).into()
    }
}

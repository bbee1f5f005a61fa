//! Rate limits and rate estimates, which all CPUs share.

use ecnctl_common::reason::Reason;
use ecnctl_common::rules::compiled::{Action, Policy};
use ecnctl_common::rules::key::Key;
use ecnctl_common::rules::state::Bucket;

use super::maps;
use crate::atomic;
use crate::helper::{now_ns, random};
use crate::skb::{Edited, Skb};

subprogram! {
    #[feature = RULES]
    pub fn limit_rate(skb: Skb, action: &Action, key: &Key) -> Edited {
        let meter = maps::meter(action.id).ok_or(Reason::RuleRateLimit)?;
        let (now, packets) = (now_ns(), skb.packets());
        let byte_cost = Bucket::cost_ticks(key.wire_len(packets as u32, skb.len()), action.bytes_per_second);
        let packet_cost = Bucket::cost_ticks(packets, action.packets_per_second);
        if !meter.bytes.affords(now, byte_cost, packets) || !meter.packets.affords(now, packet_cost, packets) {
            return Err(Reason::RuleRateLimit);
        }
        spend(&mut meter.bytes, now, byte_cost);
        spend(&mut meter.packets, now, packet_cost);
        Ok(())
    }
}

#[inline(always)]
pub fn spend(bucket: &mut Bucket, now_ns: u64, cost: u64) {
    if cost == 0 {
        return;
    }
    let now = now_ns * Bucket::TICKS_PER_NS;
    let full_at = atomic::load(&bucket.full_at_ticks);
    // If this loses a race, another CPU has just drawn on the full bucket, and the cost goes on top.
    if full_at >= now || !atomic::replace(&mut bucket.full_at_ticks, full_at, now + cost) {
        atomic::add(&mut bucket.full_at_ticks, cost);
    }
}

subprogram! {
    #[feature = RULES]
    pub fn rate_threshold_fires(skb: Skb, action: &Action, policy: &Policy, key: &Key) -> u32 {
        let Some(meter) = maps::meter(action.id) else { return 0 };
        atomic::add(&mut meter.rate.bytes, key.wire_len(skb.packets() as u32, skb.len()));
        action.threshold.fires(meter.rate.kbit(now_ns()), policy.threshold_scale, random()).into()
    }
}

//! A token bucket, kept as the time at which it will be full again. That is one word, which any CPU
//! can update atomically, and which is full when it is zero.
//!
//! A cost is the time that the bucket's rate takes to refill it. The unit of time is the caller's.

use crate::shared::Shared;

/// How much is missing from the bucket.
#[inline(always)]
pub const fn debt(full_at: u64, now: u64) -> u64 {
    full_at.saturating_sub(now)
}

/// The bucket, once `cost` has been taken from it.
#[inline(always)]
pub const fn charged(full_at: u64, now: u64, cost: u64) -> u64 {
    now + debt(full_at, now) + cost
}

/// Takes `cost`, however much is missing already. No CPU's cost is lost.
#[inline(always)]
pub fn spend(bucket: &Shared<u64>, now: u64, cost: u64) {
    if cost == 0 {
        return;
    }
    let full_at = bucket.get();
    // If this loses a race, another CPU has just drawn on the full bucket, and the cost goes on top.
    if full_at >= now || !bucket.replace(full_at, now + cost) {
        bucket.add_atomically(cost);
    }
}

/// Takes `cost` if less than `depth` is missing, and says whether it did. A CPU that loses a race
/// gets nothing, so the limit holds however many there are.
#[inline(always)]
pub fn take(bucket: &Shared<u64>, now: u64, cost: u64, depth: u64) -> bool {
    let full_at = bucket.get();
    debt(full_at, now) < depth && bucket.replace(full_at, charged(full_at, now, cost))
}

#[cfg(test)]
mod tests {
    extern crate std;

    use super::*;

    #[test]
    fn a_burst_passes_and_then_the_rate() {
        let mut word = 0;
        let bucket = Shared::from_mut(&mut word);
        let taken = |now| (0..100).filter(|_| take(bucket, now, 10, 50)).count();
        assert_eq!([1000, 1000, 1020, 9000].map(taken), [5, 0, 2, 5]);
    }

    #[test]
    fn no_threads_cost_is_lost() {
        let mut word = 0;
        let bucket = Shared::from_mut(&mut word);
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..100_000).for_each(|_| spend(bucket, 1000, 3)));
            }
        });
        assert_eq!(debt(word, 1000), 1_200_000);
    }
}

//! A rate limit for each source, in a fixed amount of memory.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::{Duration, Instant};

const BUCKETS: usize = 4096;
const BURST: Duration = Duration::from_secs(1);

/// Sources whose hashes collide share a bucket. The hash is keyed, so nobody can aim for that.
pub struct Limiter {
    hasher: RandomState,
    /// When each bucket will be full again.
    full_at: Vec<Instant>,
    cost: Duration,
}

impl Limiter {
    pub fn new(per_second: u32, now: Instant) -> Self {
        Self {
            hasher: RandomState::new(),
            full_at: vec![now; BUCKETS],
            cost: Duration::from_secs(1) / per_second.max(1),
        }
    }

    pub fn admits(&mut self, source: IpAddr, now: Instant) -> bool {
        let full_at = &mut self.full_at[self.hasher.hash_one(source) as usize % BUCKETS];
        let charged = now.max(*full_at) + self.cost;
        let admits = charged <= now + BURST;
        if admits {
            *full_at = charged;
        }
        admits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_gets_a_second_of_burst_and_then_its_rate() {
        let start = Instant::now();
        let mut limiter = Limiter::new(100, start);
        let mut admitted = |millis| {
            let now = start + Duration::from_millis(millis);
            (0..1000)
                .filter(|_| limiter.admits([192, 0, 2, 1].into(), now))
                .count()
        };
        assert_eq!([0, 0, 250, 60_000].map(&mut admitted), [100, 0, 25, 100]);
    }
}

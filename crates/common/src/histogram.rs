//! Buckets for queue delay: four for each power of two, so an edge is at most 25% off.

/// The last bucket starts at 7.5 s and has no end.
pub const BUCKETS: usize = 88;
/// Delays are counted in units of 1.024 µs.
const UNIT_SHIFT: u32 = 10;

/// The bucket that a delay falls into.
#[inline(always)]
pub const fn bucket(delay_ns: u64) -> usize {
    let units = delay_ns >> UNIT_SHIFT;
    if units < 4 {
        return units as usize;
    }
    if units >> 23 != 0 {
        return BUCKETS - 1;
    }
    let octave = units.ilog2() - 2;
    (4 * octave as u64 + (units >> octave)) as usize
}

/// The least delay that falls into a bucket.
pub const fn lower_edge_ns(bucket: usize) -> u64 {
    let units = if bucket < 4 {
        bucket as u64
    } else {
        (4 + bucket as u64 % 4) << (bucket / 4 - 1)
    };
    units << UNIT_SHIFT
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_separate_the_buckets() {
        for index in 1..BUCKETS {
            assert_eq!(bucket(lower_edge_ns(index)), index);
            assert_eq!(bucket(lower_edge_ns(index) - 1), index - 1);
        }
        assert_eq!(bucket(u64::MAX), BUCKETS - 1);
    }
}

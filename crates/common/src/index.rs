//! A read-only hash table that the host fills and the kernel searches in two probes at most
//! (cuckoo hashing). It lives inside a map value, so a look-up calls no helper.

use bytemuck::{Pod, Zeroable};

use crate::bounds::at;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Bucket {
    /// Zero marks an empty bucket, so zero cannot be a key.
    key: u32,
    value: u32,
}

/// `N` is a power of two, at least four times the number of keys.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Index<const N: usize> {
    multipliers: [u64; 2],
    buckets: [Bucket; N],
}

// SAFETY: integers only, and both fields are a multiple of eight bytes long, so there is no padding.
unsafe impl<const N: usize> Zeroable for Index<N> {}
// SAFETY: as above.
unsafe impl<const N: usize> Pod for Index<N> {}

impl<const N: usize> Index<N> {
    #[inline(always)]
    const fn position(multiplier: u64, key: u32) -> usize {
        ((key as u64).wrapping_mul(multiplier) >> (64 - N.trailing_zeros())) as usize
    }

    /// The value under a key.
    #[inline(always)]
    pub fn get(&self, key: u32) -> Option<usize> {
        if key == 0 {
            return None;
        }
        let mut bucket = at(&self.buckets, Self::position(self.multipliers[0], key))?;
        if bucket.key != key {
            bucket = at(&self.buckets, Self::position(self.multipliers[1], key))?;
        }
        (bucket.key == key).then_some(bucket.value as usize)
    }

    /// Replaces the contents. Keys are distinct and not zero. Returns false if they do not fit.
    #[must_use]
    pub fn fill(&mut self, entries: &[(u32, u32)]) -> bool {
        let mut seed = 0x9e37_79b9_7f4a_7c15_u64;
        (0..256).any(|_| {
            for multiplier in &mut self.multipliers {
                seed = (seed ^ seed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9);
                *multiplier = seed | 1;
            }
            bytemuck::fill_zeroes(&mut self.buckets);
            entries
                .iter()
                .all(|&(key, value)| self.insert(Bucket { key, value }))
        })
    }

    fn insert(&mut self, mut homeless: Bucket) -> bool {
        let mut position = Self::position(self.multipliers[0], homeless.key);
        for _ in 0..64 {
            core::mem::swap(&mut homeless, &mut self.buckets[position]);
            if homeless.key == 0 {
                return true;
            }
            let [first, second] = self.multipliers.map(|by| Self::position(by, homeless.key));
            position = if position == first { second } else { first };
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_every_key_and_no_other_at_full_load() {
        for stride in [1, 2, 7, 256, 4096, 65_537] {
            let entries: [(u32, u32); 512] =
                core::array::from_fn(|n| (16 + stride * n as u32, n as u32));
            let mut index = Index::<2048>::zeroed();
            assert!(index.fill(&entries));
            for (key, value) in entries {
                assert_eq!(index.get(key), Some(value as usize));
            }
            assert!((0..16).all(|key| index.get(key).is_none()));
        }
    }
}

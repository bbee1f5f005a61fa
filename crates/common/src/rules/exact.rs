//! Rules that ask only for prefixes and exact values, which a hash finds in one step.
//!
//! Rules that look at the same bits of the key have one [`Shape`], and each shape has a cuckoo hash
//! table: a pattern is in one of two slots, or nowhere. A Bloom filter, small enough to stay in the
//! CPU's cache, turns away most packets that match nothing before a slot is read.
//!
//! ```text
//! hash(pattern of the key & mask) -> filter -> two slots: | tag (12) | cell (20) | -> the cell's pattern
//! ```

use bytemuck::{Pod, Zeroable};

use super::key::{Key, word};
use super::pages::{Cell, ENTRIES_PER_TABLE_CELL, Pages, TableCell};

/// Of each address family. Every packet is looked up once for each.
pub const MAX_SHAPES: usize = 8;

const CELL_BITS: u32 = 20;
const CELL_MASK: u32 = (1 << CELL_BITS) - 1;
/// The cells that a slot can name.
pub const MAX_CELLS: usize = 1 << CELL_BITS;
/// 2^64 over the golden ratio.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// The fields beside the addresses that a pattern holds: each one's word of the key, and its width.
pub const PACKED_FIELDS: [(usize, u32); 7] = [
    (word::PROTOCOL, 9),
    (word::DESTINATION_PORT, 17),
    (word::SOURCE_PORT, 17),
    (word::DSCP, 6),
    (word::ECN, 2),
    (word::ICMP_TYPE, 9),
    (word::FRAGMENT, 4),
];

/// Both addresses and the [`PACKED_FIELDS`] of a key, or a mask of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Pattern(pub [u64; 5]);

impl Pattern {
    /// All that a pattern can hold of `key`.
    #[inline(always)]
    pub fn of(key: &Key) -> Self {
        let pair = |at: usize| u64::from(key.words[at]) | u64::from(key.words[at + 1]) << 32;
        let packed = PACKED_FIELDS.iter().fold(0, |packed, &(word, width)| {
            packed << width | u64::from(key.words[word])
        });
        Self([
            pair(word::DESTINATION),
            pair(word::DESTINATION + 2),
            pair(word::SOURCE),
            pair(word::SOURCE + 2),
            packed,
        ])
    }

    /// Only the bits of `mask`.
    #[inline(always)]
    pub fn masked(&self, mask: &Self) -> Self {
        Self(core::array::from_fn(|lane| self.0[lane] & mask.0[lane]))
    }

    #[inline(always)]
    fn starts(&self, cell: &Cell) -> bool {
        (0..self.0.len()).fold(0, |differs, lane| differs | self.0[lane] ^ cell[lane]) == 0
    }
}

/// Leads from a pattern to the cell that starts with it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct HashTable {
    /// Chosen so that every pattern has a slot.
    pub seed: u64,
    /// The first cell of the slots; zero where there is no table.
    pub slots: u32,
    /// One less than the number of slots, which is a power of two.
    pub slot_mask: u32,
    /// The first cell of the filter.
    pub filter: u32,
    /// One less than the number of its bits, which is a power of two.
    pub filter_mask: u32,
}

/// Where a pattern may be in a [`HashTable`].
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// This bit of the filter is set.
    pub filter_bit: u32,
    /// It is in one of these.
    pub slots: [u32; 2],
    /// What its slot holds above the cell's number. It is never zero, as an empty slot is.
    pub tag: u32,
}

impl HashTable {
    /// Hashes a pattern.
    #[inline(always)]
    pub fn place(&self, pattern: &Pattern) -> Place {
        let mix = |hash: u64, lane: u64| {
            let product = (hash ^ lane).wrapping_mul(MULTIPLIER);
            product ^ product >> 32
        };
        let [a, b, c, d, e] = pattern.0;
        let hash = mix(mix(mix(mix(mix(mix(self.seed, a), b), c), d), e), 0);
        Place {
            filter_bit: hash as u32 & self.filter_mask,
            slots: [
                hash as u32 & self.slot_mask,
                (hash >> 24) as u32 & self.slot_mask,
            ],
            tag: ((hash >> 32) as u32 | 1 << CELL_BITS) & !CELL_MASK,
        }
    }

    /// The number of the cell that starts with `pattern`.
    #[inline(always)]
    pub fn find(&self, pages: &impl Pages, pattern: &Pattern) -> Option<u32> {
        let place = self.place(pattern);
        let read = |first_cell: u32, index: u32| {
            let cell: &TableCell =
                pages.cell(first_cell + index / ENTRIES_PER_TABLE_CELL as u32)?;
            Some(cell[index as usize % ENTRIES_PER_TABLE_CELL])
        };
        let bit = place.filter_bit;
        if read(self.filter, bit / u32::BITS)? >> (bit % u32::BITS) & 1 == 0 {
            return None;
        }
        let holds = |cell: u32| {
            cell <= CELL_MASK && pages.cell(cell).is_some_and(|cell| pattern.starts(cell))
        };
        let first = read(self.slots, place.slots[0])? ^ place.tag;
        if holds(first) {
            return Some(first);
        }
        let second = read(self.slots, place.slots[1])? ^ place.tag;
        holds(second).then_some(second)
    }
}

/// The rules that look at the same bits.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Shape {
    /// Those bits.
    pub mask: Pattern,
    /// Its cells are the rules' actions.
    pub table: HashTable,
}

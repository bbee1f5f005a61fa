//! Finds the rules that match a key, in evaluation order.
//!
//! ```text
//! begin; select_row for each dimension
//! while next_word: intersect for each dimension; take_match until there is none
//! ```
//!
//! The loops are the caller's, so that the kernel can run them with `bpf_loop`.

use bytemuck::{Pod, Zeroable};

use super::image::{
    Action, BLOCKS, Block, Classifier, Dimension, ENTRIES_PER_TABLE_CELL, Image, MAX_DIMENSIONS,
    Row, TableCell, WORDS, WORDS_PER_BLOCK,
};
use super::key::Key;
use crate::bounds::opaque;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Search {
    /// The words that are not zero in any row, and are still to be looked at.
    candidates: [u64; WORDS / 64],
    /// The matches in `word` that are still to be taken.
    matches: u64,
    word: u64,
    rows: [u32; MAX_DIMENSIONS],
}

impl Search {
    #[inline(always)]
    pub fn begin(&mut self) {
        self.matches = 0;
        // Hidden from the compiler, which would fill them a byte at a time.
        self.candidates = [opaque(usize::MAX) as u64; WORDS / 64];
    }

    /// Returns whether any rule may still match.
    #[inline(always)]
    pub fn select_row(
        &mut self,
        image: &impl Image,
        classifier: &Classifier,
        index: usize,
        key: &Key,
    ) -> Option<bool> {
        let index = opaque(index) % MAX_DIMENSIONS;
        let dimension = &classifier.dimensions[index];
        let value = key.word(dimension.word) >> (dimension.shift & 31) & dimension.mask;
        let table: &TableCell =
            image.cell(dimension.table + value / ENTRIES_PER_TABLE_CELL as u32)?;
        self.rows[index] = table[value as usize % ENTRIES_PER_TABLE_CELL];

        let row: &Row = image.cell(self.rows[index])?;
        for group in 0..WORDS / 64 {
            self.candidates[group] = join(self.candidates[group], row.summary[group], dimension);
        }
        // The second dimension may be united with the first.
        Some(index == 0 || self.has_candidates())
    }

    #[inline(always)]
    pub fn has_candidates(&self) -> bool {
        self.candidates.iter().fold(0, |any, bits| any | bits) != 0
    }

    /// Returns whether there was one.
    #[inline(always)]
    pub fn next_word(&mut self) -> bool {
        let Some(group) = self.candidates.iter().position(|&bits| bits != 0) else {
            return false;
        };
        let group = opaque(group) % (WORDS / 64);
        self.word = 64 * group as u64 + take_lowest(&mut self.candidates[group]);
        self.matches = u64::MAX;
        true
    }

    /// Returns whether any rule of the word may still match.
    #[inline(always)]
    pub fn intersect(
        &mut self,
        image: &impl Image,
        classifier: &Classifier,
        index: usize,
    ) -> Option<bool> {
        let (index, word) = (opaque(index) % MAX_DIMENSIONS, self.word as usize);
        let row: &Row = image.cell(self.rows[index])?;
        let block: &Block = image.cell(row.blocks[word / WORDS_PER_BLOCK % BLOCKS])?;
        self.matches = join(
            self.matches,
            block[word % WORDS_PER_BLOCK],
            &classifier.dimensions[index],
        );
        Some(index == 0 || self.has_matches())
    }

    #[inline(always)]
    pub fn has_matches(&self) -> bool {
        self.matches != 0
    }

    /// The word must have one.
    #[inline(always)]
    pub fn take_match<'a>(
        &mut self,
        image: &'a impl Image,
        classifier: &Classifier,
    ) -> Option<&'a Action> {
        let rule = 64 * self.word + take_lowest(&mut self.matches);
        image.cell(classifier.actions + rule as u32)
    }
}

/// Intersection or union, without a branch.
#[inline(always)]
fn join(so_far: u64, next: u64, dimension: &Dimension) -> u64 {
    let unites = i64::from(dimension.unites) as u64;
    so_far & next | (so_far | next) & unites
}

#[inline(always)]
fn take_lowest(bits: &mut u64) -> u64 {
    // BPF has no instruction for this, and the compiler's stand-in for `trailing_zeros` branches.
    let below = opaque((bits.wrapping_sub(1) & !*bits) as usize);
    *bits &= bits.wrapping_sub(1);
    u64::from(below.count_ones())
}

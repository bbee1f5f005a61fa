//! Finds the rules that match a key, in evaluation order.
//!
//! ```text
//! begin; select_row for each dimension
//! while next_word: intersect for each dimension; take_match until there is none
//! ```
//!
//! The loops are the caller's, so that the kernel can run them with `bpf_loop`.

use core::array;

use bytemuck::{Pod, Zeroable};

use super::compiled::{
    Action, BLOCKS, Block, Classifier, Dimension, ENTRIES_PER_TABLE_CELL, MAX_DIMENSIONS, Pages,
    Row, TableCell, WORDS, WORDS_PER_BLOCK,
};
use super::key::Key;
use crate::bounds::opaque;

/// How far the search for one packet has come.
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
    /// Starts afresh, with every rule a candidate.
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
        pages: &impl Pages,
        classifier: &Classifier,
        index: usize,
        key: &Key,
    ) -> Option<bool> {
        let index = opaque(index) % MAX_DIMENSIONS;
        let dimension = &classifier.dimensions[index];
        let value = key.word(dimension.word) >> (dimension.shift & 31) & dimension.mask;
        let table: &TableCell =
            pages.cell(dimension.table + value / ENTRIES_PER_TABLE_CELL as u32)?;
        self.rows[index] = table[value as usize % ENTRIES_PER_TABLE_CELL];

        let row: &Row = pages.cell(self.rows[index])?;
        let any = join(&mut self.candidates, &row.summary, dimension);
        // The second dimension may be united with the first.
        Some(any || index == 0)
    }

    /// Whether any word is still to be looked at.
    #[inline(always)]
    pub fn has_candidates(&self) -> bool {
        self.candidates.iter().fold(0, |any, bits| any | bits) != 0
    }

    /// Moves to the next candidate word. Returns whether there was one.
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
        pages: &impl Pages,
        classifier: &Classifier,
        index: usize,
    ) -> Option<bool> {
        let (index, word) = (opaque(index) % MAX_DIMENSIONS, self.word as usize);
        let row: &Row = pages.cell(self.rows[index])?;
        let block: &Block = pages.cell(row.blocks[word / WORDS_PER_BLOCK % BLOCKS])?;
        let (matches, rules) = (
            array::from_mut(&mut self.matches),
            [block[word % WORDS_PER_BLOCK]],
        );
        Some(join(matches, &rules, &classifier.dimensions[index]) || index == 0)
    }

    /// Whether the current word has a match that is not yet taken.
    #[inline(always)]
    pub fn has_matches(&self) -> bool {
        self.matches != 0
    }

    /// Takes the first match of the current word, which must have one.
    #[inline(always)]
    pub fn take_match<'a>(
        &mut self,
        pages: &'a impl Pages,
        classifier: &Classifier,
    ) -> Option<&'a Action> {
        let rule = 64 * self.word + take_lowest(&mut self.matches);
        pages.cell(classifier.actions + rule as u32)
    }
}

/// Intersection or union. Returns whether anything may be left.
#[inline(always)]
fn join<const N: usize>(so_far: &mut [u64; N], next: &[u64; N], dimension: &Dimension) -> bool {
    let pairs = so_far.iter_mut().zip(next);
    if dimension.unites != 0 {
        pairs.for_each(|(bits, next)| *bits |= next);
        return true;
    }
    let mut left = 0;
    for (bits, next) in pairs {
        *bits &= next;
        left |= *bits;
    }
    left != 0
}

#[inline(always)]
fn take_lowest(bits: &mut u64) -> u64 {
    // BPF has no instruction for this, and the compiler's stand-in for `trailing_zeros` branches.
    let below = opaque((bits.wrapping_sub(1) & !*bits) as usize);
    *bits &= bits.wrapping_sub(1);
    u64::from(below.count_ones())
}

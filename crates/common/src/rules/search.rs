//! Finds the rules that match a key, in evaluation order.
//!
//! ```text
//! Search:  begin; select_row for each dimension
//!          while next_word: intersect for each dimension; first_match and pass_match until there is none
//! Lookup:  begin; probe for each shape. For the next match, the same again
//! ```
//!
//! Each yields its own rules in order, and of the two the lower rank goes first. The loops are the caller's, so that the kernel can run them with `bpf_loop`.

use core::array;

use bytemuck::{Pod, Zeroable};

use super::compiled::{
    Action, BLOCKS, Block, Classifier, Dimension, ENTRIES_PER_TABLE_CELL, MAX_DIMENSIONS, Pages,
    Row, TableCell, WORDS, WORDS_PER_BLOCK,
};
use super::exact::{MAX_SHAPES, Pattern};
use super::key::Key;
use crate::bounds::opaque;

/// The first hashed rule that matches a packet, from some rank on.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Lookup {
    lowest_rank: u32,
    /// Of the match, or [`Lookup::NO_RANK`].
    pub rank: u32,
    /// The cell of its [`Action`].
    pub action: u32,
}

impl Lookup {
    /// Comes after every rule.
    pub const NO_RANK: u32 = u32::MAX;

    /// Starts afresh, and passes over the rules before `lowest_rank`.
    #[inline(always)]
    pub fn begin(&mut self, lowest_rank: u32) {
        (self.lowest_rank, self.rank) = (lowest_rank, Self::NO_RANK);
    }

    /// Takes the match among one shape's rules, if it is the first so far.
    #[inline(always)]
    pub fn probe(&mut self, pages: &impl Pages, classifier: &Classifier, index: usize, key: &Key) {
        let shape = &classifier.shapes[opaque(index) % MAX_SHAPES];
        if let Some(cell) = shape
            .table
            .find(pages, &Pattern::of(key).masked(&shape.mask))
            && let Some(action) = pages.cell::<Action>(cell)
            && (self.lowest_rank..self.rank).contains(&action.rank)
        {
            (self.rank, self.action) = (action.rank, cell);
        }
    }
}

/// How far the search of the other rules has come for one packet.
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

    /// Stands for a search that has found nothing.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.matches = 0;
        self.candidates = [opaque(0) as u64; WORDS / 64];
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
        self.word = 64 * group as u64 + lowest(self.candidates[group]);
        self.candidates[group] = without_lowest(self.candidates[group]);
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

    /// The cell of the action of the current word's first match, which it must have.
    #[inline(always)]
    pub fn first_match(&self, classifier: &Classifier) -> u32 {
        classifier.actions + (64 * self.word + lowest(self.matches)) as u32
    }

    /// Moves beyond that match.
    #[inline(always)]
    pub fn pass_match(&mut self) {
        self.matches = without_lowest(self.matches);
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
fn lowest(bits: u64) -> u64 {
    // BPF has no instruction for this, and the compiler's stand-in for `trailing_zeros` branches.
    let below = opaque((bits.wrapping_sub(1) & !bits) as usize);
    u64::from(below.count_ones())
}

#[inline(always)]
fn without_lowest(bits: u64) -> u64 {
    bits & bits.wrapping_sub(1)
}

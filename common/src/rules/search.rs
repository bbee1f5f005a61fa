//! Finds the rules that match a key, in evaluation order.

use bytemuck::{Pod, Zeroable};

use super::image::{
    Action, BLOCKS, Block, Classifier, Dimension, ENTRIES_PER_TABLE_CELL, Image, MAX_DIMENSIONS,
    MAX_RULES, Row, TableCell, WORDS, WORDS_PER_BLOCK,
};
use super::key::Key;
use crate::bounds::opaque;

/// No search takes more steps than this.
pub const MAX_STEPS: u32 = (MAX_RULES + WORDS + 1) as u32;

/// A search in progress. It advances in steps, so that the kernel can drive it with `bpf_loop`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Search {
    /// The words that are not zero in any row, and are still to be looked at.
    candidates: [u64; WORDS / 64],
    /// The matches in `word` that are still to be returned.
    matches: u64,
    word: u64,
    rows: [u32; MAX_DIMENSIONS],
}

impl Search {
    /// Finds each dimension's row. `None` means that no rule matches.
    #[inline(always)]
    pub fn start<I: Image + ?Sized>(
        &mut self,
        image: &I,
        classifier: &Classifier,
        key: &Key,
    ) -> Option<()> {
        self.matches = 0;
        self.candidates = [u64::MAX; WORDS / 64];
        for index in 0..MAX_DIMENSIONS {
            if index >= opaque(classifier.dimension_count as usize) {
                return (index != 0).then_some(());
            }
            let dimension = &classifier.dimensions[index];
            let value = key.word(dimension.word) >> (dimension.shift & 31) & dimension.mask;
            let table: &TableCell =
                image.cell(dimension.table + value / ENTRIES_PER_TABLE_CELL as u32)?;
            let cell = table[value as usize % ENTRIES_PER_TABLE_CELL];
            self.rows[index] = cell;

            let row: &Row = image.cell(cell)?;
            let mut any = 0;
            for (candidates, &summary) in self.candidates.iter_mut().zip(&row.summary) {
                *candidates = join(*candidates, summary, dimension);
                any |= *candidates;
            }
            if any == 0 && index != 0 {
                return None;
            }
        }
        Some(())
    }

    /// Gives the next match, or looks at one more word in vain.
    #[inline(always)]
    pub fn step<'a, I: Image + ?Sized>(
        &mut self,
        image: &'a I,
        classifier: &Classifier,
    ) -> Option<&'a Action> {
        if self.matches == 0 {
            self.next_word()?;
            self.matches = self
                .intersect(image, classifier)
                .filter(|&matches| matches != 0)?;
        }
        let rule = 64 * self.word + take_lowest(&mut self.matches);
        image.cell(classifier.actions + rule as u32)
    }

    #[inline(always)]
    pub fn has_candidates(&self) -> bool {
        self.candidates
            .iter()
            .fold(self.matches, |any, bits| any | bits)
            != 0
    }

    #[inline(always)]
    fn next_word(&mut self) -> Option<()> {
        let (group, candidates) = self
            .candidates
            .iter_mut()
            .enumerate()
            .find(|(_, bits)| **bits != 0)?;
        self.word = 64 * group as u64 + take_lowest(candidates);
        Some(())
    }

    #[inline(always)]
    fn intersect<I: Image + ?Sized>(&self, image: &I, classifier: &Classifier) -> Option<u64> {
        let word = opaque(self.word as usize);
        let mut matches = u64::MAX;
        for index in 0..MAX_DIMENSIONS {
            if index >= opaque(classifier.dimension_count as usize) {
                break;
            }
            let row: &Row = image.cell(self.rows[index])?;
            let block: &Block = image.cell(row.blocks[word / WORDS_PER_BLOCK % BLOCKS])?;
            matches = join(
                matches,
                block[word % WORDS_PER_BLOCK],
                &classifier.dimensions[index],
            );
            if matches == 0 && index != 0 {
                return None;
            }
        }
        Some(matches)
    }
}

/// Intersection or union, without a branch for the verifier to follow in every round.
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

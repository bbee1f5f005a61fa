//! The image while it grows, a cell at a time.

use bytemuck::{Pod, Zeroable};
use ecnctl_common::rules::image::{CELL_LEN, CELLS_PER_PAGE, Page};

use super::MAX_IMAGE_BYTES;

/// The image has reached [`MAX_IMAGE_BYTES`].
pub struct Full;

pub struct Arena {
    pages: Vec<Page>,
    cells: usize,
}

impl Arena {
    /// Leaves the first page to the header.
    pub fn new() -> Self {
        Self {
            pages: vec![Page::zeroed()],
            cells: CELLS_PER_PAGE,
        }
    }

    pub fn next_cell(&self) -> u32 {
        self.cells as u32
    }

    pub fn push<T: Pod>(&mut self, cell: &T) -> Result<u32, Full> {
        let (page, slot) = (self.cells / CELLS_PER_PAGE, self.cells % CELLS_PER_PAGE);
        if self.cells * CELL_LEN >= MAX_IMAGE_BYTES {
            return Err(Full);
        }
        if page == self.pages.len() {
            self.pages.push(Page::zeroed());
        }
        bytemuck::bytes_of_mut(&mut self.pages[page].0[slot])
            .copy_from_slice(bytemuck::bytes_of(cell));
        self.cells += 1;
        Ok(self.cells as u32 - 1)
    }

    pub fn into_pages(self) -> Vec<Page> {
        self.pages
    }
}

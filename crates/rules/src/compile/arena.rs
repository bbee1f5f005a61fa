//! The compiled rule set while it grows, a cell at a time.

use bytemuck::{Pod, Zeroable};
use ecnctl_common::rules::compiled::{CELL_LEN, CELLS_PER_PAGE, Cell, HEADER_CELLS, Header};
use ecnctl_common::rules::exact::MAX_CELLS;

/// The most that the tables of one rule set may take.
pub const MAX_COMPILED_BYTES: usize = 96 << 20;
const _: () = assert!(MAX_COMPILED_BYTES / CELL_LEN <= MAX_CELLS);

/// The rule set has reached [`MAX_COMPILED_BYTES`].
pub struct Full;

pub struct Arena(Vec<Cell>);

impl Arena {
    pub fn new() -> Self {
        Self(vec![Cell::zeroed(); HEADER_CELLS])
    }

    pub fn next_cell(&self) -> u32 {
        self.0.len() as u32
    }

    pub fn check_room(&self, cells: usize) -> Result<(), Full> {
        if (self.0.len() + cells) * CELL_LEN > MAX_COMPILED_BYTES {
            return Err(Full);
        }
        Ok(())
    }

    pub fn push<T: Pod>(&mut self, cell: &T) -> Result<u32, Full> {
        self.check_room(1)?;
        self.0.push(bytemuck::cast(*cell));
        Ok(self.next_cell() - 1)
    }

    /// Fills in the header, and fills up the last page.
    pub fn finish(self, header: &Header) -> Vec<Cell> {
        let Self(mut cells) = self;
        cells.resize(cells.len().next_multiple_of(CELLS_PER_PAGE), Cell::zeroed());
        cells[..HEADER_CELLS].copy_from_slice(bytemuck::cast_slice(std::slice::from_ref(header)));
        cells
    }
}

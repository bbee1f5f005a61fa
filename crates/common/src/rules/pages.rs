//! The memory of a compiled rule set: pages of cells.

use bytemuck::{Pod, Zeroable};

use crate::bounds::opaque;

/// In bytes.
pub const CELL_LEN: usize = 128;
/// Finding any page but the first costs a call, so that one holds most rule sets whole.
pub const CELLS_PER_PAGE: usize = 16_384;

/// The unit in which a rule set is addressed.
pub type Cell = [u64; CELL_LEN / 8];

/// The values that one [`TableCell`] covers.
pub const ENTRIES_PER_TABLE_CELL: usize = CELL_LEN / 4;
/// Part of a table that leads to other cells.
pub type TableCell = [u32; ENTRIES_PER_TABLE_CELL];

/// A struct, because Aya misjudges the size of a map value that is an array of arrays.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Page(pub [Cell; CELLS_PER_PAGE]);

/// Pages by number.
pub trait Pages {
    /// The page with the header.
    fn first_page(&self) -> &Page;
    /// `None` beyond the last.
    fn page(&self, number: u32) -> Option<&Page>;

    /// The cell of this number, counted across pages, as a `T`.
    #[inline(always)]
    fn cell<T: Pod>(&self, number: u32) -> Option<&T> {
        let number = opaque(number as usize);
        let cell = match self.first_page().0.get(number) {
            Some(cell) => cell,
            None => &self.page((number / CELLS_PER_PAGE) as u32)?.0[number % CELLS_PER_PAGE],
        };
        Some(bytemuck::cast_ref(cell))
    }
}

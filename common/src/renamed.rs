//! Names that a release exported, kept for the programs that use them.

use crate::tc_index::TcIndex;

/// The former name of [`tc_index`](crate::tc_index).
pub mod carry {
    pub use crate::tc_index::TcIndex as Carry;
}

/// The former name of [`rules::compiled`](crate::rules::compiled).
pub mod image {
    pub use crate::rules::compiled::{Pages as Image, *};
}

impl TcIndex {
    #[doc(hidden)]
    pub const fn judged(self, queue_threshold: u8) -> Self {
        self.classified(queue_threshold)
    }

    #[doc(hidden)]
    pub const fn is_judged(self) -> bool {
        self.is_classified()
    }
}

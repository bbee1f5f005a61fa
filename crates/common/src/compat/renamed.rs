//! Former names of what is still there.

use core::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable, cast_mut, cast_ref};

use crate::aqm::Aqm;
use crate::counters::{Counter, Counters};
use crate::tc_index::TcIndex;

pub use crate::counters::Counter as Note;

#[deprecated = "use `tc_index`"]
pub mod carry {
    pub use crate::tc_index::TcIndex as Carry;
}

#[deprecated = "use `rules::compiled`"]
pub mod image {
    pub use crate::rules::compiled::{Pages as Image, *};
}

impl TcIndex {
    #[deprecated = "use `classified`"]
    pub const fn judged(self, queue_threshold: u8) -> Self {
        self.classified(queue_threshold)
    }

    #[deprecated = "use `is_classified`"]
    pub const fn is_judged(self) -> bool {
        self.is_classified()
    }
}

/// Gives a field a second name. Rust looks for a field that a struct lacks in what it dereferences to.
macro_rules! former_field {
    ($owner:ty, $view:ident { $old:ident: $type:ty = $($new:ident).+ }, $note:literal) => {
        #[derive(Clone, Copy, Pod, Zeroable)]
        #[repr(transparent)]
        pub struct $view {
            #[deprecated = $note]
            pub $old: $type,
        }

        #[doc(hidden)]
        impl Deref for $owner {
            type Target = $view;

            fn deref(&self) -> &$view {
                cast_ref(&self.$($new).+)
            }
        }

        #[doc(hidden)]
        impl DerefMut for $owner {
            fn deref_mut(&mut self) -> &mut $view {
                cast_mut(&mut self.$($new).+)
            }
        }
    };
}

former_field!(
    Aqm,
    FormerAqm {
        overhead: u32 = cost.overhead
    },
    "use `cost.overhead`"
);
former_field!(
    Counters,
    FormerCounters {
        notes: [u64; Counter::COUNT] = named
    },
    "use `named`"
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_former_field_is_the_present_one() {
        let (mut aqm, mut counters) = (Aqm::zeroed(), Counters::zeroed());
        aqm.overhead = 24;
        counters.notes[Note::TunnelMalformed as usize] = 7;
        assert_eq!(aqm.cost.of(100, 1), 124);
        assert_eq!(counters.named[Counter::TunnelMalformed as usize], 7);
    }
}

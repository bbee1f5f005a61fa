//! Array access whose bounds check the kernel's verifier can see.
//!
//! The compiler removes checks that it can prove needless, by reasoning that the verifier cannot
//! follow. Hiding the index from the compiler keeps the check.

#[allow(deprecated)]
pub use crate::compat::bounds::{add, at_mut};

/// Returns `value`, but makes the compiler forget what it knew about it.
#[inline(always)]
pub fn opaque(value: usize) -> usize {
    #[cfg(target_arch = "bpf")]
    let value = {
        let mut value = value;
        // SAFETY: it changes nothing. Empty assembly would yield line information that the kernel refuses.
        unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(nomem, nostack)) };
        value
    };
    value
}

/// As `items.get(index)`.
#[inline(always)]
pub fn at<T>(items: &[T], index: usize) -> Option<&T> {
    items.get(opaque(index))
}

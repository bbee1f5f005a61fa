//! Stands in for `core`'s atomic integers. BPF has the instructions, but its target lacks the types.

use core::cell::UnsafeCell;
use core::intrinsics::AtomicOrdering::SeqCst;
use core::intrinsics::{atomic_cxchg, atomic_xadd};
use core::sync::atomic::Ordering;

#[repr(transparent)]
pub struct Atomic<T>(UnsafeCell<T>);

pub type AtomicU16 = Atomic<u16>;
pub type AtomicU32 = Atomic<u32>;
pub type AtomicU64 = Atomic<u64>;

/// Loads and stores are relaxed. LLVM has atomic ones only for a newer instruction set than Linux
/// 6.1's, so these are volatile like the kernel's own: one aligned instruction, which cannot tear.
impl<T: Copy> Atomic<T> {
    #[inline(always)]
    pub fn load(&self, _: Ordering) -> T {
        // SAFETY: every access to the integer is one instruction.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    pub fn store(&self, value: T, _: Ordering) {
        // SAFETY: as above.
        unsafe { self.0.get().write_volatile(value) }
    }
}

impl AtomicU64 {
    #[inline(always)]
    pub fn fetch_add(&self, amount: u64, _: Ordering) -> u64 {
        // SAFETY: as above.
        unsafe { atomic_xadd::<u64, u64, { SeqCst }>(self.0.get(), amount) }
    }

    #[inline(always)]
    pub fn compare_exchange(
        &self,
        old: u64,
        new: u64,
        _: Ordering,
        _: Ordering,
    ) -> Result<u64, u64> {
        // SAFETY: as above.
        match unsafe { atomic_cxchg::<u64, { SeqCst }, { SeqCst }>(self.0.get(), old, new) } {
            (found, true) => Ok(found),
            (found, false) => Err(found),
        }
    }
}

//! Room for what does not fit on the stack.

use core::ops::{Deref, DerefMut};

use aya_ebpf::maps::PerCpuArray;
use ecnctl_common::shared::Shared;

/// The value of a map from which a [`Loan`] is taken. It starts as zero.
#[repr(C)]
pub struct Lendable<T> {
    value: T,
    is_lent: u64,
}

/// This CPU's scratch space, which nothing else can reach until the loan is dropped. Drop it before
/// sending a copy, or the programs that the copy meets must do without.
pub struct Loan<T: 'static> {
    is_lent: &'static Shared<u64>,
    value: *mut T,
}

impl<T> Loan<T> {
    /// `None` while another loan is out.
    #[inline(always)]
    pub fn of(map: &'static PerCpuArray<Lendable<T>>) -> Option<Self> {
        let lendable = map.get_ptr_mut(0)?;
        // SAFETY: a map's value outlives the program's run, and only loans use the flag.
        let (is_lent, value) = unsafe {
            (
                Shared::from_ptr(&raw mut (*lendable).is_lent),
                &raw mut (*lendable).value,
            )
        };
        if is_lent.get() != 0 {
            return None;
        }
        is_lent.set(1);
        Some(Self { is_lent, value })
    }
}

impl<T> Drop for Loan<T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.is_lent.set(0);
    }
}

impl<T> Deref for Loan<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: this is the only loan on this CPU, and a program stays on its CPU.
        unsafe { &*self.value }
    }
}

impl<T> DerefMut for Loan<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above.
        unsafe { &mut *self.value }
    }
}

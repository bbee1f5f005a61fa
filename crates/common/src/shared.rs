//! Map values that the programs write.
//!
//! No program has such a value to itself. Other CPUs use it too; and where each CPU has its own, a
//! program that sends a copy runs again before that call returns. So there is never a `&mut` to one.
//! A [`Shared`] has the fields of its value, each a `Shared` in turn, down to atomic integers.

use core::ops::Deref;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
#[cfg(not(target_arch = "bpf"))]
use core::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

use bytemuck::Pod;

#[cfg(target_arch = "bpf")]
use crate::atomic::{AtomicU16, AtomicU32, AtomicU64};
use crate::bounds;

pub use ecnctl_derive::Share;

/// Plain data that can be [`Shared`].
///
/// # Safety
/// `Fields` is laid out like `Self`, and consists of atomic integers alone.
pub unsafe trait Share: Pod {
    type Fields;

    fn load(fields: &Self::Fields) -> Self;

    /// Leaves out each integer that is the same in `old`.
    fn store(&self, fields: &Self::Fields, old: Option<&Self>);
}

/// Each integer is read or written whole, like the kernel's `READ_ONCE` and `WRITE_ONCE`. Several
/// together are not, so another CPU's update may be seen in part.
#[repr(transparent)]
pub struct Shared<T: Share>(T::Fields);

impl<T: Share> Shared<T> {
    #[inline(always)]
    pub fn from_mut(value: &mut T) -> &Self {
        // SAFETY: nothing else can reach the value while it is borrowed.
        unsafe { Self::from_ptr(value) }
    }

    /// # Safety
    /// The value stays valid, and Rust code reaches it by no other kind of reference.
    #[inline(always)]
    pub unsafe fn from_ptr<'a>(value: *mut T) -> &'a Self {
        const { assert!(size_of::<Self>() == size_of::<T>() && align_of::<Self>() == align_of::<T>()) };
        // SAFETY: the layouts are the same.
        unsafe { &*value.cast() }
    }

    /// Reads every field, used or not. So name the smallest part that will do.
    #[inline(always)]
    pub fn get(&self) -> T {
        T::load(&self.0)
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        value.store(&self.0, None);
    }

    /// Edits a copy, and writes back the integers that have changed. Where two CPUs change the same
    /// one at once, one change is lost.
    #[inline(always)]
    pub fn update<R>(&self, edit: impl FnOnce(&mut T) -> R) -> R {
        let old = self.get();
        let mut new = old;
        let result = edit(&mut new);
        new.store(&self.0, Some(&old));
        result
    }

    /// For the derive.
    #[inline(always)]
    pub(crate) fn store(&self, value: &T, old: Option<&T>) {
        value.store(&self.0, old);
    }
}

impl<T: Share> Deref for Shared<T> {
    type Target = T::Fields;

    #[inline(always)]
    fn deref(&self) -> &T::Fields {
        &self.0
    }
}

impl Shared<u64> {
    /// For a word that one CPU writes at a time.
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    /// For a word that several CPUs add to.
    #[inline(always)]
    pub fn add_atomically(&self, amount: u64) {
        self.fetch_add(amount, SeqCst);
    }

    /// Stores `new` if the word still holds `old`, and says whether it did.
    #[inline(always)]
    pub fn replace(&self, old: u64, new: u64) -> bool {
        self.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }

    /// Applies `step`, and returns what it says besides. Under contention that outlasts a few
    /// tries, the word stays as the other CPUs left it.
    #[inline(always)]
    pub fn update_atomically(&self, step: impl Fn(u64) -> (u64, bool)) -> bool {
        let mut answer = false;
        for _ in 0..4 {
            let old = self.get();
            let new;
            (new, answer) = step(old);
            if new == old || self.replace(old, new) {
                break;
            }
        }
        answer
    }
}

impl<const N: usize> Shared<[u64; N]> {
    /// Adds to one counter of a row that one CPU writes at a time.
    #[inline(always)]
    pub fn add_at(&self, index: usize, amount: u64) {
        if let Some(counter) = bounds::at(&self.0, index) {
            counter.add(amount);
        }
    }
}

macro_rules! integers {
    ($($integer:ty: $atomic:ty),*) => {$(
        // SAFETY: an atomic integer has the size of its integer.
        unsafe impl Share for $integer {
            type Fields = $atomic;

            #[inline(always)]
            fn load(fields: &$atomic) -> Self {
                fields.load(Relaxed)
            }

            #[inline(always)]
            fn store(&self, fields: &$atomic, old: Option<&Self>) {
                if old != Some(self) {
                    fields.store(*self, Relaxed);
                }
            }
        }
    )*};
}

integers!(u16: AtomicU16, u32: AtomicU32, u64: AtomicU64);

// SAFETY: each element is laid out like a `T`.
unsafe impl<T: Share, const N: usize> Share for [T; N] {
    type Fields = [Shared<T>; N];

    #[inline(always)]
    fn load(fields: &Self::Fields) -> Self {
        let mut value = [T::zeroed(); N];
        for index in 0..N {
            value[index] = fields[index].get();
        }
        value
    }

    #[inline(always)]
    fn store(&self, fields: &Self::Fields, old: Option<&Self>) {
        for index in 0..N {
            fields[index].store(&self[index], old.map(|old| &old[index]));
        }
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    #[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable, Share)]
    #[repr(C)]
    struct Ends {
        head: u32,
        tail: u32,
        counts: [u64; 2],
    }

    #[test]
    fn an_update_keeps_what_another_has_written_meanwhile() {
        let mut ends = Ends::zeroed();
        let shared = Shared::from_mut(&mut ends);
        shared.update(|copy| {
            (copy.head, copy.counts[0]) = (1, 3);
            shared.tail.set(2);
            shared.counts.add_at(1, 4);
        });
        assert_eq!((ends.head, ends.tail, ends.counts), (1, 2, [3, 4]));
    }
}

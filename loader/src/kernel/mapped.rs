//! A map's value in this process's own memory, while the programs go on using it.

use std::ffi::c_void;
use std::io;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::ops::Deref;
use std::ptr::NonNull;

use ecnctl_common::shared::{Share, Shared};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::map::Map;

pub struct Mapped<T>(NonNull<c_void>, PhantomData<T>);

impl<T: Share> Mapped<T> {
    /// Of the first value in an array that has `BPF_F_MMAPABLE`.
    pub fn new(map: &Map) -> io::Result<Self> {
        let len = NonZeroUsize::new(size_of::<T>()).ok_or(io::ErrorKind::InvalidInput)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel picks the place, and refuses a length beyond the map's.
        let start = unsafe { mmap(None, len, access, MapFlags::MAP_SHARED, map.fd(), 0) }?;
        Ok(Self(start, PhantomData))
    }
}

impl<T: Share> Deref for Mapped<T> {
    type Target = Shared<T>;

    fn deref(&self) -> &Shared<T> {
        // SAFETY: it stays mapped until the drop, and any bytes are a valid `T`.
        unsafe { Shared::from_ptr(self.0.as_ptr().cast()) }
    }
}

impl<T> Drop for Mapped<T> {
    fn drop(&mut self) {
        // SAFETY: no reference to it is left.
        unsafe { munmap(self.0, size_of::<T>()) }.ok();
    }
}

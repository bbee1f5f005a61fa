//! BPF global functions with Rust signatures.
//!
//! The verifier checks a global function once, on its own, however many paths call it. That keeps
//! loading quick and far from the complexity limit. It allows five arguments, each a scalar, the
//! context, or a pointer that may be null. All frames of a call chain share 512 bytes of stack.

use aya_ebpf::bindings::__sk_buff;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::mpls::Entry;

use crate::skb::Skb;

pub trait Argument: Sized {
    type Raw;

    fn into_raw(self) -> Self::Raw;

    /// # Safety
    /// `raw` comes from [`Argument::into_raw`], in a caller that is still running.
    unsafe fn from_raw(raw: Self::Raw) -> Option<Self>;
}

pub trait Returned {
    /// What a function returns when its feature is off.
    const SKIPPED: Self;

    fn into_raw(self) -> u32;
    fn from_raw(raw: u32) -> Self;
}

/// Defines a global function. With `#[feature = …]` its body is removed at load time unless the
/// configuration uses that feature.
macro_rules! subprogram {
    (
        $(#[doc = $doc:literal])*
        $(#[feature = $feature:ident])?
        $vis:vis fn $name:ident($($argument:ident: $type:ty),* $(,)?) $(-> $returned:ty)? $body:block
    ) => {
        $(#[doc = $doc])*
        #[inline(always)]
        $vis fn $name($($argument: $type),*) $(-> $returned)? {
            use $crate::subprogram::{Argument, Returned};

            #[inline(always)]
            fn body($($argument: $type),*) $(-> $returned)? $body

            #[inline(always)]
            const fn skipped() $(-> $returned)? {
                Returned::SKIPPED
            }

            #[unsafe(no_mangle)]
            #[inline(never)]
            extern "C" fn $name($($argument: <$type as Argument>::Raw),*) -> u32 {
                $(if !$crate::features::enabled(ecnctl_common::state::feature::$feature) {
                    return Returned::into_raw(skipped());
                })?
                $(
                    // SAFETY: the only caller is just below.
                    let Some($argument) = (unsafe { <$type as Argument>::from_raw($argument) }) else {
                        return Returned::into_raw(skipped());
                    };
                )*
                Returned::into_raw(body($($argument),*))
            }

            Returned::from_raw($name($(Argument::into_raw($argument)),*))
        }
    };
}

impl<T> Argument for &T {
    type Raw = *const T;

    fn into_raw(self) -> *const T {
        self
    }

    unsafe fn from_raw(raw: *const T) -> Option<Self> {
        // SAFETY: it was a reference.
        unsafe { raw.as_ref() }
    }
}

impl<T> Argument for &mut T {
    type Raw = *mut T;

    fn into_raw(self) -> *mut T {
        self
    }

    unsafe fn from_raw(raw: *mut T) -> Option<Self> {
        // SAFETY: it was a unique reference.
        unsafe { raw.as_mut() }
    }
}

macro_rules! scalar_argument {
    ($type:ty, $raw:ty, $into:expr, $from:expr) => {
        impl Argument for $type {
            type Raw = $raw;

            fn into_raw(self) -> $raw {
                $into(self)
            }

            unsafe fn from_raw(raw: $raw) -> Option<Self> {
                Some($from(raw))
            }
        }
    };
}

scalar_argument!(Skb, *mut __sk_buff, Skb::raw, Skb::from_context);
scalar_argument!(u64, u64, u64::from, u64::from);
scalar_argument!(usize, usize, usize::from, usize::from);
scalar_argument!(u32, u32, u32::from, u32::from);
scalar_argument!(u16, u32, u32::from, |raw| raw as u16);
scalar_argument!(u8, u32, u32::from, |raw| raw as u8);
scalar_argument!(bool, u32, u32::from, |raw| raw != 0);
scalar_argument!(Ecn, u32, |ecn| ecn as u32, |raw| Ecn::from_bits(raw as u8));
scalar_argument!(Entry, u32, |entry: Entry| entry.0, Entry);

impl Returned for () {
    const SKIPPED: Self = ();

    fn into_raw(self) -> u32 {
        // The compiler may not assume that the verifier knows a global function's result.
        ecnctl_common::bounds::opaque(0) as u32
    }

    fn from_raw(_: u32) {}
}

impl Returned for u32 {
    const SKIPPED: Self = 0;

    fn into_raw(self) -> u32 {
        self
    }

    fn from_raw(raw: u32) -> Self {
        raw
    }
}

//! What becomes of a packet at a hook.

use aya_ebpf::bindings::{TC_ACT_REDIRECT, TC_ACT_SHOT, TC_ACT_STOLEN, TC_ACT_UNSPEC};
use ecnctl_common::counters::HookCounters;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::reason::{Fault, Reason};
use ecnctl_common::shared::Shared;

use crate::subprogram::Returned;

/// Lets the filters after ours run.
pub const CONTINUE: i32 = TC_ACT_UNSPEC;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TcAction {
    Passed,
    Redirected,
    /// Copies have been sent, and the original is spent.
    Copied,
}

/// An action, or the reason for a drop.
pub type Verdict = Result<TcAction, Reason>;

/// Counts a verdict, and turns it into tc's.
#[inline(always)]
pub fn conclude(verdict: Verdict, counters: &Shared<HookCounters>, packets: u64) -> i32 {
    match verdict {
        Ok(TcAction::Passed) => {
            counters.passed.add(packets);
            CONTINUE
        }
        Ok(action) => {
            counters.forwarded.add(packets);
            if action == TcAction::Redirected {
                TC_ACT_REDIRECT
            } else {
                TC_ACT_STOLEN
            }
        }
        Err(reason) => {
            counters.drops.add_at(reason as usize, packets);
            // That frame has one more use: see `next_hop`.
            if reason == Reason::NextHopUnresolved {
                TC_ACT_REDIRECT
            } else {
                TC_ACT_SHOT
            }
        }
    }
}

impl Returned for Result<(), Reason> {
    const SKIPPED: Self = Ok(());

    #[inline(always)]
    fn into_raw(self) -> u32 {
        self.map_or_else(Fault::of, |()| Fault::NONE).code().into()
    }

    #[inline(always)]
    fn from_raw(raw: u32) -> Self {
        Fault::from_code(raw as u8).check()
    }
}

macro_rules! returned_number {
    ($($number:ty),*) => {$(
        impl Returned for Result<$number, Reason> {
            const SKIPPED: Self = Ok(0);

            #[inline(always)]
            fn into_raw(self) -> u32 {
                match self {
                    Ok(value) => u32::from(value) << 8,
                    Err(reason) => Fault::of(reason).code().into(),
                }
            }

            #[inline(always)]
            fn from_raw(raw: u32) -> Self {
                Fault::from_code(raw as u8).check()?;
                Ok((raw >> 8) as $number)
            }
        }
    )*};
}

returned_number!(u8, u16);

impl Returned for Result<Ecn, Reason> {
    const SKIPPED: Self = Ok(Ecn::NotEct);

    #[inline(always)]
    fn into_raw(self) -> u32 {
        self.map(|ecn| ecn as u8).into_raw()
    }

    #[inline(always)]
    fn from_raw(raw: u32) -> Self {
        Result::<u8, Reason>::from_raw(raw).map(Ecn::from_bits)
    }
}

impl Returned for Verdict {
    const SKIPPED: Self = Ok(TcAction::Passed);

    #[inline(always)]
    fn into_raw(self) -> u32 {
        self.map(|action| action as u8).into_raw()
    }

    #[inline(always)]
    fn from_raw(raw: u32) -> Self {
        Ok(match Result::<u8, Reason>::from_raw(raw)? {
            0 => TcAction::Passed,
            1 => TcAction::Redirected,
            _ => TcAction::Copied,
        })
    }
}

//! Words that several CPUs change at once.

use core::intrinsics::{AtomicOrdering::SeqCst, atomic_cxchg, atomic_xadd};

#[inline(always)]
pub fn load(word: &u64) -> u64 {
    // SAFETY: a reference is valid and aligned.
    unsafe { core::ptr::read_volatile(word) }
}

#[inline(always)]
pub fn add(word: &mut u64, amount: u64) {
    // SAFETY: a reference is valid and aligned.
    unsafe { atomic_xadd::<u64, u64, { SeqCst }>(word, amount) };
}

/// Stores `new` if the word still holds `old`, and says whether it did.
#[inline(always)]
pub fn replace(word: &mut u64, old: u64, new: u64) -> bool {
    // SAFETY: a reference is valid and aligned.
    unsafe { atomic_cxchg::<u64, { SeqCst }, { SeqCst }>(word, old, new).1 }
}

/// Applies `step` to the word, and returns what it says besides. Under contention that outlasts a
/// few tries, the word stays as the other CPUs left it.
#[inline(always)]
pub fn update(word: &mut u64, step: impl Fn(u64) -> (u64, bool)) -> bool {
    let mut answer = false;
    for _ in 0..4 {
        let old = load(word);
        let new;
        (new, answer) = step(old);
        if new == old || replace(word, old, new) {
            break;
        }
    }
    answer
}

/// Takes from a token bucket that is kept as the time when it will be full again.
#[inline(always)]
pub fn take_token(clock: &mut u64, now_ns: u64, interval_ns: u64, burst: u64) -> bool {
    let full_ns = load(clock);
    // A CPU that loses the race gets nothing, so the limit holds however many there are.
    full_ns.saturating_sub(now_ns) < burst * interval_ns
        && replace(clock, full_ns, full_ns.max(now_ns) + interval_ns)
}

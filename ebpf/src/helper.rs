//! Calling the kernel's helpers, and those of them that need no packet.

macro_rules! helper {
    ($name:ident($($argument:expr),*)) => {
        // SAFETY: the verifier checks every argument, so a call can fail but not corrupt.
        unsafe { aya_ebpf::helpers::generated::$name($($argument),*) }
    };
}

/// Adds whole 32-bit words to an Internet checksum's sum, which is in the packet's byte order.
#[inline(always)]
pub fn sum<T>(words: &T, start: u16) -> u16 {
    let (none, words) = (
        core::ptr::null_mut(),
        core::ptr::from_ref(words).cast_mut().cast(),
    );
    let len = size_of::<T>() as u32;
    let sum = helper!(bpf_csum_diff(none, 0, words, len, start.into())) as u32;
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

#[inline(always)]
pub fn now_ns() -> u64 {
    helper!(bpf_ktime_get_ns())
}

/// As of the last timer tick, and much cheaper.
#[inline(always)]
pub fn coarse_now_ns() -> u64 {
    helper!(bpf_ktime_get_coarse_ns())
}

/// Counts the timer's ticks. The verifier turns the call into a load.
#[inline(always)]
pub fn jiffies() -> u64 {
    helper!(bpf_jiffies64())
}

#[inline(always)]
pub fn random() -> u32 {
    helper!(bpf_get_prandom_u32())
}

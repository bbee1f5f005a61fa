//! The least that a queue's program can do: read the clock and bump a counter. The benchmark
//! measures ecnctl against it. It is no part of the product.
#![no_std]
#![no_main]

use aya_ebpf::bindings::TC_ACT_UNSPEC;
use aya_ebpf::helpers::generated::bpf_ktime_get_ns;
use aya_ebpf::macros::{classifier, map};
use aya_ebpf::maps::PerCpuArray;
use aya_ebpf::programs::TcContext;

#[map]
static COUNTER: PerCpuArray<u64> = PerCpuArray::with_max_entries(1, 0);

#[classifier]
pub fn baseline(_: TcContext) -> i32 {
    if let Some(counter) = COUNTER.get_ptr_mut(0) {
        // SAFETY: the helper takes no argument, and the value is this CPU's own.
        unsafe { *counter += u64::from(bpf_ktime_get_ns() != 0) };
    }
    TC_ACT_UNSPEC
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

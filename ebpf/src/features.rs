//! The parts of the programs that the loader has asked for.

use aya_ebpf::Global;

/// The loader always sets it. The linker merges equal constants, so the value here must be like no
/// other: a zero would share its place with every four zero bytes that the programs write.
#[unsafe(no_mangle)]
static ECN_FEATURES: Global<u32> = Global::new(0xec4f_ea70);

/// The verifier knows the answer, and removes the code that it guards.
#[inline(always)]
pub fn enabled(features: u32) -> bool {
    ECN_FEATURES.load() & features != 0
}

//! Descriptions of map values, by which one build reads what another build has written.
//!
//! Fields and variants are matched by name, so they may be added, removed, widened or reordered.
//! One whose meaning changes must be renamed.

#[cfg(not(target_arch = "bpf"))]
mod labels;
#[cfg(not(target_arch = "bpf"))]
mod shape;

pub use ecnctl_derive::Layout;
#[cfg(not(target_arch = "bpf"))]
pub use shape::{Labels, Layout, Shape};

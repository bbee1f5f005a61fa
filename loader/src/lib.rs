//! Validated configuration, plan and apply, and the state that the kernel holds.

pub mod config;
pub mod domain;
pub mod stats;

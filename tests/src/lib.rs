//! A network lab made of namespaces, for running the real `ecnctl` in the real kernel.
//!
//! Helpers panic when the lab itself cannot do what was asked: the caller is a test or a demo,
//! and unwinding removes what was built.

mod cleanup;
mod delay;
mod ecnctl;
pub mod fabric;
pub mod frame;
mod frr;
pub mod harm;
pub mod harness;
pub mod lsp;
mod need;
mod node;
pub mod oracle;
mod process;
mod program;
mod prometheus;
mod release;
mod rival;
pub mod routed;
pub mod site;
mod stats;
mod steal;
mod sys;
mod tap;
pub mod topology;
pub mod traffic;
mod tun;
mod wait;

pub use delay::DelayLine;
pub use ecnctl::ecnctl_path;
pub use need::Need;
pub use node::{Node, wire};
pub use process::{Args, Output, Process};
pub use program::{Hook, Program, Run, Verdict};
pub use prometheus::Prometheus;
pub use release::Release;
pub use stats::Stats;
pub use steal::Steal;
pub use tap::Tap;
pub use tun::{Tun, TunLink};
pub use wait::{emulated, is_soak, patience, wait_for, wait_until};

/// Where `cargo xtask package --all` leaves the packages.
pub const DIST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/dist");

//! Decision tables, header views and map layouts, shared by the kernel programs and the host.
//!
//! Nothing here does I/O or panics. Time and randomness are arguments.
#![no_std]
#![deny(missing_docs)]
#![cfg_attr(
    target_arch = "bpf",
    feature(asm_experimental_arch, core_intrinsics),
    allow(internal_features)
)]

#[cfg(not(target_arch = "bpf"))]
extern crate alloc;

#[macro_use]
mod named;
#[cfg(target_arch = "bpf")]
mod atomic;
mod compat;
mod dual_queue;
mod payload;

pub mod address;
pub mod aqm;
pub mod bounds;
pub mod counters;
pub mod datagram;
#[doc(hidden)]
pub mod discipline;
pub mod ecn;
pub mod event;
pub mod flow;
pub mod frame;
pub mod histogram;
pub mod index;
pub mod layout;
#[doc(hidden)]
pub mod link;
pub mod mac;
pub mod mpls;
#[doc(hidden)]
pub mod origin;
pub mod pcn;
pub mod pppoe;
pub mod protection;
pub mod queue;
pub mod reason;
pub mod rules;
#[doc(hidden)]
pub mod sampling;
#[doc(hidden)]
pub mod shared;
pub mod state;
pub mod tables;
pub mod tc_index;
pub mod ticket;
#[doc(hidden)]
pub mod token_bucket;
pub mod traffic;
pub mod trill;
pub mod tunnel;
pub mod xdp;

#[doc(hidden)]
#[allow(deprecated)]
pub use compat::renamed::carry;

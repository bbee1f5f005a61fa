//! Decision tables, header views and map layouts, shared by the kernel programs and the host.
//!
//! Nothing here does I/O or panics. Time and randomness are arguments.
#![no_std]
#![deny(missing_docs)]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

#[cfg(not(target_arch = "bpf"))]
extern crate alloc;

#[macro_use]
mod named;
mod renamed;

pub mod address;
pub mod aqm;
pub mod bounds;
pub mod counters;
pub mod datagram;
pub mod ecn;
pub mod event;
pub mod flow;
pub mod frame;
pub mod histogram;
pub mod index;
pub mod layout;
pub mod mac;
pub mod mpls;
pub mod pcn;
pub mod pppoe;
pub mod protection;
pub mod queue;
pub mod reason;
pub mod rules;
pub mod state;
pub mod tables;
pub mod tc_index;
pub mod ticket;
pub mod traffic;
pub mod trill;
pub mod tunnel;
pub mod xdp;

#[doc(hidden)]
pub use renamed::carry;

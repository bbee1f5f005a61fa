//! The two kinds of queue. Their logic is in [`ecnctl_common::discipline`].

mod arrival;
mod controller;
pub mod detour;
mod packet;
pub mod pcn;
mod place;
mod sample;
pub mod shaped;
mod signal;
pub mod virtual_queue;

pub use self::arrival::read_link_flow;

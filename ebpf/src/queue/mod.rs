//! The two kinds of queue, and what they share.

mod controller;
pub mod detour;
mod packet;
pub mod pcn;
mod protect;
pub mod shaped;
mod signal;
pub mod virtual_queue;

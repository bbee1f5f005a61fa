//! The packet, behind safe functions.

mod bytes;
mod context;
mod reshape;
mod send;

pub use self::context::{Edited, Skb, edited};

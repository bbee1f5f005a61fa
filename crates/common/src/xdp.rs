//! What the XDP program leaves for the tc program that forwards its frames.

use bytemuck::{Pod, Zeroable};

use crate::layout::Layout;
use crate::shared::Share;

/// Entries in the map of leases.
pub const LEASES: usize = 1024;

/// Where a stripped frame goes.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Delivery {
    /// The frame's own, as in a [`Mac`](crate::mac::Mac).
    pub destination: u64,
    /// Likewise.
    pub source: u64,
    /// The port that it leaves by.
    pub ifindex: u32,
    /// The tag that it wears there, or zero.
    pub tci: u32,
}

impl Delivery {
    /// The one entry that may hold it.
    #[inline(always)]
    pub const fn position(&self) -> usize {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let port = (self.ifindex as u64) << 32 | self.tci as u64;
        let mixed = (self.destination.wrapping_mul(ODD) ^ self.source).wrapping_mul(ODD) ^ port;
        (mixed.wrapping_mul(ODD) >> (64 - LEASES.trailing_zeros())) as usize
    }
}

/// A delivery, which keeps its entry for as long as frames use it.
#[derive(Clone, Copy, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Lease {
    /// When a frame last did. Odd while the entry is being written.
    pub used_ns: u64,
    /// Random, and never sent, so that no frame from the wire can name this entry.
    pub key: u64,
    /// What it holds.
    pub delivery: Delivery,
}

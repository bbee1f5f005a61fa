//! Counts by where a frame comes from: its ingress nickname, or a label of ours.

use bytemuck::{Pod, Zeroable};

use crate::layout::Layout;
use crate::shared::Share;

/// So many nicknames have counts of their own, and as many labels. The first to send get them.
pub const MAX_ORIGINS: u32 = 1024;
/// The key under which the rest are counted together.
pub const OTHERS: u32 = u32::MAX;

/// What has arrived from one origin.
#[derive(Clone, Copy, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Tally {
    pub packets: u64,
    /// Of whole frames, as they came.
    pub bytes: u64,
    /// Those that came with a congestion mark.
    pub marked: u64,
    /// Those that this node could not deliver or send on.
    pub dropped: u64,
}

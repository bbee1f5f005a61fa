//! What the programs have seen of each port's link.

use bytemuck::{Pod, Zeroable};

use crate::layout::Layout;
use crate::shared::Share;

/// Times are on the monotonic clock, and zero for never.
#[derive(Clone, Copy, Debug, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct LinkWatch {
    /// The timer tick in which it was last found to have carrier.
    pub up_at_jiffies: u64,
    /// The address of its `struct net_device`, as of the last packet.
    pub device: u64,
    /// Whose entry this is, since a slot passes from one interface to another.
    pub ifindex: u32,
    /// The kernel's count of its losses of carrier.
    pub losses: u32,
    /// When it was last found to have lost carrier.
    pub lost_ns: u64,
    /// When a flooded frame last showed a loop through this port.
    pub looped_ns: u64,
    /// When a frame last came for or from a nickname that has no route.
    pub unrouted_ns: u64,
    /// That nickname.
    pub unrouted: u64,
}

/// Where `struct net_device` has what tells of carrier. Zero where the programs cannot read it.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct DeviceLayout {
    /// The offset of `state`.
    pub state_at: u32,
    /// The offset of `carrier_down_count`.
    pub losses_at: u32,
}

//! What the programs and the loader agree on besides the tables and the counters.

use bytemuck::{Pod, Zeroable};

use crate::layout::Layout;
use crate::mac::Mac;
use crate::shared::Share;

/// Of the stored records. It rises only when a release that knows the last version would misread
/// them. Map layouts describe themselves, and need no version.
pub const STATE_VERSION: u32 = 2;

/// Parts of the programs that are removed at load time unless the configuration uses them.
pub mod feature {
    /// Some port is an access port or a trunk.
    pub const TRILL: u32 = 1 << 0;
    /// Labels are pushed, switched or marked.
    pub const MPLS: u32 = 1 << 1;
    /// There are rules, or peers that may send some.
    pub const RULES: u32 = 1 << 2;
    /// Some traffic is PCN traffic.
    pub const PCN: u32 = 1 << 3;
    /// Some port has a shaped queue.
    pub const SHAPED: u32 = 1 << 4;
    /// Some port has a virtual queue.
    #[doc(hidden)]
    pub const VIRTUAL: u32 = 1 << 7;
    /// `[tunnels]` names an endpoint.
    pub const TUNNELS: u32 = 1 << 16;
    /// Some next hop is named by its IP address.
    pub const NEIGHBOURS: u32 = 1 << 17;
    /// Some frames follow the kernel's routes.
    #[doc(hidden)]
    pub const ROUTES: u32 = 1 << 18;
    /// Those that read IP packets under other headers.
    pub const DATAGRAMS: u32 = MPLS | TUNNELS;
    /// Some interface shapes what arrives.
    pub const DOWNLOAD: u32 = 1 << 5;
    /// Some interface has no Ethernet header.
    pub const RAW_IP: u32 = 1 << 6;
    /// Without these, `skb->tc_index` is left alone.
    pub const USING_TC_INDEX: u32 = MPLS | RULES;
    /// Either of the data planes.
    pub const FORWARDING: u32 = TRILL | MPLS;
}

/// The major number of a shaped queue's scheduler.
pub const SCHEDULER_MAJOR: u16 = 0xec00;
/// Its class for each [`Queue`](crate::queue::Queue) is this plus the queue's number.
pub const FIRST_QUEUE_CLASS: u16 = 0x10;
/// Its class for light flows.
pub const LIGHT_CLASS: u16 = 0x12;
/// A packet without a link header gets this many bytes of one while it waits, since the kernel
/// redirects no packet without.
pub const RAW_IP_PADDING: usize = 2;

/// Learned addresses beyond this push out the least recently used.
pub const MAX_STATIONS: usize = 32_768;

/// A MAC address, with the VLAN ID in the two spare bytes.
#[derive(Clone, Copy, Debug, Pod, Zeroable, Layout)]
#[repr(transparent)]
pub struct StationKey(u64);

impl StationKey {
    /// The station with this address in this VLAN.
    #[inline(always)]
    pub const fn new(mac: Mac, vid: u16) -> Self {
        Self(mac.0 | (vid as u64) << 48)
    }

    /// The octets of the address, and the VLAN.
    #[doc(hidden)]
    pub const fn parts(self) -> ([u8; 6], u16) {
        let [octets @ .., _, _] = self.0.to_le_bytes();
        (octets, (self.0 >> 48) as u16)
    }
}

/// Where an end station was last seen: behind a local port or behind another RBridge.
#[derive(Clone, Copy, Debug, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Station {
    /// On the monotonic clock.
    pub seen_ns: u64,
    /// Zero for a remote station.
    pub ifindex: u32,
    /// Zero for a local station.
    pub nickname: u32,
    /// When a frame of its own was last flooded from there.
    #[doc(hidden)]
    pub flooded_ns: u64,
}

/// The size of each value in the store.
pub const STORE_CHUNK_LEN: usize = 4096;
/// Of all records together.
pub const MAX_STORE_CHUNKS: usize = 32_768;

/// The key of the store, a map that only the loader uses. Its layout never changes, so that any
/// release can read the version of any other's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct StoreKey {
    /// What the record is about.
    pub kind: u32,
    /// Which record of that kind.
    pub id: u32,
    /// Which piece of the record.
    pub chunk: u32,
}

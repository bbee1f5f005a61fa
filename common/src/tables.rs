//! The whole configuration of a node, compiled into one value that is replaced atomically, and the
//! tables that this value selects.
//!
//! Switches are bytes rather than `bool`s so that every type is plain data.

use bytemuck::{Pod, Zeroable};

use crate::address::Address;
use crate::aqm::Aqm;
use crate::bounds::at;
use crate::frame::VID_MASK;
use crate::index::Index;
use crate::mac::Mac;
use crate::mpls::classes::Classes;
use crate::pcn::{Meters, PcnTraffic};
use crate::protection::Protection;
use crate::tunnel::Tunnels;

pub const MAX_PORTS: usize = 512;
/// Of access ports, and of the tree's ports.
pub const MAX_FLOOD_PORTS: usize = 64;
pub const MAX_NEIGHBORS: usize = 8;
pub const MAX_ROUTES: usize = 4096;
pub const MAX_LABELS: usize = 16_384;
/// Of the kernel's routes onto links that are too narrow for them.
pub const MAX_NARROW_LABELS: usize = 1024;
pub const MAX_PUSHES: usize = 4096;
pub const MAX_PUSHED_LABELS: usize = 8;

/// A port's position in [`Tables::ports`], and in the maps of counters and queue state.
pub type Slot = u16;
pub const NO_SLOT: Slot = Slot::MAX;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tables {
    /// Selects this configuration's entries in the map of pushes.
    pub generation: u32,
    pub padding: u32,
    /// The least time between events; zero turns the log off.
    pub log_interval_ns: u64,
    pub marking: Marking,
    /// Interface index to slot.
    pub port_index: Index<{ 4 * MAX_PORTS }>,
    pub ports: [Port; MAX_PORTS],
    /// Where outer marks are folded inward.
    pub tunnels: Tunnels,
    pub trill: Trill,
    pub mpls: Mpls,
}

impl Tables {
    #[inline(always)]
    pub fn port(&self, ifindex: u32) -> Option<&Port> {
        at(&self.ports, self.port_index.get(ifindex)?)
    }

    #[inline(always)]
    pub fn port_in(&self, slot: Slot) -> Option<&Port> {
        at(&self.ports, usize::from(slot))
    }
}

/// Which codepoints carry which signal, throughout the domain.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Marking {
    pub classes: Classes,
    pub pcn: PcnTraffic,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Port {
    pub ifindex: u32,
    pub slot: Slot,
    /// One of the role constants.
    pub role: u8,
    /// One of the queue constants.
    pub queue: u8,
    pub mac: Mac,
    /// Access: the VLAN of untagged frames. Trunk: the outer tag, or zero.
    pub vlan: u16,
    pub insert_flags_word: u8,
    pub on_tree: u8,
    pub mpls_input: u8,
    /// Some prefix is pushed onto an LSP on this port.
    pub has_pushes: u8,
    pub metered: u8,
    /// Zero relaxes the adjacency check.
    pub neighbor_count: u8,
    /// The device that holds a shaped queue.
    pub ifb: u32,
    /// The longest frame that the shaped queue takes.
    pub max_queued_frame: u32,
    /// The entry that holds the queue for what arrives, or [`NO_SLOT`].
    pub download: Slot,
    /// This entry is such a queue, and no port.
    pub is_download: u8,
    /// What arrives waits before the data plane sees it, and not after.
    pub queues_first: u8,
    /// Packets start with their network header.
    pub is_raw_ip: u32,
    pub aqm: Aqm,
    pub protection: Protection,
    pub meters: Meters,
    pub neighbors: [Mac; MAX_NEIGHBORS],
    pub pseudowire: Lsp,
    /// The source of ICMP errors about IPv4 that arrives here under labels.
    pub ipv4: Address,
    /// The same for IPv6.
    pub ipv6: Address,
    /// The node is a station on this port's link, though the port forwards what arrives.
    pub has_address: u64,
    /// One bit for each VLAN that an access port carries.
    pub vlans: [u8; 512],
}

impl Port {
    pub const PLAIN: u8 = 0;
    pub const ACCESS: u8 = 1;
    pub const TRUNK: u8 = 2;
    pub const PSEUDOWIRE: u8 = 3;

    pub const QUEUE_OFF: u8 = 0;
    pub const QUEUE_VIRTUAL: u8 = 1;
    pub const QUEUE_SHAPED: u8 = 2;

    #[inline(always)]
    pub fn carries(&self, vid: u16) -> bool {
        let byte = at(&self.vlans, usize::from(vid & VID_MASK) / 8);
        byte.is_some_and(|byte| byte >> (vid & 7) & 1 != 0)
    }

    /// Unused entries of `neighbors` repeat the first.
    #[inline(always)]
    pub fn is_adjacent(&self, source: Mac) -> bool {
        self.neighbor_count == 0
            || self
                .neighbors
                .iter()
                .fold(false, |seen, &mac| seen | (mac == source))
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Route {
    /// Zero while `neighbour` is unresolved.
    pub via: Mac,
    /// Unspecified unless the configuration names the next hop by IP address.
    pub neighbour: Address,
    pub slot: Slot,
    pub padding: [u8; 6],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PortList {
    pub len: u64,
    pub slots: [Slot; MAX_FLOOD_PORTS],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Trill {
    pub nickname: u16,
    /// The tree that this node's multi-destination frames name.
    pub root: u16,
    /// A leaf without a configured tree accepts whichever its neighbour uses.
    pub any_root: u8,
    pub hop_count: u8,
    pub ecn_ingress: u8,
    pub ecn_egress: u8,
    pub ageing_ns: u64,
    pub access: PortList,
    pub tree: PortList,
    pub route_index: Index<{ 4 * MAX_ROUTES }>,
    pub routes: [Route; MAX_ROUTES],
}

impl Trill {
    #[inline(always)]
    pub fn route(&self, nickname: u16) -> Option<&Route> {
        at(&self.routes, self.route_index.get(u32::from(nickname))?)
    }
}

/// One hop of a label-switched path: a push, a swap or a pop.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Lsp {
    /// One of the operation constants.
    pub operation: u8,
    /// The one-bit scheme's "ECN-capable LSP".
    pub ecn: u8,
    pub control_word: u8,
    /// The traffic class that a push names, or [`Classes::NONE`].
    pub class: u8,
    pub label_count: u8,
    /// Which of `labels` is the entropy label; zero if none is.
    pub entropy_at: u8,
    /// A pseudowire's class follows the IP packet in its frame.
    pub inner_ecn: u8,
    pub padding: [u8; 1],
    /// The slot is [`NO_SLOT`] where the packet stays on this node.
    pub next: Route,
    /// Top first.
    pub labels: [u32; MAX_PUSHED_LABELS],
}

impl Lsp {
    pub const PUSH: u8 = 0;
    pub const SWAP: u8 = 1;
    pub const POP_LABEL: u8 = 2;
    pub const POP_IP: u8 = 3;
    pub const POP_ETHERNET: u8 = 4;
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Mpls {
    /// We switch labels ourselves.
    pub switching: u8,
    /// We carry marks across the kernel's label switching.
    pub companion: u8,
    pub propagate_ttl: u8,
    /// Labels of ours that expire are answered.
    pub time_exceeded: u8,
    /// So are all others, since the kernel switches them and stays silent.
    pub answers_for_kernel: u8,
    /// Which of the two places in the map of label tables holds this configuration's.
    pub label_table: u8,
    /// `narrow_labels` has entries.
    pub has_narrow_labels: u8,
    /// Zero.
    pub padding: [u8; 1],
    /// From a label of the kernel's to the most bytes of labels and payload that it can send on.
    pub narrow_labels: Index<{ 4 * MAX_NARROW_LABELS }>,
}

/// The labels that we switch. It is large, so it has a map of its own, which most nodes leave empty.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct LabelTable {
    /// Label to position.
    pub index: Index<{ 4 * MAX_LABELS }>,
    /// The configured entries, then the two for reserved labels.
    pub entries: [Lsp; MAX_LABELS + 2],
}

impl Mpls {
    /// The positions of the two entries that serve reserved labels, such as explicit null.
    pub const RESERVED_POP_IP: usize = MAX_LABELS;
    pub const RESERVED_POP_LABEL: usize = MAX_LABELS + 1;
}

/// The key of the longest-prefix map of pushes. Everything before `address` must match whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct PushKey {
    pub generation: u32,
    pub slot: Slot,
    pub is_ipv6: u16,
    pub address: [u8; 16],
}

impl PushKey {
    pub const EXACT_BITS: u32 = 64;
}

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

/// Attached interfaces on one node.
pub const MAX_PORTS: usize = 512;
/// Of access ports, and of the tree's ports.
pub const MAX_FLOOD_PORTS: usize = 64;
/// Adjacencies of one trunk.
pub const MAX_NEIGHBORS: usize = 8;
/// TRILL routes.
pub const MAX_ROUTES: usize = 4096;
/// Labels that the node switches.
pub const MAX_LABELS: usize = 16_384;
/// Of the kernel's routes onto links that are too narrow for them.
pub const MAX_NARROW_LABELS: usize = 1024;
/// Prefixes and pseudowires that enter an LSP here.
pub const MAX_PUSHES: usize = 4096;
/// Label stack entries that one operation writes.
pub const MAX_PUSHED_LABELS: usize = 8;

/// A port's position in [`Tables::ports`], and in the maps of counters and queue state.
pub type Slot = u16;
/// In place of a port, where there is none.
pub const NO_SLOT: Slot = Slot::MAX;

/// One configuration.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tables {
    /// Selects this configuration's entries in the map of pushes.
    pub generation: u32,
    /// Zero.
    pub padding: u32,
    /// The least time between events; zero turns the log off.
    pub log_interval_ns: u64,
    /// The same for every port.
    pub marking: Marking,
    /// Interface index to slot.
    pub port_index: Index<{ 4 * MAX_PORTS }>,
    /// By slot.
    pub ports: [Port; MAX_PORTS],
    /// Where outer marks are folded inward.
    pub tunnels: Tunnels,
    /// The node as an RBridge.
    pub trill: Trill,
    /// The node as a label switch.
    pub mpls: Mpls,
}

impl Tables {
    /// The port with this interface index, if it is attached.
    #[inline(always)]
    pub fn port(&self, ifindex: u32) -> Option<&Port> {
        at(&self.ports, self.port_index.get(ifindex)?)
    }

    /// The port in this slot.
    #[inline(always)]
    pub fn port_in(&self, slot: Slot) -> Option<&Port> {
        at(&self.ports, usize::from(slot))
    }
}

/// Which codepoints carry which signal, throughout the domain.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Marking {
    /// In labels.
    pub classes: Classes,
    /// In IP and TRILL.
    pub pcn: PcnTraffic,
}

/// One attached interface.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Port {
    /// Zero in an unused slot.
    pub ifindex: u32,
    /// Its own position.
    pub slot: Slot,
    /// One of the role constants.
    pub role: u8,
    /// One of the queue constants.
    pub queue: u8,
    /// Its own address.
    pub mac: Mac,
    /// Access: the VLAN of untagged frames. Trunk: the outer tag, or zero.
    pub vlan: u16,
    /// A TRILL frame without a flags word gets one to be marked in, and is not dropped.
    pub insert_flags_word: u8,
    /// The trunk is a branch of the distribution tree.
    pub on_tree: u8,
    /// Labelled frames that arrive here are switched.
    pub mpls_input: u8,
    /// Some prefix is pushed onto an LSP on this port.
    pub has_pushes: u8,
    /// PCN's meters run here.
    pub metered: u8,
    /// Zero relaxes the adjacency check.
    pub neighbor_count: u8,
    /// The device that holds a shaped queue.
    pub ifb: u32,
    /// The ifb under that device, or zero if it is not known.
    #[doc(hidden)]
    pub base: u32,
    #[doc(hidden)]
    pub padding: u32,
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
    /// Of its queue.
    pub aqm: Aqm,
    /// Of its light flows.
    pub protection: Protection,
    /// See `metered`.
    pub meters: Meters,
    /// The senders that a trunk accepts.
    pub neighbors: [Mac; MAX_NEIGHBORS],
    /// What is pushed onto each frame, where that is the port's role.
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
    /// The role of a port whose frames go to the kernel.
    pub const PLAIN: u8 = 0;
    /// The role of a TRILL port towards hosts.
    pub const ACCESS: u8 = 1;
    /// The role of a TRILL port towards other RBridges.
    pub const TRUNK: u8 = 2;
    /// The role of a port whose frames all enter a pseudowire.
    pub const PSEUDOWIRE: u8 = 3;

    /// The port only counts and forwards.
    pub const QUEUE_OFF: u8 = 0;
    /// A model of the link decides the marks.
    pub const QUEUE_VIRTUAL: u8 = 1;
    /// Packets wait in real queues.
    pub const QUEUE_SHAPED: u8 = 2;

    /// Whether an access port is in this VLAN.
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

/// A next hop.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Route {
    /// Zero while `neighbour` is unresolved.
    pub via: Mac,
    /// Unspecified unless the configuration names the next hop by IP address.
    pub neighbour: Address,
    /// The port that leads there.
    pub slot: Slot,
    /// The bits of `neighbour` that the nickname fills: all or none.
    #[doc(hidden)]
    pub nickname_mask: u16,
    /// Differs from node to node, or each would split the flows that reach it as the last did.
    #[doc(hidden)]
    pub seed: u32,
}

impl Route {
    /// In place of a slot: the kernel's route to `neighbour` picks the port.
    #[doc(hidden)]
    pub const BY_KERNEL: Slot = NO_SLOT - 1;
}

/// The ports that get a copy of a flooded frame.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PortList {
    /// How many of `slots` are in use.
    pub len: u64,
    /// In no particular order.
    pub slots: [Slot; MAX_FLOOD_PORTS],
}

/// The RBridge's settings and routes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Trill {
    /// Its own.
    pub nickname: u16,
    /// The tree that this node's multi-destination frames name.
    pub root: u16,
    /// A leaf without a configured tree accepts whichever its neighbour uses.
    pub any_root: u8,
    /// Of frames that enter the campus here.
    pub hop_count: u8,
    /// Those frames get a flags word.
    pub ecn_ingress: u8,
    /// Otherwise the node is the non-ECN egress of RFC 9600 section 3.3.1.
    pub ecn_egress: u8,
    /// How long a learned address lasts.
    pub ageing_ns: u64,
    /// Leads to each nickname that has no entry in `routes`, if the node has locators.
    #[doc(hidden)]
    pub locators: Route,
    /// Nonzero where `tree` is every trunk, so that several copies of a flood are no fault.
    #[doc(hidden)]
    pub floods_everywhere: u64,
    /// Every access port.
    pub access: PortList,
    /// The trunks on the distribution tree.
    pub tree: PortList,
    /// Nickname to position in `routes`.
    pub route_index: Index<{ 4 * MAX_ROUTES }>,
    /// See `route_index`.
    pub routes: [Route; MAX_ROUTES],
}

impl Trill {
    /// The next hop towards an RBridge.
    #[inline(always)]
    pub fn route(&self, nickname: u16) -> Option<&Route> {
        match self.route_index.get(u32::from(nickname)) {
            Some(position) => at(&self.routes, position),
            None => self.has_locators().then_some(&self.locators),
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn has_locators(&self) -> bool {
        self.locators.nickname_mask != 0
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
    /// A pseudowire has a control word under its labels.
    pub control_word: u8,
    /// The traffic class that a push names, or [`Classes::NONE`].
    pub class: u8,
    /// How many of `labels` are in use.
    pub label_count: u8,
    /// Which of `labels` is the entropy label; zero if none is.
    pub entropy_at: u8,
    /// A pseudowire's class follows the IP packet in its frame.
    pub inner_ecn: u8,
    /// Zero.
    pub padding: [u8; 1],
    /// The slot is [`NO_SLOT`] where the packet stays on this node.
    pub next: Route,
    /// Top first.
    pub labels: [u32; MAX_PUSHED_LABELS],
}

impl Lsp {
    /// Puts `labels` on an unlabelled packet.
    pub const PUSH: u8 = 0;
    /// Replaces the top label with `labels`.
    pub const SWAP: u8 = 1;
    /// Removes the top label, and exposes another.
    pub const POP_LABEL: u8 = 2;
    /// Removes the last label, and exposes IP.
    pub const POP_IP: u8 = 3;
    /// Removes the last label, and exposes a pseudowire's frame.
    pub const POP_ETHERNET: u8 = 4;
}

/// The label switch's settings.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Mpls {
    /// We switch labels ourselves.
    pub switching: u8,
    /// We carry marks across the kernel's label switching.
    pub companion: u8,
    /// The uniform model of RFC 3443, and not the pipe model.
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
    /// See [`Self::RESERVED_POP_IP`].
    pub const RESERVED_POP_LABEL: usize = MAX_LABELS + 1;
}

/// The key of the longest-prefix map of pushes. Everything before `address` must match whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct PushKey {
    /// See [`Tables::generation`].
    pub generation: u32,
    /// The port that the packet is routed out of.
    pub slot: Slot,
    /// Zero or one.
    pub is_ipv6: u16,
    /// The destination. An IPv4 address fills the start.
    pub address: [u8; 16],
}

impl PushKey {
    /// The length of the fields before `address`.
    pub const EXACT_BITS: u32 = 64;
}

//! Changing the packet's VLAN tags and its length.

use ecnctl_common::frame::{Bytes, ETHERNET_LEN, VID_MASK, ethertype};

use super::context::{Edited, Skb, edited};

/// All zero where there is none. An `Option` would leave its value undefined, which the compiler may
/// still read, and the verifier then refuses.
#[derive(Clone, Copy)]
pub struct Tag {
    pub kind: u16,
    pub tci: u16,
}

impl Tag {
    pub const fn is_present(self) -> bool {
        self.kind != 0
    }

    pub const fn vid(self) -> u16 {
        self.tci & VID_MASK
    }
}

impl Skb {
    /// Moves the whole packet into one piece of memory.
    #[inline(always)]
    pub fn linearize(self) -> Edited {
        edited(helper!(bpf_skb_pull_data(self.raw(), self.len())))
    }

    /// The outermost VLAN tag, from the metadata or else the frame.
    #[inline(always)]
    pub fn tag(self) -> Tag {
        if self.vlan_present() != 0 {
            return Tag {
                kind: u16::from_be(self.vlan_proto() as u16),
                tci: self.vlan_tci() as u16,
            };
        }
        let kind = u16::from_be(self.protocol() as u16);
        if !ethertype::is_tag(kind) {
            return Tag { kind: 0, tci: 0 };
        }
        Tag {
            kind,
            tci: self.u16_at(ETHERNET_LEN).unwrap_or(0),
        }
    }

    #[inline(always)]
    pub fn push_tag(self, tci: u16) -> Edited {
        self.push_tag_of(ethertype::C_TAG, tci)
    }

    #[inline(always)]
    pub fn push_tag_of(self, kind: u16, tci: u16) -> Edited {
        edited(helper!(bpf_skb_vlan_push(self.raw(), kind.to_be(), tci)))
    }

    /// Removes the outermost tag. The next one moves into the metadata.
    #[inline(always)]
    pub fn pop_tag(self) -> Edited {
        edited(helper!(bpf_skb_vlan_pop(self.raw())))
    }

    /// Adds zeroes in front of the frame. The kernel counts them as link header.
    #[inline(always)]
    pub fn grow_head(self, bytes: usize) -> Edited {
        edited(helper!(bpf_skb_change_head(self.raw(), bytes as u32, 0)))
    }

    /// Removes bytes after the link header, if the kernel takes the packet for IP.
    #[inline(always)]
    pub fn shrink_after_link(self, bytes: usize) -> Edited {
        use aya_ebpf::bindings::{BPF_F_ADJ_ROOM_FIXED_GSO, bpf_adj_room_mode::BPF_ADJ_ROOM_MAC};
        let flags = BPF_F_ADJ_ROOM_FIXED_GSO.into();
        edited(helper!(bpf_skb_adjust_room(
            self.raw(),
            -(bytes as i32),
            BPF_ADJ_ROOM_MAC,
            flags
        )))
    }

    /// Has a TCP packet cut into shorter segments. The kernel does that to make up for added headers.
    #[inline(always)]
    pub fn shorten_segments(self, bytes: u32) -> Edited {
        use aya_ebpf::bindings::bpf_adj_room_mode::BPF_ADJ_ROOM_MAC;
        edited(helper!(bpf_skb_adjust_room(
            self.raw(),
            bytes as i32,
            BPF_ADJ_ROOM_MAC,
            0
        )))?;
        self.shrink_after_link(bytes as usize)
    }

    #[inline(always)]
    pub fn resize(self, len: u32) -> Edited {
        edited(helper!(bpf_skb_change_tail(self.raw(), len, 0)))
    }
}

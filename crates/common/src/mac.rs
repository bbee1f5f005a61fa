//! MAC addresses.

use bytemuck::{Pod, Zeroable};

/// An address in one word, first byte lowest. As an array, BPF would move it a byte at a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Mac(pub u64);

impl Mac {
    /// From the octets as they are on the wire.
    #[inline(always)]
    pub const fn new([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// Multicast or broadcast.
    #[inline(always)]
    pub const fn is_group(self) -> bool {
        self.0 & 1 != 0
    }

    /// Frames to these never leave their link: layer 2 control, and TRILL's own (RFC 6325 section 1.4).
    #[inline(always)]
    pub const fn stays_on_link(self) -> bool {
        const BLOCK: Mac = Mac::new([0x01, 0x80, 0xc2, 0, 0, 0]);
        self.0 & 0xff_ffff_ffff == BLOCK.0
            && matches!(self.0 >> 40, 0x00..=0x0f | 0x21 | 0x40..=0x4f)
    }
}

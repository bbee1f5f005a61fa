//! MPLS: label stack entries, traffic classes, and the two schemes that put ECN into them.

pub mod classes;
pub mod one_bit;
pub mod rfc5129;

/// RFC 3032 section 2.1.
pub const IPV4_EXPLICIT_NULL: u32 = 0;
/// RFC 3032 section 2.1.
pub const IPV6_EXPLICIT_NULL: u32 = 2;
/// The next entry is an entropy label (RFC 6790).
pub const ENTROPY_LABEL_INDICATOR: u32 = 7;
/// Those below are reserved.
pub const FIRST_ORDINARY_LABEL: u32 = 16;
/// A label has 20 bits.
pub const MAX_LABEL: u32 = 0xf_ffff;

/// ```text
/// | label (20) | traffic class (3) | bottom | TTL (8) |
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Entry(pub u32);

impl Entry {
    const BOTTOM: u32 = 0x100;

    /// From its four fields.
    #[inline(always)]
    pub const fn new(label: u32, class: u8, bottom: bool, ttl: u8) -> Self {
        Self(label << 12 | (bottom as u32) << 8 | ttl as u32).with_class(class)
    }

    /// The top 20 bits.
    #[inline(always)]
    pub const fn label(self) -> u32 {
        self.0 >> 12
    }

    /// The traffic class.
    #[inline(always)]
    pub const fn class(self) -> u8 {
        (self.0 >> 9) as u8 & 7
    }

    /// The same entry in another traffic class.
    #[inline(always)]
    pub const fn with_class(self, class: u8) -> Self {
        Self(self.0 & !0xe00 | (class as u32 & 7) << 9)
    }

    /// The S bit: no entry follows.
    #[inline(always)]
    pub const fn is_bottom(self) -> bool {
        self.0 & Self::BOTTOM != 0
    }

    /// The time to live.
    #[inline(always)]
    pub const fn ttl(self) -> u8 {
        self.0 as u8
    }

    /// The same entry with another time to live.
    #[inline(always)]
    pub const fn with_ttl(self, ttl: u8) -> Self {
        Self(self.0 & !0xff | ttl as u32)
    }

    /// Of either family.
    #[inline(always)]
    pub const fn is_explicit_null(self) -> bool {
        matches!(self.label(), IPV4_EXPLICIT_NULL | IPV6_EXPLICIT_NULL)
    }
}

//! The TRILL header (RFC 7780 section 10) and its flags word (RFC 7179, RFC 9600 section 2).

use crate::ecn::Ecn;
use crate::mac::Mac;
use crate::reason::Reason;

/// The outer destination of multi-destination frames.
pub const ALL_RBRIDGES: Mac = Mac::new([0x01, 0x80, 0xc2, 0x00, 0x00, 0x40]);
/// As an inner destination, this marks a control message for the RBridge itself.
pub const ALL_EGRESS_RBRIDGES: Mac = Mac::new([0x01, 0x80, 0xc2, 0x00, 0x00, 0x42]);

/// Header, flags word, inner addresses, inner tag and ethertype: what a trunk's MTU must hold
/// beyond an access port's.
pub const OVERHEAD: u32 = 6 + 4 + 12 + 4 + 2;

/// The others are reserved (RFC 6325 section 3.7).
#[inline(always)]
pub const fn is_usable_nickname(nickname: u16) -> bool {
    matches!(nickname, 0x0001..=0xffbf)
}

/// ```text
/// | V V | A | C | M | RESV (4) | F | hop count (6) |
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct FirstWord(pub u16);

impl FirstWord {
    const VERSION: u16 = 0xc000;
    const COLOR: u16 = 0x1000;
    const MULTI_DESTINATION: u16 = 0x0800;
    const RESERVED: u16 = 0x0780;
    const FLAGS: u16 = 0x0040;
    const HOP_COUNT: u16 = 0x003f;

    /// Of version 0, without a flags word.
    #[inline(always)]
    pub const fn new(multi_destination: bool, hop_count: u8) -> Self {
        let bit = if multi_destination {
            Self::MULTI_DESTINATION
        } else {
            0
        };
        Self(bit | hop_count as u16 & Self::HOP_COUNT)
    }

    /// Whether the rest of the header has the layout that we know.
    #[inline(always)]
    pub const fn check(self) -> Result<(), Reason> {
        if self.0 & Self::VERSION != 0 {
            Err(Reason::TrillVersion)
        } else if self.0 & Self::RESERVED != 0 {
            Err(Reason::TrillReservedBits)
        } else {
            Ok(())
        }
    }

    /// The M bit.
    #[inline(always)]
    pub const fn is_multi_destination(self) -> bool {
        self.0 & Self::MULTI_DESTINATION != 0
    }

    /// Of a unicast frame that its egress floods, because the destination has left. RFC 7780 section
    /// 10 leaves the meaning of the C bit to the implementation.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn for_search(self, hop_count: u8) -> Self {
        Self(Self::new(true, hop_count).0 | Self::COLOR | self.0 & Self::FLAGS)
    }

    #[doc(hidden)]
    #[inline(always)]
    pub const fn is_search(self) -> bool {
        self.is_multi_destination() && self.0 & Self::COLOR != 0
    }

    /// The F bit: a flags word follows the nicknames.
    #[inline(always)]
    pub const fn has_flags(self) -> bool {
        self.0 & Self::FLAGS != 0
    }

    /// The same word with the F bit set.
    #[inline(always)]
    pub const fn with_flags(self) -> Self {
        Self(self.0 | Self::FLAGS)
    }

    /// How many more hops the frame may take.
    #[inline(always)]
    pub const fn hop_count(self) -> u8 {
        (self.0 & Self::HOP_COUNT) as u8
    }

    /// The receive checks have refused a hop count of zero.
    #[inline(always)]
    pub const fn after_hop(self) -> Self {
        Self(self.0.wrapping_sub(1))
    }
}

/// ```text
/// bit 0      1      3-7          12-13      21-25           26
/// | CRHbH | CRItE | critical  | TRILL-ECN | critical       | CCE |
/// |       |       | hop-by-hop|           | ingress-egress |     |
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Flags(pub u32);

impl Flags {
    const CRHBH: u32 = 0x8000_0000;
    const CRITE: u32 = 0x4000_0000;
    const CRITICAL_HOP_BY_HOP: u32 = 0x1f00_0000;
    const UNASSIGNED_INGRESS_TO_EGRESS: u32 = 0x0000_07c0;
    const CCE: u32 = 0x0000_0020;
    const ECN_SHIFT: u32 = 18;

    /// The TRILL-ECN field. `Ce` stands for NCCE.
    #[inline(always)]
    pub const fn ecn(self) -> Ecn {
        Ecn::from_bits((self.0 >> Self::ECN_SHIFT) as u8)
    }

    /// The same word with another TRILL-ECN field.
    #[inline(always)]
    pub const fn with_ecn(self, ecn: Ecn) -> Self {
        Self(self.0 & !(3 << Self::ECN_SHIFT) | (ecn as u32) << Self::ECN_SHIFT)
    }

    /// The bit for critical congestion experienced.
    #[inline(always)]
    pub const fn cce(self) -> bool {
        self.0 & Self::CCE != 0
    }

    /// An egress without ECN reads only the summary bit, so CRItE goes with CCE.
    #[inline(always)]
    pub const fn with_cce(self) -> Self {
        Self(self.0 | Self::CCE | Self::CRITE)
    }

    /// We implement no critical hop-by-hop feature.
    #[inline(always)]
    pub const fn has_critical_hop_by_hop(self) -> bool {
        self.0 & (Self::CRHBH | Self::CRITICAL_HOP_BY_HOP) != 0
    }

    /// CCE is the only critical ingress-to-egress feature that we implement.
    #[inline(always)]
    pub const fn has_unknown_ingress_to_egress(self) -> bool {
        self.0 & Self::UNASSIGNED_INGRESS_TO_EGRESS != 0
            || self.0 & (Self::CRITE | Self::CCE) == Self::CRITE
    }

    /// Whoever marked this frame forgot the summary bit.
    #[inline(always)]
    pub const fn has_cce_without_summary(self) -> bool {
        self.0 & (Self::CRITE | Self::CCE) == Self::CCE
    }
}

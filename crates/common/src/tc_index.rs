//! What the ingress hook tells the egress hook about a packet. It travels in `skb->tc_index`,
//! which survives routing, bridging and the kernel's label switching.
//!
//! ```text
//! | 0 | unused (1) | deepest (1) | length check (6) | depth (4) | class (3) |
//! | 1 | a rule's queue threshold (8)                | 0 (4)     | flags (3) |
//! ```
//!
//! A depth of zero means that no label stack is being carried, and the class bits hold flags.
//! A stack of 16 has a depth of 15 and the bit `deepest`.
//! The top bit says that the rules have classified the packet, which they never do to such a stack.

/// The value of `skb->tc_index`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcIndex(pub u16);

impl TcIndex {
    /// A copy of a data packet, which the hook that gets it turns into a CNP.
    pub const CNP_COPY: Self = Self(Self::CLASSIFIED | 4);
    /// The node's own copy of a frame that the data plane forwards.
    pub const FOR_HOST: Self = Self(Self::CLASSIFIED | 5);
    /// A frame that has only served to make the kernel ask for a neighbour.
    pub const SOLICITATION: Self = Self(Self::CLASSIFIED | 6);
    const CLASSIFIED: u16 = 0x8000;
    const DEPTH_AND_CLASS: u16 = 0x007f;
    const OWN_LSP: u16 = 1;
    const OWN_NON_ECN_LSP: u16 = 3;
    /// A tunnel adds an even number of bytes, fewer than twice this prime.
    const LENGTH_MODULUS: u32 = 61;

    /// The frame arrived with this top class, stack depth and number of bytes under the stack.
    #[inline(always)]
    pub const fn of_stack(class: u8, depth: u8, payload_len: u32) -> Self {
        let check = (payload_len % Self::LENGTH_MODULUS) as u16;
        let deepest = depth as u16 >> 4 & 1;
        Self(deepest << 13 | check << 7 | ((depth as u16 - deepest) & 15) << 3 | class as u16 & 7)
    }

    /// The class and depth on arrival, unless the packet has since been put into a tunnel.
    #[inline(always)]
    pub const fn stack(self, payload_len: u32) -> Option<(u8, u8)> {
        let depth = (self.0 >> 3) as u8 & 15;
        if depth == 0 || (self.0 >> 7 & 63) as u32 != payload_len % Self::LENGTH_MODULUS {
            return None;
        }
        Some((self.0 as u8 & 7, depth + (self.0 >> 13 & 1) as u8))
    }

    /// Our own data plane has written the labels.
    #[inline(always)]
    pub const fn with_own_lsp(self, ecn_lsp: bool) -> Self {
        Self(
            self.classification()
                | if ecn_lsp {
                    Self::OWN_LSP
                } else {
                    Self::OWN_NON_ECN_LSP
                },
        )
    }

    /// Whether our own data plane has written the labels.
    #[inline(always)]
    pub const fn is_own_lsp(self) -> bool {
        matches!(
            self.0 & Self::DEPTH_AND_CLASS,
            Self::OWN_LSP | Self::OWN_NON_ECN_LSP
        )
    }

    /// An LSP is ECN-capable unless its entry says otherwise.
    #[inline(always)]
    pub const fn is_ecn_lsp(self) -> bool {
        self.0 & Self::DEPTH_AND_CLASS != Self::OWN_NON_ECN_LSP
    }

    /// `queue_threshold` is the number of the threshold that the egress is to apply, or zero.
    #[inline(always)]
    pub const fn classified(self, queue_threshold: u8) -> Self {
        let flags = if self.is_own_lsp() {
            self.0 & Self::DEPTH_AND_CLASS
        } else {
            0
        };
        Self(Self::CLASSIFIED | (queue_threshold as u16) << 7 | flags)
    }

    /// Whether the rules have seen the packet already.
    #[inline(always)]
    pub const fn is_classified(self) -> bool {
        self.0 & Self::CLASSIFIED != 0
    }

    /// What [`Self::classified`] was given, or zero.
    #[inline(always)]
    pub const fn queue_threshold(self) -> u8 {
        (self.classification() >> 7) as u8
    }

    #[inline(always)]
    const fn classification(self) -> u16 {
        if self.is_classified() {
            self.0 & !Self::DEPTH_AND_CLASS
        } else {
            0
        }
    }
}

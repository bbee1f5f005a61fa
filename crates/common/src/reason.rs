//! Why a frame was dropped.

named_enum! {
    /// Drops by a queue are counted with that queue instead.
    pub enum Reason {
        /// The frame ends inside a header.
        Truncated = "truncated",
        BadIpHeader = "bad-ip-header",
        /// A congestion mark reached the egress over a payload that cannot carry it.
        MarkedNotCapable = "marked-not-capable",
        /// With its new headers the frame exceeds the next link's MTU.
        TooBig = "too-big",
        /// The kernel refused to edit the frame, usually for lack of memory.
        EditFailed = "edit-failed",
        /// The outgoing interface no longer exists.
        DeviceGone = "device-gone",
        /// The destination is on the port that the frame came from, or no port carries its VLAN.
        NoPort = "no-port",
        VlanNotAllowed = "vlan-not-allowed",
        BadSourceAddress = "bad-source-address",
        TrillOuterDestination = "trill-outer-destination",
        TrillOuterVlan = "trill-outer-vlan",
        TrillVersion = "trill-version",
        TrillReservedBits = "trill-reserved-bits",
        TrillHopCount = "trill-hop-count",
        /// The M bit disagrees with the outer destination.
        TrillMultiDestinationBit = "trill-multi-destination-bit",
        TrillNoAdjacency = "trill-no-adjacency",
        TrillReservedNickname = "trill-reserved-nickname",
        TrillUnknownNickname = "trill-unknown-nickname",
        /// A multi-destination frame arrived off the tree, or came back to its ingress.
        TrillOffTree = "trill-off-tree",
        TrillInnerLabel = "trill-inner-label",
        TrillInnerDestination = "trill-inner-destination",
        /// Fine-grained labels are carried in transit, but map to no access port.
        TrillFineGrainedLabel = "trill-fine-grained-label",
        TrillCriticalHopByHop = "trill-critical-hop-by-hop",
        TrillCriticalIngressToEgress = "trill-critical-ingress-to-egress",
        /// RFC 9600 section 3.3.1: CCE reached an egress that does not support ECN.
        TrillNonEcnEgress = "trill-non-ecn-egress",
        MplsNoBottom = "mpls-no-bottom",
        MplsTooDeep = "mpls-too-deep",
        MplsTtl = "mpls-ttl",
        /// What follows the label is not what the configuration declares.
        MplsPayload = "mpls-payload",
        RuleDiscard = "rule-discard",
        RuleRateLimit = "rule-rate-limit",
        RuleThreshold = "rule-threshold",
        /// The neighbour that `via` names by IP address has not answered.
        NextHopUnresolved = "next-hop-unresolved",
        /// The outgoing interface is down, or has no carrier.
        NoCarrier = "no-carrier",
        /// The kernel has no route to a `via` that names no `dev`.
        NoRoute = "no-route",
        /// The kernel's route leaves by an interface that cannot carry the frame.
        NoTrunk = "no-trunk",
        /// The kernel looks up no route while IP forwarding is off.
        ForwardingOff = "forwarding-off",
        /// Another copy of this flooded frame has come first, where there should be only one.
        Loop = "loop",
        /// The frame controls one link, and must not reach another.
        LinkControl = "link-control",
    }
}

/// A [`Reason`] or none, as plain data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Fault(u8);

impl Fault {
    /// Nothing is wrong.
    pub const NONE: Self = Self(0);

    /// This is wrong.
    #[inline(always)]
    pub const fn of(reason: Reason) -> Self {
        Self(reason as u8 + 1)
    }

    /// Codes beyond the last reason read as the last.
    #[inline(always)]
    pub const fn from_code(code: u8) -> Self {
        Self(if code as usize > Reason::COUNT {
            Reason::COUNT as u8
        } else {
            code
        })
    }

    /// Zero for none, and otherwise one more than the reason's number.
    #[inline(always)]
    pub const fn code(self) -> u8 {
        self.0
    }

    /// Whether nothing is wrong.
    #[inline(always)]
    pub const fn is_none(self) -> bool {
        self.0 == 0
    }

    /// The reason, as an error.
    #[inline(always)]
    pub const fn check(self) -> Result<(), Reason> {
        match self.0 {
            0 => Ok(()),
            // SAFETY: the field is private, and both constructors keep it in range.
            code => Err(unsafe { core::mem::transmute::<u8, Reason>(code - 1) }),
        }
    }
}

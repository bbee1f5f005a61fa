//! The counters of one port on one CPU. Packets are counted as on the wire, so a GSO packet counts
//! once for each of its segments.

use bytemuck::{Pod, Zeroable};

use crate::ecn::Ecn;
use crate::frame::{Frame, Payload};
use crate::histogram::BUCKETS;
use crate::layout::Layout;
use crate::mpls::one_bit::{CongestionRow, EgressRow, IngressRow};
use crate::mpls::rfc5129::Exposed;
use crate::queue::{Queue, VirtualShare};
use crate::reason::Reason;
use crate::shared::Share;

/// All that is counted for one port.
#[derive(Clone, Copy, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Counters {
    /// Working state rather than counters. It is here to save a look-up.
    pub share: VirtualShare,
    /// By [`Queue`].
    #[layout(by = Queue)]
    pub queues: [QueueCounters; Queue::COUNT],
    /// At the egress hook.
    pub egress: HookCounters,
    /// At the ingress hook.
    pub ingress: HookCounters,
    /// RFC 9600 Table 3, at `4 * inner + outer`.
    pub trill_egress: [u64; 16],
    /// The same table at the end of SRv6 and GTP-U tunnels.
    pub tunnel_egress: [u64; 16],
    /// By [`MplsRow`].
    #[layout(by = MplsRow)]
    pub mpls: [u64; MplsRow::COUNT],
    /// By [`Counter`].
    #[layout(by = Counter)]
    pub named: [u64; Counter::COUNT],
}

impl Counters {
    /// Adds another CPU's counters.
    pub fn merge(&mut self, other: &Self) {
        let longest = [0, 1].map(|queue| {
            self.queues[queue]
                .delay_max_ns
                .max(other.queues[queue].delay_max_ns)
        });
        let sums = bytemuck::cast_slice_mut::<Self, u64>(core::slice::from_mut(self));
        let terms = bytemuck::cast_slice::<Self, u64>(core::slice::from_ref(other));
        for (sum, term) in sums.iter_mut().zip(terms) {
            *sum = sum.wrapping_add(*term);
        }
        for (queue, longest) in self.queues.iter_mut().zip(longest) {
            queue.delay_max_ns = longest;
        }
        self.share = VirtualShare::zeroed();
    }
}

/// `arrived = passed + forwarded + queued + all drops`.
#[derive(Clone, Copy, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct HookCounters {
    /// All that met the hook.
    pub arrived: u64,
    /// Left to the kernel.
    pub passed: u64,
    /// Sent on by our own data plane.
    pub forwarded: u64,
    /// Handed to this port's queue, which counts what becomes of them.
    pub queued: u64,
    /// By [`Codepoint`]: as received at ingress, and as sent, after marking, at egress.
    #[layout(by = Codepoint)]
    pub codepoints: [u64; Codepoint::COUNT],
    /// By [`Reason`].
    #[layout(by = Reason)]
    pub drops: [u64; Reason::COUNT],
}

/// RFC 9332 section 2.5.2.2. A shaped queue's overflow drops are counted by its qdisc.
#[derive(Clone, Copy, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct QueueCounters {
    /// Packets that were classified into this queue.
    pub arrived: u64,
    /// Packets that have left it, marked or not.
    pub forwarded: u64,
    /// The bytes of those packets.
    pub forwarded_bytes: u64,
    /// The sum of their delays.
    pub delay_sum_ns: u64,
    /// The longest of their delays.
    pub delay_max_ns: u64,
    /// With the Classic likelihood: CCE in TRILL.
    pub marked_critical: u64,
    /// The L4S marks beyond those: NCCE in TRILL.
    pub marked_non_critical: u64,
    /// Dropped by the AQM, since they could carry no mark.
    pub dropped_non_ecn: u64,
    /// Dropped by the AQM, though they could carry one.
    pub dropped_ecn: u64,
    /// Packets of light flows and link control that were kept from the AQM of a busy queue.
    pub spared: u64,
    /// Packets that asked for L4S and were sent to this queue instead.
    pub demoted: u64,
    /// By [`bucket`](crate::histogram::bucket).
    pub delay_buckets: [u64; BUCKETS],
}

named_enum! {
    /// Things worth counting that are neither a codepoint, a table's cell nor a drop.
    pub enum Counter {
        TrillEncapsulated = "trill-encapsulated",
        TrillTransit = "trill-transit",
        TrillDecapsulated = "trill-decapsulated",
        TrillSwitchedLocally = "trill-switched-locally",
        /// Copies of multi-destination frames.
        TrillCopies = "trill-copies",
        TrillCopiesLost = "trill-copies-lost",
        TrillFlagsWordInserted = "trill-flags-word-inserted",
        TrillCceWithoutCrite = "trill-cce-without-crite",
        MplsPushed = "mpls-pushed",
        MplsSwapped = "mpls-swapped",
        MplsPopped = "mpls-popped",
        KernelPush = "kernel-push",
        KernelSwap = "kernel-swap",
        KernelPop = "kernel-pop",
        PcnMetered = "pcn-metered",
        PcnThresholdMarked = "pcn-threshold-marked",
        PcnExcessMarked = "pcn-excess-marked",
        /// Sent past a shaped queue that was missing, or whose frames are shorter.
        QueueBypassed = "queue-bypassed",
        /// Lost with a shaped queue whose device was set down or deleted.
        QueueLost = "queue-lost",
        Logged = "logged",
        /// Held back by the rate limit, or because the log was full.
        LogSuppressed = "log-suppressed",
        /// ICMP errors for packets that did not fit under their labels.
        MplsTooBigAnswered = "mpls-too-big-answered",
        /// ICMP errors for labels whose TTL ran out.
        MplsTimeExceededAnswered = "mpls-time-exceeded-answered",
        /// IPv4 packets that were cut up to fit under their labels.
        MplsFragmented = "mpls-fragmented",
        /// Left alone on their way to a tunnel's endpoint, like the next.
        TunnelFragments = "tunnel-fragments",
        /// Cut short, or with headers that contradict each other.
        TunnelMalformed = "tunnel-malformed",
        /// Merged by GRO, on a kernel that is not known to bear an edit of each.
        TunnelMerged = "tunnel-merged",
        /// CE over Not-ECT among merged packets, made so that the endpoint drops that one alone.
        TunnelVoided = "tunnel-voided",
        /// Later copies of a frame that a fabric floods by every path.
        TrillDuplicates = "trill-duplicates",
    }
}

#[doc(hidden)]
pub use crate::compat::renamed::Note;

/// The outermost header's congestion state, as an index into [`HookCounters::codepoints`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codepoint(pub usize);

impl Codepoint {
    /// A TRILL frame that has no place for ECN.
    pub const TRILL_NO_FLAGS_WORD: Self = Self(12);
    /// Neither IP, TRILL nor MPLS.
    pub const OTHER: Self = Self(21);
    /// IP, TRILL or MPLS by its ethertype, but not by its header.
    pub const MALFORMED: Self = Self(22);
    /// How many indexes there are.
    pub const COUNT: usize = 23;

    /// Plain IP.
    pub const fn ip(ecn: Ecn) -> Self {
        Self(ecn as usize)
    }

    /// `Ecn::Ce` stands for NCCE.
    pub const fn trill(ecn: Ecn, cce: bool) -> Self {
        Self(4 + ecn as usize + 4 * cce as usize)
    }

    /// By the top label's traffic class.
    pub const fn mpls(class: u8) -> Self {
        Self(13 + class as usize)
    }

    /// Where a frame is counted.
    #[inline(always)]
    pub const fn of(frame: &Frame) -> Self {
        if frame.is_trill() {
            return if !frame.trill_fault.is_none() {
                Self::MALFORMED
            } else if frame.first_word.has_flags() {
                Self::trill(frame.flags.ecn(), frame.flags.cce())
            } else {
                Self::TRILL_NO_FLAGS_WORD
            };
        }
        match frame.payload {
            Payload::Ipv4 | Payload::Ipv6 => Self::ip(frame.ip_ecn()),
            Payload::Mpls => Self::mpls(frame.top.class()),
            Payload::Other if frame.payload_fault.is_none() => Self::OTHER,
            Payload::Other => Self::MALFORMED,
        }
    }
}

/// A row or cell of the MPLS schemes' tables, as an index into [`Counters::mpls`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MplsRow(pub usize);

impl MplsRow {
    /// How many indexes there are.
    pub const COUNT: usize = 50;
    /// The part of [`EgressRow::Clear`] that was marked before it met the label.
    pub const ONE_BIT_CLEAR_OVER_CE: Self = Self(49);
    /// Counts nothing.
    pub const NONE: Self = Self(Self::COUNT);

    /// RFC 5129 section 4.1.
    pub const fn push(payload: Ecn) -> Self {
        Self(payload as usize)
    }

    /// RFC 5129 sections 4.5 and 4.6.
    pub const fn pop(outer_is_cm: bool, exposed: Exposed) -> Self {
        Self(4 + 8 * outer_is_cm as usize + exposed as usize)
    }

    /// Table 1 of the one-bit draft.
    pub const fn one_bit_ingress(row: IngressRow) -> Self {
        Self(20 + row as usize)
    }

    /// Its Table 2.
    pub const fn one_bit_egress(row: EgressRow) -> Self {
        Self(24 + row as usize)
    }

    /// Its Table 3.
    pub const fn one_bit_congestion(row: CongestionRow) -> Self {
        Self(29 + row as usize)
    }

    /// RFC 5129 Appendix A, with both states in the encoding of RFC 6660.
    pub const fn pcn_pop(outer: Ecn, inner: Ecn) -> Self {
        Self(33 + 4 * outer as usize + inner as usize)
    }
}

//! What a packet carries through a shaped queue, in the words of `skb->cb`.
//!
//! Packets wait across an upgrade, so this layout is fixed.
//!
//! ```text
//! | magic (16) | codepoint (5) | flags (9)     | stage (2) |
//! | index of the interface                                 |
//! | time of enqueue, in units of 256 ns                    |
//! | position in its queue, in bytes                        |
//! | weight (16)                | segments (16)             |
//! ```

use crate::counters::Codepoint;
use crate::queue::Queue;

/// The words of `skb->cb`.
pub mod word {
    /// The [`Ticket`](super::Ticket).
    pub const TICKET: usize = 0;
    /// The interface that the packet returns to.
    pub const IFINDEX: usize = 1;
    /// See [`stamp`](super::stamp).
    pub const STAMP: usize = 2;
    /// In the stamp's place, once a download has left its queue: `skb->priority`.
    #[doc(hidden)]
    pub const PRIORITY: usize = STAMP;
    /// See [`ShapedQueue::join`](crate::queue::ShapedQueue::join).
    pub const POSITION: usize = 3;
    /// How many segments a GSO packet has, and above that its weight.
    pub const SEGMENTS: usize = 4;
}

/// Where the weight is, in [`word::SEGMENTS`].
#[doc(hidden)]
pub const WEIGHT_SHIFT: u32 = 16;
const STAMP_SHIFT: u32 = 8;
/// The unit of a [`stamp`].
pub(crate) const STAMP_NS: u64 = 1 << STAMP_SHIFT;

/// A time in one word. It wraps after 18 minutes.
#[inline(always)]
pub const fn stamp(now_ns: u64) -> u32 {
    (now_ns >> STAMP_SHIFT) as u32
}

/// The time since a [`stamp`].
#[inline(always)]
pub const fn age_ns(then: u32, now_ns: u64) -> u64 {
    (stamp(now_ns).wrapping_sub(then) as u64) << STAMP_SHIFT
}

/// How far a packet has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// A copy that only finds out whether the queue works.
    Probe,
    /// On its way to the queue.
    Diverted,
    /// In the queue, and stamped.
    Queued,
    /// On its way back to the interface.
    Returning,
}

/// The first word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(pub u32);

impl Ticket {
    const MAGIC: u32 = 0xec9a_0000;
    const MAGIC_AND_STAGE: u32 = 0xffff_0003;
    /// The ingress hook has yet to deal with it.
    pub const BEFORE_HOOK: u32 = 1 << 2;
    /// It arrived on the interface.
    pub const DOWNLOAD: u32 = 1 << 3;
    /// It counts in the L4S queue.
    pub const L4S: u32 = 1 << 4;
    /// It gets no signal.
    pub const UNMARKED: u32 = 1 << 5;
    /// It waits in neither queue, but goes ahead of both.
    pub const AHEAD: u32 = 1 << 6;
    /// Each of its frames has yet to take its chance of a drop.
    pub const DROP_IS_DUE: u32 = 1 << 7;
    // Bit 8 is taken by an earlier release, whose packets may still wait.
    /// The L4S queue was in use when it was diverted.
    pub const BESIDE_L4S: u32 = 1 << 9;
    /// In that flag's place, once it is queued: it waits in the lane of local UDP sockets.
    #[doc(hidden)]
    pub const WITH_SOCKETS: u32 = 1 << 9;
    /// It carries a weight. Otherwise that is one, unless it is `UNMARKED`.
    #[doc(hidden)]
    pub const WEIGHTED: u32 = 1 << 10;
    const CODEPOINT_SHIFT: u32 = 11;

    /// With these flags.
    #[inline(always)]
    pub const fn new(stage: Stage, flags: u32) -> Self {
        Self(Self::MAGIC | flags | stage as u32)
    }

    /// False too where the word is not a ticket at all.
    #[inline(always)]
    pub const fn is_at(self, stage: Stage) -> bool {
        self.0 & Self::MAGIC_AND_STAGE == Self::MAGIC | stage as u32
    }

    /// Whether any of these flags is set.
    #[inline(always)]
    pub const fn has(self, flags: u32) -> bool {
        self.0 & flags != 0
    }

    /// With the same way back, at another stage and with other flags.
    #[inline(always)]
    pub const fn at(self, stage: Stage, flags: u32) -> Self {
        Self::new(stage, self.0 & (Self::DOWNLOAD | Self::BEFORE_HOOK) | flags)
    }

    /// So that a packet that gets no mark need not be parsed again.
    #[inline(always)]
    pub const fn with_codepoint(self, codepoint: Codepoint) -> Self {
        Self(self.0 | (codepoint.0 as u32) << Self::CODEPOINT_SHIFT)
    }

    /// See [`Ticket::with_codepoint`].
    #[inline(always)]
    pub const fn codepoint(self) -> Codepoint {
        Codepoint((self.0 as u16 >> Self::CODEPOINT_SHIFT) as usize)
    }

    /// Where it is counted.
    #[inline(always)]
    pub const fn queue(self) -> Queue {
        if self.has(Self::L4S) {
            Queue::L4s
        } else {
            Queue::Classic
        }
    }
}

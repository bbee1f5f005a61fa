//! The state of a port's two queues. Times are on the monotonic clock.

// For the fields that only a release's promise keeps.
#![allow(deprecated)]

use bytemuck::{Pod, Zeroable};

use crate::aqm::{Aqm, Probability};
use crate::discipline::sharing::{Sharing, Sums};
use crate::discipline::tuning::{self, STILL_NS};
use crate::layout::Layout;
use crate::protection::ProtectionState;
use crate::shared::Share;

pub use crate::compat::queue::Held;
pub use crate::dual_queue::Queue;

/// Overload ends only when it has been absent this long (RFC 9332 section 2.5.2.3).
pub const OVERLOAD_HYSTERESIS_NS: u64 = tuning::OVERLOAD_HYSTERESIS_NS;

/// Shared by all CPUs.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct QueueState {
    /// p' as of `updated_ns`. It is not updated while nothing is sent.
    pub probability: Probability,
    /// When the controller last ran.
    pub updated_ns: u64,
    /// The delay that the last update saw.
    pub previous_delay_ns: u64,
    /// When each of two models runs empty. The first, in a virtual queue, takes all traffic. The
    /// second takes L4S alone, or under RED and a step what cannot be marked.
    pub busy_until_ns: [u64; 2],
    /// Since when the first model has been busy.
    pub busy_since_ns: u64,
    /// The same for the second.
    pub second_busy_since_ns: u64,
    /// Under RED or a step: rises while the delay is twice the top of the ramp, and falls faster otherwise.
    pub standing_ns: u64,
    /// What arrives, dropped or not: without a local socket, and with one.
    pub floods: [Flood; 2],
    /// Shaped queue, by [`Queue`].
    pub shaped: [ShapedQueue; 2],
    /// Its lane for local UDP sockets.
    pub sockets: ShapedQueue,
    /// Until then those sockets are known not to hold their senders back.
    pub sockets_trusted_ns: u64,
    /// When a packet last reached the shaped queue's classifier.
    pub reached_ns: u64,
    /// The kernel's tick count when the way through the shaped queue was last found whole.
    #[doc(hidden)]
    pub probed_jiffies: u64,
    /// Packets sent towards the shaped queue.
    pub diverted: u64,
    /// Those of them that have reached it, or been counted as lost.
    pub reached: u64,
    /// Its episodes of overload.
    pub overload: Overload,
    /// When PCN's threshold bucket will be full again.
    pub threshold_full_ns: u64,
    /// The same for its excess bucket.
    pub excess_full_ns: u64,
    #[doc(hidden)]
    pub sharing: Sharing,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub top_score: u64,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub held: Held,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub protection: ProtectionState,
}

/// A model of a link an eighth faster than the real one, as the time when it runs empty. Senders
/// that wait for acknowledgements, or for their socket, cannot keep it busy.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Flood {
    empty_ns: u64,
    /// The same for a link twice as fast, which takes what sockets send.
    doubled_empty_ns: u64,
}

impl Flood {
    /// How many times `flood_ns` blocking sockets can have on their way.
    const IN_SOCKETS: u64 = 4;
    /// The backlog stops just beyond that, so that a flood is forgotten soon after it ends.
    const AT_MOST: u64 = Self::IN_SOCKETS + 1;

    /// Adds what the real link would take this long to send.
    #[inline(always)]
    pub fn add(&mut self, aqm: &Aqm, now_ns: u64, cost_ns: u64) {
        let latest_ns = now_ns + Self::AT_MOST * aqm.flood_ns;
        self.empty_ns = (self.empty_ns.max(now_ns) + cost_ns - cost_ns / 9).min(latest_ns);
    }

    /// The same, but at most at twice the link's rate. While the real queue overflows, a sender
    /// that would block sends as fast as its CPU, and a moment of that is no flood.
    #[inline(always)]
    pub fn add_from_socket(&mut self, aqm: &Aqm, now_ns: u64, cost_ns: u64) {
        if self.doubled_empty_ns <= now_ns + aqm.flood_ns / 4 {
            self.doubled_empty_ns = self.doubled_empty_ns.max(now_ns) + cost_ns / 2;
            self.add(aqm, now_ns, cost_ns);
        }
    }

    /// Whether its backlog is that of a flood.
    #[inline(always)]
    pub const fn is_evident(self, aqm: &Aqm, now_ns: u64) -> bool {
        self.empty_ns > now_ns + aqm.flood_ns
    }

    /// The same for sockets that block, each of which can have about `flood_ns` on its way.
    #[inline(always)]
    pub const fn is_evident_with_sockets(self, aqm: &Aqm, now_ns: u64) -> bool {
        self.empty_ns > now_ns + Self::IN_SOCKETS * aqm.flood_ns
    }
}

/// One real queue, as the programs on either side of it see it.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct ShapedQueue {
    /// The position of its tail. Positions count bytes, and wrap.
    pub tail: u32,
    /// The position of its head.
    pub head: u32,
    /// The position at which the packet that left last had joined.
    pub last_position: u32,
    /// The moving mean length of the frames that leave, times `MEAN_OVER`.
    pub recent_bytes: u32,
    /// When a packet last joined.
    pub last_stamp_ns: u64,
    /// When a packet last left.
    pub last_dequeue_ns: u64,
    /// How long that one had waited.
    pub last_sojourn_ns: u64,
}

impl ShapedQueue {
    const MEAN_OVER: u32 = 16;

    #[inline(always)]
    fn is_still(&self, now_ns: u64) -> bool {
        now_ns.saturating_sub(self.last_dequeue_ns.max(self.last_stamp_ns)) > STILL_NS
    }

    /// The bytes that wait.
    #[inline(always)]
    pub fn backlog_bytes(&self, now_ns: u64) -> u64 {
        match self.tail.wrapping_sub(self.head) as i32 {
            bytes @ 1.. if !self.is_still(now_ns) => bytes as u64,
            _ => 0,
        }
    }

    /// The same for two queues, of which either may wait while the other is served.
    #[doc(hidden)]
    #[inline(always)]
    pub fn backlogs([classic, l4s]: &[Self; 2], now_ns: u64) -> [u64; 2] {
        let now_ns = match classic.is_still(now_ns) && l4s.is_still(now_ns) {
            true => now_ns,
            false => 0,
        };
        [classic.backlog_bytes(now_ns), l4s.backlog_bytes(now_ns)]
    }

    /// Of the frames that have just left.
    #[inline(always)]
    pub(crate) fn mean_bytes(&self) -> u64 {
        (self.recent_bytes / Self::MEAN_OVER).into()
    }

    /// In frames as long as those that have just left. Those that wait may still be GSO packets.
    #[inline(always)]
    pub fn backlog_packets(&self, now_ns: u64) -> u64 {
        (self.backlog_bytes(now_ns) * u64::from(Self::MEAN_OVER))
            .checked_div(self.recent_bytes.into())
            .unwrap_or(0)
    }

    /// Adds a packet behind `backlog` bytes, and returns its position.
    #[inline(always)]
    pub fn join(&mut self, now_ns: u64, bytes: u32, backlog: u64) -> u32 {
        let position = self.tail;
        if backlog == 0 {
            self.head = position;
        }
        (self.tail, self.last_stamp_ns) = (position.wrapping_add(bytes), now_ns);
        position
    }

    /// Takes off a frame. Its position puts the head right, whatever the qdisc has dropped.
    #[inline(always)]
    pub fn leave(&mut self, now_ns: u64, sojourn_ns: u64, position: u32, bytes: u32) {
        // The segments of a GSO packet share one position.
        let start = if position == self.last_position {
            self.head
        } else {
            position
        };
        (self.head, self.last_position) = (start.wrapping_add(bytes), position);
        (self.last_dequeue_ns, self.last_sojourn_ns) = (now_ns, sojourn_ns);
        self.recent_bytes = match self.recent_bytes {
            0 => bytes * Self::MEAN_OVER,
            recent => recent - recent / Self::MEAN_OVER + bytes,
        };
    }

    /// The head's delay, as far as the last dequeue tells.
    #[inline(always)]
    pub fn delay_ns(&self, now_ns: u64) -> u64 {
        if self.backlog_bytes(now_ns) == 0 {
            0
        } else {
            self.last_sojourn_ns
        }
    }
}

/// Episodes of overload (RFC 9332 section 2.5.2.3).
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Overload {
    /// How many have started.
    pub episodes: u64,
    /// Of the episodes whose end has been noted.
    pub ended_ns: u64,
    /// The latest episode. `since_ns` returns to zero when its end is noted.
    pub since_ns: u64,
    /// When overload was last seen.
    pub last_ns: u64,
}

impl Overload {
    /// Whether an episode is going on.
    pub const fn is_active(&self, now_ns: u64) -> bool {
        self.since_ns != 0 && now_ns.saturating_sub(self.last_ns) <= OVERLOAD_HYSTERESIS_NS
    }

    /// The length of all episodes, the present one included.
    pub const fn total_ns(&self) -> u64 {
        self.ended_ns
            + if self.since_ns == 0 {
                0
            } else {
                self.last_ns.saturating_sub(self.since_ns)
            }
    }

    /// Notes the end of an episode that is over, and returns how long it lasted.
    #[inline(always)]
    pub fn end(&mut self, now_ns: u64) -> Option<u64> {
        if self.since_ns == 0 || self.is_active(now_ns) {
            return None;
        }
        let duration = self.last_ns.saturating_sub(self.since_ns);
        self.ended_ns += duration;
        self.since_ns = 0;
        Some(duration)
    }

    /// Notes overload now. Returns whether an episode starts.
    #[inline(always)]
    pub fn extend(&mut self, now_ns: u64) -> bool {
        self.last_ns = now_ns;
        let starts = self.since_ns == 0;
        if starts {
            self.since_ns = now_ns;
            self.episodes += 1;
        }
        starts
    }
}

/// One CPU's view of a virtual queue. The CPU settles up with the shared model only once a
/// quantum, so that CPUs do not fight over a cache line for every packet.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct VirtualShare {
    /// When this CPU last updated the shared model.
    pub settled_ns: u64,
    /// The kernel's tick count then, if that is good enough to tell when to settle again. Otherwise zero.
    pub jiffies: u64,
    /// Link time used since then, for each of [`QueueState::busy_until_ns`].
    pub owed_ns: [u64; 2],
    /// The same for each of [`QueueState::floods`].
    pub offered_ns: [u64; 2],
    /// Link time that the packets dropped since then would have used.
    pub dropped_ns: u64,
    /// The model is busy enough for each packet to need a closer look.
    pub is_busy: u64,
    /// What the model said then, by [`Queue`].
    pub views: [VirtualView; 2],
    /// The base probability then.
    pub probability: Probability,
    /// The sums of the scores then.
    #[doc(hidden)]
    pub seen_sums: Sums,
    /// The same, with what this CPU has admitted since.
    #[doc(hidden)]
    pub sums: Sums,
    /// Zero.
    #[deprecated = "the queue no longer uses it"]
    pub score: u64,
}

impl VirtualShare {
    /// The most link time that a CPU uses between two updates.
    pub const QUANTUM_NS: u64 = tuning::QUANTUM_NS;
}

/// One queue of the model, as a CPU last saw it.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct VirtualView {
    /// The delay.
    pub delay_ns: u64,
    /// That delay's place in the histogram.
    pub bucket: u64,
    /// See [`Aqm::chance`](crate::aqm::Aqm::chance).
    pub chance: Probability,
}

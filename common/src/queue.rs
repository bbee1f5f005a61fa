//! The state of a port's two queues. Times are on the monotonic clock.

use bytemuck::{Pod, Zeroable};

use crate::aqm::Probability;
use crate::layout::Layout;

named_enum! {
    pub enum Queue {
        Classic = "classic",
        L4s = "l4s",
    }
}

/// Overload ends only when it has been absent this long (RFC 9332 section 2.5.2.3).
pub const OVERLOAD_HYSTERESIS_NS: u64 = 1_000_000_000;

/// Shared by all CPUs.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct QueueState {
    /// p' as of `updated_ns`. It is not updated while nothing is sent.
    pub probability: Probability,
    pub updated_ns: u64,
    /// The delay that the last update saw.
    pub previous_delay_ns: u64,
    /// Virtual queue: when the model runs empty, of all traffic and of L4S alone.
    pub busy_until_ns: [u64; 2],
    pub busy_since_ns: u64,
    /// Shaped queue, by [`Queue`].
    pub shaped: [ShapedQueue; 2],
    pub overload: Overload,
    /// When each of PCN's token buckets will be full again.
    pub threshold_full_ns: u64,
    pub excess_full_ns: u64,
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct ShapedQueue {
    pub enqueued_bytes: u64,
    pub last_stamp_ns: u64,
    pub last_enqueued_bytes: u64,
    pub dequeued_bytes: u64,
    pub last_dequeue_ns: u64,
    pub last_sojourn_ns: u64,
    /// The moving mean length of the frames that leave, times `MEAN_OVER`.
    pub recent_bytes: u64,
}

impl ShapedQueue {
    /// A queue that has been still for this long is empty, whatever the byte counts say.
    const STILL_NS: u64 = 250_000_000;
    const MEAN_OVER: u64 = 16;

    #[inline(always)]
    pub fn backlog_bytes(&self, now_ns: u64) -> u64 {
        if now_ns.saturating_sub(self.last_dequeue_ns.max(self.last_stamp_ns)) > Self::STILL_NS {
            return 0;
        }
        self.enqueued_bytes.saturating_sub(self.dequeued_bytes)
    }

    /// In frames as long as those that have just left. Those that wait may still be GSO packets.
    #[inline(always)]
    pub fn backlog_packets(&self, now_ns: u64) -> u64 {
        (self.backlog_bytes(now_ns) * Self::MEAN_OVER)
            .checked_div(self.recent_bytes)
            .unwrap_or(0)
    }

    #[inline(always)]
    pub fn note_enqueue(&mut self, now_ns: u64, bytes: u64) {
        let backlog = self.backlog_bytes(now_ns);
        self.last_stamp_ns = now_ns;
        self.last_enqueued_bytes = bytes;
        self.enqueued_bytes = self.dequeued_bytes + backlog + bytes;
    }

    #[inline(always)]
    pub fn note_dequeue(&mut self, now_ns: u64, stamp_ns: u64, bytes: u64) {
        self.last_dequeue_ns = now_ns;
        self.last_sojourn_ns = now_ns.saturating_sub(stamp_ns);
        self.dequeued_bytes += bytes;
        self.recent_bytes = match self.recent_bytes {
            0 => bytes * Self::MEAN_OVER,
            recent => recent - recent / Self::MEAN_OVER + bytes,
        };
        if stamp_ns >= self.last_stamp_ns {
            // Only the newest packet's other segments can be left. Any more was lost to overflow.
            let left = self.last_enqueued_bytes.saturating_sub(bytes);
            self.dequeued_bytes = self
                .dequeued_bytes
                .max(self.enqueued_bytes.saturating_sub(left));
        }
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

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct Overload {
    pub episodes: u64,
    /// Of the episodes whose end has been noted.
    pub ended_ns: u64,
    /// The latest episode. `since_ns` returns to zero when its end is noted.
    pub since_ns: u64,
    pub last_ns: u64,
}

impl Overload {
    pub const fn is_active(&self, now_ns: u64) -> bool {
        self.since_ns != 0 && now_ns.saturating_sub(self.last_ns) <= OVERLOAD_HYSTERESIS_NS
    }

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
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct VirtualShare {
    pub settled_ns: u64,
    /// The coarse clock then, if that is good enough to tell when to settle again. Otherwise zero.
    pub tick_ns: u64,
    /// Link time used since then, by all traffic and by L4S alone.
    pub owed_ns: [u64; 2],
    /// What the model said then, by [`Queue`].
    pub views: [VirtualView; 2],
    pub probability: Probability,
    /// For the packet being judged. A function has no room for another argument.
    pub draw: u64,
}

impl VirtualShare {
    pub const QUANTUM_NS: u64 = 16_000;
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct VirtualView {
    pub delay_ns: u64,
    pub bucket: u64,
    /// See [`Aqm::chance`](crate::aqm::Aqm::chance).
    pub chance: Probability,
}

//! The state of a port's two queues. Times are on the monotonic clock.

use bytemuck::{Pod, Zeroable};

use crate::aqm::{Aqm, Probability};
use crate::layout::Layout;
use crate::protection::ProtectionState;

named_enum! {
    /// The two queues of RFC 9332.
    pub enum Queue {
        /// For all that is not L4S.
        Classic = "classic",
        /// For low latency.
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
    /// The highest [`VirtualShare::score`] of late.
    pub top_score: u64,
    /// Under RED or a step: rises while the delay is twice the top of the ramp, and falls faster otherwise.
    pub standing_ns: u64,
    /// What arrives, dropped or not: without a local socket, and with one.
    pub floods: [Flood; 2],
    /// Shaped queue, by [`Queue`].
    pub shaped: [ShapedQueue; 2],
    /// What local UDP sockets have in a shaped Classic queue.
    pub held: Held,
    /// When a packet last reached the shaped queue's classifier.
    pub reached_ns: u64,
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
    /// What flow protection keeps besides the flows' records.
    pub protection: ProtectionState,
}

impl QueueState {
    const STANDING_NS: u64 = 200_000_000;

    /// Under RED or a step: whether marks have failed to bring the delay down.
    #[inline(always)]
    pub const fn is_standing(&self) -> bool {
        self.standing_ns >= Self::STANDING_NS
    }

    /// Notes that the delay was that high, or was not, for this long.
    #[inline(always)]
    pub fn note_standing(&mut self, is_above: bool, span_ns: u64) {
        self.standing_ns = if is_above {
            (self.standing_ns + span_ns).min(2 * Self::STANDING_NS)
        } else {
            self.standing_ns.saturating_sub(span_ns.saturating_mul(4))
        };
    }

    /// The bytes that wait in a shaped queue, by [`Queue`].
    #[inline(always)]
    pub fn backlogs(&self, now_ns: u64) -> [u64; 2] {
        let [classic, l4s] = &self.shaped;
        // Either may wait while the other is served.
        let now_ns = match classic.is_still(now_ns) && l4s.is_still(now_ns) {
            true => now_ns,
            false => 0,
        };
        [classic.backlog_bytes(now_ns), l4s.backlog_bytes(now_ns)]
    }
}

/// A model of a link an eighth faster than the real one, as the time when it runs empty. Senders
/// that wait for acknowledgements, or for their socket, cannot keep it busy.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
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

/// A local UDP sender blocks once its socket's buffer is in the queue. A drop would only free it to
/// send more, so it gets none, and its bytes are not held against the other flows.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct Held {
    /// Bytes, which wrap.
    pub joined: u32,
    /// The same, written by the other side of the queue.
    pub left: u32,
    /// Until then the sockets are known not to hold their senders back.
    pub refuted_until_ns: u64,
}

impl Held {
    /// More than three sockets with the usual buffer can queue.
    const MOST_BYTES: u64 = 448 << 10;

    /// Its part of a Classic queue of `backlog` bytes.
    #[inline(always)]
    pub fn bytes(&self, backlog: u64) -> u64 {
        (self.joined.wrapping_sub(self.left) as i32)
            .max(0)
            .unsigned_abs()
            .min(backlog as u32)
            .into()
    }

    /// Adds a local UDP packet, unless such senders flood. Returns whether it did.
    #[inline(always)]
    pub fn join(&mut self, now_ns: u64, bytes: u32, backlog: u64, is_overloaded: bool) -> bool {
        let held = self.bytes(backlog);
        let is_refuted = self.refuted_until_ns > now_ns;
        if held > Self::MOST_BYTES || (is_refuted && is_overloaded) {
            self.refuted_until_ns = now_ns + 2 * OVERLOAD_HYSTERESIS_NS;
        } else if !is_refuted {
            self.joined = self.left.wrapping_add(held as u32 + bytes);
            return true;
        }
        false
    }

    /// What a Classic delay would be without these bytes.
    #[inline(always)]
    pub fn discount(&self, now_ns: u64, delay_ns: u64, backlog: u64) -> u64 {
        match self.bytes(backlog) {
            held @ 1.. if self.refuted_until_ns <= now_ns => (delay_ns * (backlog - held))
                .checked_div(backlog)
                .unwrap_or(0),
            _ => delay_ns,
        }
    }
}

/// One real queue, as the programs on either side of it see it.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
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
    /// A queue that has been still for this long is empty, whatever the positions say.
    const STILL_NS: u64 = 250_000_000;
    const MEAN_OVER: u32 = 16;

    #[inline(always)]
    fn is_still(&self, now_ns: u64) -> bool {
        now_ns.saturating_sub(self.last_dequeue_ns.max(self.last_stamp_ns)) > Self::STILL_NS
    }

    /// The bytes that wait.
    #[inline(always)]
    pub fn backlog_bytes(&self, now_ns: u64) -> u64 {
        match self.tail.wrapping_sub(self.head) as i32 {
            bytes @ 1.. if !self.is_still(now_ns) => bytes as u64,
            _ => 0,
        }
    }

    /// In frames as long as those that have just left. Those that wait may still be GSO packets.
    #[inline(always)]
    pub fn backlog_packets(&self, now_ns: u64) -> u64 {
        (self.backlog_bytes(now_ns) * u64::from(Self::MEAN_OVER))
            .checked_div(self.recent_bytes.into())
            .unwrap_or(0)
    }

    /// Whether the packet that ends at this position is among the `backlog` bytes that wait.
    #[inline(always)]
    pub fn holds(&self, end: u32, backlog: u64) -> bool {
        u64::from(self.tail.wrapping_sub(end)) < backlog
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

    /// As [`ShapedQueue::join`].
    #[doc(hidden)]
    pub fn note_enqueue(&mut self, now_ns: u64, bytes: u64) {
        self.join(now_ns, bytes as u32, self.backlog_bytes(now_ns));
    }

    /// As [`ShapedQueue::leave`], for the frame at the head.
    #[doc(hidden)]
    pub fn note_dequeue(&mut self, now_ns: u64, stamp_ns: u64, bytes: u64) {
        self.leave(
            now_ns,
            now_ns.saturating_sub(stamp_ns),
            self.head,
            bytes as u32,
        );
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
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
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
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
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
    /// The score of the latest packet's flow, or twice that if it cannot be marked.
    pub score: u64,
    /// The model is busy enough for each packet to need a closer look.
    pub is_busy: u64,
    /// What the model said then, by [`Queue`].
    pub views: [VirtualView; 2],
    /// The base probability then.
    pub probability: Probability,
}

impl VirtualShare {
    /// The most link time that a CPU uses between two updates.
    pub const QUANTUM_NS: u64 = 16_000;
}

/// One queue of the model, as a CPU last saw it.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct VirtualView {
    /// The delay.
    pub delay_ns: u64,
    /// That delay's place in the histogram.
    pub bucket: u64,
    /// See [`Aqm::chance`](crate::aqm::Aqm::chance).
    pub chance: Probability,
}

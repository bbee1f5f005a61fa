//! Parts of the queue that the rule of [`discipline`](crate::discipline) has replaced.

use bytemuck::{Pod, Zeroable};

use crate::aqm::{Aqm, Probability, Signal};
use crate::discipline::tuning::STANDING_NS;
use crate::layout::Layout;
use crate::queue::{OVERLOAD_HYSTERESIS_NS, Queue, QueueState, ShapedQueue};
use crate::shared::Share;
use crate::ticket::Ticket;

impl Ticket {
    /// Its socket holds its sender back, in the AQM's place.
    #[deprecated]
    pub const HELD: u32 = 1 << 8;
}

impl Aqm {
    /// Whether a packet is to be dropped. The survivors go on to [`Aqm::mark`], which can use the same
    /// draw: a markable packet is dropped only in overload, and then its mark does not depend on chance.
    #[deprecated]
    pub const fn drops(&self, base: Probability, delay_ns: u64, markable: bool, draw: u32) -> bool {
        (!markable || self.is_overloaded(base)) && (draw as u64) < self.classic(base, delay_ns)
    }

    /// The mark for a packet that can carry one (RFC 9600 Appendix A, with RFC 9332's coupling).
    #[deprecated]
    pub const fn mark(&self, base: Probability, delay_ns: u64, queue: Queue, draw: u32) -> Signal {
        let draw = draw as u64;
        // In overload the Classic likelihood has been spent on drops.
        if !self.is_overloaded(base) && draw < self.classic(base, delay_ns) {
            Signal::Critical
        } else if matches!(queue, Queue::L4s)
            && (delay_ns > self.step_ns || draw < self.coupled(base))
        {
            Signal::NonCritical
        } else {
            Signal::Nothing
        }
    }
}

impl QueueState {
    /// Under RED or a step: whether marks have failed to bring the delay down.
    #[deprecated]
    pub const fn is_standing(&self) -> bool {
        self.standing_ns >= STANDING_NS
    }

    /// Notes that the delay was that high, or was not, for this long.
    #[deprecated]
    pub fn note_standing(&mut self, is_above: bool, span_ns: u64) {
        self.standing_ns = if is_above {
            (self.standing_ns + span_ns).min(2 * STANDING_NS)
        } else {
            self.standing_ns.saturating_sub(span_ns.saturating_mul(4))
        };
    }

    /// The bytes that wait in a shaped queue, by [`Queue`].
    #[deprecated]
    pub fn backlogs(&self, now_ns: u64) -> [u64; 2] {
        ShapedQueue::backlogs(&self.shaped, now_ns)
    }
}

impl ShapedQueue {
    /// Whether the packet that ends at this position is among the `backlog` bytes that wait.
    #[deprecated]
    pub fn holds(&self, end: u32, backlog: u64) -> bool {
        u64::from(self.tail.wrapping_sub(end)) < backlog
    }

    /// As [`ShapedQueue::join`].
    #[doc(hidden)]
    #[deprecated]
    pub fn note_enqueue(&mut self, now_ns: u64, bytes: u64) {
        self.join(now_ns, bytes as u32, self.backlog_bytes(now_ns));
    }

    /// As [`ShapedQueue::leave`], for the frame at the head.
    #[doc(hidden)]
    #[deprecated]
    pub fn note_dequeue(&mut self, now_ns: u64, stamp_ns: u64, bytes: u64) {
        self.leave(
            now_ns,
            now_ns.saturating_sub(stamp_ns),
            self.head,
            bytes as u32,
        );
    }
}

/// A local UDP sender blocks once its socket's buffer is in the queue. A drop would only free it to
/// send more, so it gets none, and its bytes are not held against the other flows.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
#[deprecated]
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
    #[deprecated]
    pub fn bytes(&self, backlog: u64) -> u64 {
        (self.joined.wrapping_sub(self.left) as i32)
            .max(0)
            .unsigned_abs()
            .min(backlog as u32)
            .into()
    }

    /// Adds a local UDP packet, unless such senders flood. Returns whether it did.
    #[deprecated]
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
    #[deprecated]
    pub fn discount(&self, now_ns: u64, delay_ns: u64, backlog: u64) -> u64 {
        match self.bytes(backlog) {
            held @ 1.. if self.refuted_until_ns <= now_ns => (delay_ns * (backlog - held))
                .checked_div(backlog)
                .unwrap_or(0),
            _ => delay_ns,
        }
    }
}

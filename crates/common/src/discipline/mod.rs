//! The queue's logic, as a state machine. The programs feed it packets and carry out its answers.
//!
//! The AQM says how much to signal, and a flow's share of the link says who gets it: see [`rule`].
//! A packet meets [`shaped::arrive`] and [`shaped::leave`], or else [`model::arrive`]. Time and
//! chance are arguments, so the simulator in this crate's `tests/queue` runs the same code.

#![allow(missing_docs)]

pub mod controller;
pub mod link;
pub mod model;
pub mod records;
pub mod rule;
pub mod shaped;
pub mod sharing;
pub mod signal;
pub mod tuning;

use crate::aqm::Signal;
use crate::bounds;
use crate::queue::Queue;
use rule::Weight;

/// A packet at the queue's door.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Packet {
    /// The hash that names its flow.
    pub flow: u64,
    /// The hash of its host, where hosts share the link. Otherwise zero.
    pub host: u64,
    /// What it takes on the link.
    pub bytes: u32,
    /// A random number.
    pub draw: u32,
    /// The one that its codepoint asks for.
    pub queue: Queue,
    /// Its DSCP asks for the L4S queue.
    pub is_nqb: bool,
    /// It keeps the link working.
    pub is_control: bool,
    /// It gets no signal, and belongs to no flow.
    pub is_exempt: bool,
    /// Its outermost header has room for a mark.
    pub is_markable: bool,
    /// A mark would reach its transport. Over Not-ECT, TRILL and MPLS end in a drop.
    pub carries_a_mark: bool,
    /// It stands for several frames.
    pub is_gso: bool,
    /// A local socket may hold its sender back.
    pub has_socket: bool,
}

/// What becomes of it.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Answer {
    /// Its flow's, with this packet.
    pub score: u32,
    pub weight: Weight,
    /// Where it is counted.
    pub queue: Queue,
    /// What to do to it now.
    pub signal: Signal,
    /// Its flow is light, and the budget has paid for it.
    pub is_spared: bool,
    /// Others get signals, or wait.
    pub is_congested: bool,
    /// It asked for L4S, and gets Classic.
    pub is_demoted: bool,
    /// It is the first of its flow to be.
    pub starts_demotion: bool,
}

impl Answer {
    /// The answer for a packet that the rule does not look at.
    #[inline(always)]
    pub const fn plain(packet: &Packet) -> Self {
        Self {
            score: 0,
            weight: if packet.is_exempt {
                Weight::NONE
            } else {
                Weight::ONE
            },
            queue: packet.queue,
            signal: Signal::Nothing,
            is_spared: false,
            is_congested: false,
            is_demoted: false,
            starts_demotion: false,
        }
    }
}

/// The one of a pair that belongs to this queue.
#[inline(always)]
pub fn pick<T>(pair: &[T; 2], queue: Queue) -> &T {
    let [classic, l4s] = pair;
    // Two pointers, where the compiler would compute one that the verifier cannot follow.
    if bounds::opaque(queue as usize) == 0 {
        classic
    } else {
        l4s
    }
}

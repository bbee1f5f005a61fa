//! The AQM's likelihoods, times a packet's weight. At a weight of one they are the RFCs'.

use super::rule::Weight;
use crate::aqm::{Aqm, CERTAIN, Load, Probability, Signal};
use crate::queue::Queue;
use crate::tables::Port;

/// A queue as one packet meets it.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Congestion {
    /// p'.
    pub base: Probability,
    /// The delay that a mark follows.
    pub delay_ns: u64,
    pub weight: Weight,
    /// The one that it waits in.
    pub queue: Queue,
}

impl Congestion {
    /// RFC 9332's overload, flow by flow: the Classic likelihood has reached 1/k².
    #[inline(always)]
    pub fn overloads(&self, aqm: &Aqm) -> bool {
        let coupling = u64::from(aqm.coupling);
        aqm.dualpi2 > aqm.marks_only
            && self.classic(aqm) * coupling * coupling >= CERTAIN + u64::from(aqm.pinned)
    }

    #[inline(always)]
    pub fn classic(&self, aqm: &Aqm) -> Probability {
        self.weight.times(aqm.classic(self.base, self.delay_ns))
    }

    /// A draw at or above this gets no signal, whatever the packet's codepoint.
    #[inline(always)]
    pub fn likeliest(&self, port: &Port) -> Probability {
        // Only under the rule does Classic hold L4S packets.
        let may_be_l4s = port.aqm.dualpi2 != 0 && port.protection.is_on();
        self.chance(&port.aqm, if may_be_l4s { Queue::L4s } else { self.queue })
    }

    /// RFC 9332 section 2.5.1.1: the likelihood follows the codepoint, in whichever queue. A demoted
    /// packet meets the L4S step only where the Classic queue is above its target.
    #[inline(always)]
    fn chance(&self, aqm: &Aqm, codepoint: Queue) -> Probability {
        let delay_ns = if codepoint == self.queue {
            self.delay_ns
        } else {
            self.delay_ns.saturating_sub(aqm.target_ns)
        };
        (self.weight).times(aqm.chance(self.base, delay_ns, codepoint))
    }

    /// The mark for a packet that can carry one (RFC 9600 Appendix A, with RFC 9332's coupling).
    #[inline(always)]
    pub fn mark(&self, aqm: &Aqm, codepoint: Queue, draw: u32) -> Signal {
        // In overload the Classic likelihood has been spent on drops.
        if u64::from(draw) < self.classic(aqm) && !self.overloads(aqm) {
            Signal::Critical
        } else if codepoint == Queue::L4s && u64::from(draw) < self.chance(aqm, codepoint) {
            Signal::NonCritical
        } else {
            Signal::Nothing
        }
    }

    /// Whether the AQM drops it.
    #[inline(always)]
    pub fn drops(&self, aqm: &Aqm, load: &Load, is_markable: bool, draw: u32) -> bool {
        let chance = if aqm.dualpi2 == 0 {
            (self.weight).times(aqm.drop_chance(self.base, load, is_markable))
        } else if !is_markable || self.overloads(aqm) {
            self.classic(aqm)
        } else {
            0
        };
        u64::from(draw) < chance
    }

    /// Whether the rule drops it, since Classic is far longer than the AQM should have let it grow.
    #[inline(always)]
    pub fn is_refused(&self, port: &Port) -> bool {
        port.protection.is_on()
            && self.queue == Queue::Classic
            && self.weight != Weight::NONE
            && self.delay_ns > port.protection.full_ns
    }
}

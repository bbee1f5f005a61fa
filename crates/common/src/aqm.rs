//! The arithmetic of DualPI2 (RFC 9332 Appendix A), RED and a step.

use bytemuck::{Pod, Zeroable};

use crate::discipline::tuning::BESIDE_MARKED_ONE_IN;
use crate::dual_queue::Queue;

/// A probability in units of 2⁻³². It is compared with a 32-bit random draw.
pub type Probability = u64;
/// A probability of one.
pub const CERTAIN: Probability = 1 << 32;

/// Delays are cut off here, at 4.3 s, so that products with gains below 2³⁰ fit an `i64`.
const MAX_DELAY_NS: u64 = 1 << 32;
const GAIN_SHIFT: u32 = 16;
const BYTE_TIME_SHIFT: u32 = 20;

/// The AQM's decision. Each header type turns it into bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Signal {
    /// The packet leaves as it came.
    Nothing,
    /// An L4S mark, which an egress without ECN may ignore.
    NonCritical,
    /// A mark that stands for a drop.
    Critical,
    /// The packet is dropped, whether or not it could be marked.
    Drop,
}

/// The bytes that frames take on the real link, as tc-cake counts them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct LinkCost {
    /// Added to each frame.
    pub overhead: i32,
    /// The least that a frame is charged.
    pub mpu: u16,
    /// Frames are cut into cells of 48 bytes, which take 53.
    pub atm: u16,
}

impl LinkCost {
    /// For `packets` frames that hold `bytes` in all.
    #[inline(always)]
    pub const fn of(&self, bytes: u64, packets: u64) -> u64 {
        let sum = bytes.wrapping_add_signed(packets as i64 * self.overhead as i64);
        let least = packets * self.mpu as u64;
        let sum = if sum as i64 > least as i64 {
            sum
        } else {
            least
        };
        if self.atm == 0 || packets == 0 {
            return sum;
        }
        (sum / packets).div_ceil(48) * 53 * packets
    }
}

/// How full a queue is, as far as the chance of a drop depends on it.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Load {
    /// Of all traffic.
    pub delay_ns: u64,
    /// Under RED or a step, the delay that unmarkable traffic would make by itself.
    pub unmarkable_ns: u64,
    /// Under RED or a step, marks have failed to bring the delay down.
    pub is_standing: bool,
}

/// One port's discipline and its parameters.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Aqm {
    /// Otherwise there is one queue, marked along the ramp.
    pub dualpi2: u8,
    /// RFC 9331 section 5.1: when off, ECT(1) is treated as Not-ECT.
    pub l4s: u8,
    /// The base probability stays at `pinned_probability`.
    pub pinned: u8,
    /// k of RFC 9332.
    pub coupling: u8,
    /// A virtual queue that models the real one behind it, and leaves the dropping to that.
    pub marks_only: u8,
    /// Zero.
    pub padding: [u8; 3],
    /// What a frame takes on the link.
    pub cost: LinkCost,
    /// See [`Aqm::byte_time`].
    pub byte_time: u64,
    /// The same for a virtual queue's second model, which may drain more slowly than the first.
    pub second_byte_time: u64,
    /// See `pinned`.
    pub pinned_probability: Probability,
    /// The Classic delay that the controller aims for.
    pub target_ns: u64,
    /// The time between its updates.
    pub update_ns: u64,
    /// See [`Aqm::gain`].
    pub alpha: u64,
    /// The proportional gain, in the same unit.
    pub beta: u64,
    /// The native L4S threshold; `u64::MAX` turns it off.
    pub step_ns: u64,
    /// RED's thresholds. A step has them equal.
    pub ramp_start_ns: u64,
    /// Above this, every packet is signalled.
    pub ramp_end_ns: u64,
    /// The probability at `ramp_end_ns`.
    pub ramp_top: Probability,
    /// Under RED or a step, a standing queue drops every kind of packet from this delay on, and
    /// all packets at twice this delay.
    pub overload_ns: u64,
    /// Traffic that gets this far ahead of the link is a [`Flood`](crate::queue::Flood).
    pub flood_ns: u64,
    /// A virtual queue signals nothing until it has been busy this long.
    pub burst_ns: u64,
    /// A virtual queue grows no longer than this.
    pub limit_ns: u64,
}

impl Aqm {
    /// Nanoseconds a byte, times 2²⁰.
    pub const fn byte_time(bits_per_second: u64) -> u64 {
        (8_000_000_000 << BYTE_TIME_SHIFT) / bits_per_second
    }

    /// Probability for each nanosecond of delay, times 2¹⁶, from a gain in hertz.
    pub fn gain(hertz: f64) -> u64 {
        (hertz * (CERTAIN << GAIN_SHIFT) as f64 / 1e9) as u64
    }

    /// How long the link takes to send this many bytes.
    #[inline(always)]
    pub const fn time_for(&self, bytes: u64) -> u64 {
        time_for(bytes, self.byte_time)
    }

    /// How many bytes the link sends in this time.
    #[inline(always)]
    pub const fn bytes_in(&self, time_ns: u64) -> u64 {
        match (time_ns << BYTE_TIME_SHIFT).checked_div(self.byte_time) {
            Some(bytes) => bytes,
            None => 0,
        }
    }

    /// One PI update of p' (Figure 6), after `idle_updates` that were missed on an empty queue.
    #[inline(always)]
    pub fn updated(
        &self,
        base: Probability,
        delay_ns: u64,
        previous_ns: u64,
        idle_updates: u64,
    ) -> Probability {
        let delay = delay_ns.min(MAX_DELAY_NS) as i64;
        let previous = previous_ns.min(MAX_DELAY_NS) as i64;
        let target = self.target_ns.min(MAX_DELAY_NS) as i64;
        let (alpha, beta) = (self.alpha as i64, self.beta as i64);

        let idle_decay =
            ((alpha * target) >> GAIN_SHIFT).min(CERTAIN as i64) * idle_updates.min(1 << 20) as i64;
        let change = (alpha * (delay - target) + beta * (delay - previous)) >> GAIN_SHIFT;
        (base as i64 - idle_decay + change).clamp(0, CERTAIN as i64) as Probability
    }

    /// The p' in force, given the controller's.
    #[inline(always)]
    pub const fn base(&self, controlled: Probability) -> Probability {
        if self.pinned != 0 {
            self.pinned_probability
        } else {
            controlled
        }
    }

    /// p_CL, which may exceed one.
    #[inline(always)]
    pub const fn coupled(&self, base: Probability) -> Probability {
        base * self.coupling as u64
    }

    /// Marking L4S has saturated. A probability pinned at just that point still only marks.
    #[inline(always)]
    pub const fn is_overloaded(&self, base: Probability) -> bool {
        self.dualpi2 != 0 && self.coupled(base) >= CERTAIN + self.pinned as u64
    }

    /// p_C: the likelihood of a drop, or of a mark that stands for one.
    #[inline(always)]
    pub const fn classic(&self, base: Probability, delay_ns: u64) -> Probability {
        if self.dualpi2 != 0 {
            ((base >> 1) * (base >> 1)) >> 30
        } else {
            ramp(
                delay_ns,
                self.ramp_start_ns,
                self.ramp_end_ns,
                self.ramp_top,
            )
        }
    }

    /// A draw at or above this gets [`Signal::Nothing`], whatever the packet is.
    #[inline(always)]
    pub const fn chance(&self, base: Probability, delay_ns: u64, queue: Queue) -> Probability {
        match queue {
            Queue::Classic => self.classic(base, delay_ns),
            Queue::L4s if delay_ns > self.step_ns => CERTAIN,
            Queue::L4s => self.coupled(base),
        }
    }

    /// The likelihood of a drop: the Classic one for what cannot be marked, and in overload for all.
    /// RED and a step have two more rules.
    ///
    /// Marked traffic can hold the delay above the ramp for good. So that this shuts nothing out,
    /// an unmarkable packet is sure to be dropped only if its own kind fills the queue. And a queue
    /// that stands is bounded by drops of every kind.
    #[inline(always)]
    pub fn drop_chance(&self, base: Probability, load: &Load, markable: bool) -> Probability {
        let classic = self.classic(base, load.delay_ns);
        if self.dualpi2 != 0 {
            return if !markable || self.is_overloaded(base) {
                classic
            } else {
                0
            };
        }
        let for_its_kind = if markable {
            0
        } else if load.unmarkable_ns > self.ramp_end_ns {
            classic
        } else {
            classic.min(self.ramp_top.max(CERTAIN / BESIDE_MARKED_ONE_IN))
        };
        if !load.is_standing {
            return for_its_kind;
        }
        for_its_kind.max(ramp(
            load.delay_ns,
            self.overload_ns,
            2 * self.overload_ns,
            CERTAIN,
        ))
    }

    /// The highest p' that is no overload.
    #[inline(always)]
    pub const fn most_without_overload(&self) -> Probability {
        match (CERTAIN - 1).checked_div(self.coupling as u64) {
            Some(most) => most,
            None => CERTAIN,
        }
    }
}

/// How long `bytes` take at a rate that [`Aqm::byte_time`] has converted.
#[inline(always)]
pub const fn time_for(bytes: u64, byte_time: u64) -> u64 {
    bytes.wrapping_mul(byte_time) >> BYTE_TIME_SHIFT
}

/// Zero up to `start`, rising to `top` at `end`, and certain beyond it.
#[inline(always)]
pub const fn ramp(value: u64, start: u64, end: u64, top: Probability) -> Probability {
    if value <= start {
        return 0;
    }
    if value > end {
        return CERTAIN;
    }
    match ((value - start) << 16).checked_div(end - start) {
        Some(fraction) => (fraction * top) >> 16,
        None => top,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discipline::rule::Weight;
    use crate::discipline::signal::Congestion;

    const MS: u64 = 1_000_000;

    fn dualpi2(coupling: u8) -> Aqm {
        Aqm {
            dualpi2: 1,
            coupling,
            target_ns: 15 * MS,
            alpha: Aqm::gain(0.16),
            beta: Aqm::gain(3.2),
            step_ns: MS,
            ..Aqm::default()
        }
    }

    fn fixed(probability: f64) -> Probability {
        (probability * CERTAIN as f64) as Probability
    }

    fn at(base: f64, queue: Queue) -> Congestion {
        Congestion {
            base: fixed(base),
            delay_ns: 0,
            weight: Weight::ONE,
            queue,
        }
    }

    fn share(happens: impl Fn(u32) -> bool) -> f64 {
        (0..=u32::MAX)
            .step_by(1 << 18)
            .filter(|&draw| happens(draw))
            .count() as f64
            / 16384.0
    }

    fn assert_near(actual: f64, expected: f64) {
        assert!(
            (actual - expected).abs() < 1e-3,
            "{actual} is not {expected}"
        );
    }

    #[test]
    fn update_follows_figure_6() {
        let next = dualpi2(2).updated(fixed(0.1), 25 * MS, 20 * MS, 0);
        assert_near(
            next as f64 / CERTAIN as f64,
            0.1 + 0.16 * 0.010 + 3.2 * 0.005,
        );
        assert_eq!(dualpi2(2).updated(CERTAIN, 0, 0, u64::MAX), 0);
        assert_eq!(dualpi2(2).updated(CERTAIN, u64::MAX, 0, 0), CERTAIN);
    }

    #[test]
    fn a_coupling_of_one_gives_appendix_a() {
        let mark =
            |queue, signal| share(|draw| at(0.3, queue).mark(&dualpi2(1), queue, draw) == signal);
        assert_near(mark(Queue::Classic, Signal::Critical), 0.09);
        assert_near(mark(Queue::Classic, Signal::NonCritical), 0.0);
        assert_near(mark(Queue::L4s, Signal::Critical), 0.09);
        assert_near(mark(Queue::L4s, Signal::NonCritical), 0.3 - 0.09);
    }

    #[test]
    fn only_overload_drops_what_can_be_marked() {
        let drops = |base, markable| {
            share(|draw| {
                at(base, Queue::Classic).drops(&dualpi2(2), &Load::default(), markable, draw)
            })
        };
        assert_near(drops(0.4, true), 0.0);
        assert_near(drops(0.4, false), 0.16);
        assert_near(drops(0.6, true), 0.36);
    }

    #[test]
    fn frames_cost_what_tc_cake_charges() {
        let cost = |overhead, mpu, atm| LinkCost { overhead, mpu, atm };
        assert_eq!(cost(24, 84, 0).of(42, 1), 84);
        assert_eq!(cost(24, 84, 0).of(3 * 1514, 3), 3 * 1538);
        assert_eq!(cost(-4, 0, 1).of(100, 1), 2 * 53);
        assert_eq!(cost(-4, 0, 1).of(2 * 101, 2), 2 * 3 * 53);
        assert_eq!(cost(-64, 0, 0).of(42, 1), 0);
    }

    #[test]
    fn ramp_is_linear_between_its_thresholds() {
        let at = |value| ramp(value, 5 * MS, 15 * MS, fixed(0.1)) as f64 / CERTAIN as f64;
        for (delay, expected) in [(5, 0.0), (10, 0.05), (15, 0.1), (16, 1.0)] {
            assert_near(at(delay * MS), expected);
        }
    }
}

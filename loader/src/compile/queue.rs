//! A queue's parameters, which follow from its settings and its link.

use ecnctl_common::aqm::{Aqm, CERTAIN, LinkCost, Probability, time_for};
use ecnctl_common::frame::ETHERNET_LEN;
use ecnctl_common::protection::{Budget, MEMORY_NS, Protection};

use super::port::{longest_queued_frame, queue_rate};
use crate::config::{AqmSettings, Depth, Framing, Interface, LinkPreset, Queue, Rate};
use crate::state::Binding;

/// RFC 9332's buffer.
const VIRTUAL_BUFFER_NS: u64 = 250_000_000;
/// The default `target`, at which the other defaults are stated.
const USUAL_TARGET_NS: u64 = 15_000_000;
/// No sender that waits for acknowledgements gets this far ahead of the link.
const USUAL_FLOOD_NS: u64 = 100_000_000;
/// A Classic flow whose window holds fewer frames needs so many signals that it looks like overload.
const LEAST_TARGET_FRAMES: u64 = 4;
/// The loopback device's MTU says nothing of the frames that an AQM should allow for.
const JUMBO_MTU: u32 = 9216;
/// A flow up to this rate is light on any link that has room: RFC 9956's 500 kbit/s, and headers.
const LIGHT_BITS_PER_SECOND: u64 = 640_000;

/// A link as one of its queues sees it.
pub struct QueueLink<'a> {
    interface: &'a Interface,
    binding: &'a Binding,
    /// After PTM's share.
    pub bits_per_second: u64,
    pub cost: LinkCost,
}

fn probability(value: f64) -> Probability {
    (value * CERTAIN as f64) as Probability
}

impl<'a> QueueLink<'a> {
    /// `None` where there is no queue, or no rate for it.
    pub fn of(interface: &'a Interface, binding: &'a Binding) -> Option<Self> {
        let rate = queue_rate(interface, binding)?.bits_per_second();
        // A NIC's speed covers the preamble, the checksum and the gap. A rate, as in tc, does not.
        let implied =
            (interface.rate.is_none() && !binding.speed_is_net).then_some(LinkPreset::Ethernet);
        let header_len = if binding.is_raw_ip {
            0
        } else {
            ETHERNET_LEN as i16
        };
        let (overhead, mpu, framing) = interface.link_cost(header_len, implied);
        Some(Self {
            interface,
            binding,
            bits_per_second: if framing == Framing::Ptm {
                rate - rate / 65
            } else {
                rate
            },
            cost: LinkCost {
                overhead: overhead.into(),
                mpu,
                atm: (framing == Framing::Atm).into(),
            },
        })
    }

    fn is_protected(&self) -> bool {
        self.interface.protect() && self.interface.probability.is_none()
    }

    fn frame_bytes(&self) -> u64 {
        self.cost.of(
            u64::from(self.binding.mtu.min(JUMBO_MTU)) + ETHERNET_LEN as u64,
            1,
        )
    }

    /// How long this many full frames take.
    fn frames_ns(&self, frames: u64) -> u64 {
        time_for(
            frames * self.frame_bytes(),
            Aqm::byte_time(self.bits_per_second),
        )
    }

    fn percent_of_rate(&self, percent: f64) -> Rate {
        Rate::from_bits_per_second(((self.bits_per_second as f64 * percent / 100.0) as u64).max(1))
    }

    pub fn aqm(&self) -> Aqm {
        /// So that the error between two clocks cannot add up to a queue.
        const FULL_RATE_PERCENT: f64 = 100.03;
        let interface = self.interface;
        let is_virtual = interface.queue() == Queue::Virtual;
        let rate = self.percent_of_rate(if is_virtual { interface.drain() } else { 100.0 });
        let byte_time = Aqm::byte_time(rate.bits_per_second());
        let slow_target_ns = USUAL_TARGET_NS.max(self.frames_ns(LEAST_TARGET_FRAMES));
        let stretch = slow_target_ns as f64 / USUAL_TARGET_NS as f64;
        let nanos = |depth: Depth| depth.at(rate).nanos();
        let mut aqm = Aqm {
            l4s: interface.l4s().into(),
            marks_only: (interface.follows_speed() && self.is_protected()).into(),
            cost: self.cost,
            byte_time,
            second_byte_time: byte_time,
            update_ns: interface.tupdate().nanos(),
            burst_ns: interface.burst().nanos(),
            ..Aqm::default()
        };
        match interface.aqm_settings() {
            AqmSettings::DualPi2(settings) => {
                let is_tuned = interface
                    .target
                    .or(interface.typical_rtt)
                    .or(interface.max_rtt)
                    .is_some();
                let stretch_of = |is_given: bool| if is_tuned || is_given { 1.0 } else { stretch };
                aqm.dualpi2 = 1;
                aqm.coupling = settings.coupling_factor;
                // RFC 9332 Figure 2, for round trips that are longer by this much.
                aqm.target_ns = (settings.target.nanos() as f64 * stretch_of(false)) as u64;
                aqm.update_ns =
                    (aqm.update_ns as f64 * stretch_of(interface.tupdate.is_some())) as u64;
                aqm.alpha = Aqm::gain(settings.alpha / stretch_of(interface.alpha.is_some()));
                aqm.beta = Aqm::gain(settings.beta / stretch_of(interface.beta.is_some()));
                aqm.step_ns = match interface.step_thresh {
                    None => self.usual_step_ns(),
                    Some(_) => settings.step_thresh.map_or(u64::MAX, nanos),
                };
                aqm.pinned = settings.probability.is_some().into();
                aqm.pinned_probability = settings.probability.map_or(0, probability);
                if aqm.marks_only != 0 && interface.drain.is_none() {
                    // Classic follows the real queue. L4S alone is marked before that builds.
                    aqm.byte_time =
                        Aqm::byte_time(self.percent_of_rate(FULL_RATE_PERCENT).bits_per_second());
                }
            }
            AqmSettings::Red(red) => {
                let stretch = if interface.min.or(interface.max).is_some() {
                    1.0
                } else {
                    stretch
                };
                [aqm.ramp_start_ns, aqm.ramp_end_ns] =
                    [red.min, red.max].map(|depth| (nanos(depth) as f64 * stretch) as u64);
                aqm.ramp_top = probability(red.max_probability);
            }
            AqmSettings::Step { threshold } => {
                aqm.ramp_start_ns = interface
                    .threshold
                    .map_or(self.usual_step_ns(), |_| nanos(threshold));
                aqm.ramp_end_ns = aqm.ramp_start_ns;
            }
        }
        aqm.overload_ns = slow_target_ns.max(aqm.ramp_end_ns.saturating_mul(2));
        // The real queue behind a model overflows no later because its link is slow.
        let flood_stretch = if aqm.marks_only != 0 { 1.0 } else { stretch };
        aqm.flood_ns = (USUAL_FLOOD_NS as f64 * flood_stretch) as u64;
        aqm.limit_ns = VIRTUAL_BUFFER_NS.max(aqm.target_ns.max(aqm.overload_ns).saturating_mul(2));
        aqm
    }

    /// RFC 9332 Appendix A.1: on a slow link, waiting behind one packet is no queue.
    fn usual_step_ns(&self) -> u64 {
        self.frames_ns(2).max(1_000_000)
    }

    /// The most that one light flow sends.
    fn light_flow_rate(&self) -> u64 {
        let rate = self.bits_per_second;
        (rate / 32)
            .max(LIGHT_BITS_PER_SECOND)
            .min(rate * 45 / 100)
            .max(1)
    }

    /// The most that all light flows together send ahead of the queues, in bits a second, and the
    /// bytes that they may send at once.
    pub fn light_budget(&self) -> (u64, u64) {
        if !self.is_protected() {
            return (0, 0);
        }
        let rate = self.bits_per_second;
        let unprotected = rate * u64::from(100 - self.interface.classic_protection()) / 100;
        let share = self
            .light_flow_rate()
            .max(rate / 8)
            .min(unprotected / 2)
            .max(1);
        (share, (share / 8 / 32).max(4 * self.frame_bytes()))
    }

    pub fn protection(&self, aqm: &Aqm) -> Protection {
        if !self.is_protected() {
            return Protection::default();
        }
        let (share, depth_bytes) = self.light_budget();
        let budget = |bits_per_second: u64| {
            let byte_time = Aqm::byte_time(bits_per_second.max(1));
            Budget {
                byte_time,
                depth_ns: time_for(depth_bytes, byte_time),
            }
        };
        let score =
            |bits_per_second: u64| (bits_per_second as f64 / 8.0 * MEMORY_NS as f64 / 1e9) as u64;
        let step_ns = if aqm.step_ns == u64::MAX {
            self.usual_step_ns()
        } else {
            aqm.step_ns
        };
        let nqb_dscps = self
            .interface
            .nqb_dscp()
            .into_iter()
            .fold(0, |all, dscp| all | 1 << dscp);
        Protection {
            light_bytes: score(self.light_flow_rate()).max(1),
            modest_bytes: score(self.bits_per_second / 4),
            frame_bytes: self.cost.of(longest_queued_frame(self.binding).into(), 1),
            budget: budget(share),
            first_packets: budget(self.bits_per_second / 32),
            step_ns,
            limit_ns: aqm.target_ns.max(2 * step_ns),
            patience_ns: 16 * aqm.target_ns.max(USUAL_TARGET_NS),
            nqb_dscps: if aqm.dualpi2 & aqm.l4s != 0 {
                nqb_dscps
            } else {
                0
            },
        }
    }
}

//! A queue's parameters, which follow from its settings and its link.

use ecnctl_common::aqm::{Aqm, CERTAIN, LinkCost, Probability};
use ecnctl_common::discipline::link::Link;
use ecnctl_common::frame::{ETHERNET_LEN, MAX_HEADERS_LEN};
use ecnctl_common::protection::Protection;

use crate::config::{AqmSettings, Depth, Framing, Interface, LinkPreset, Queue, Rate, Share};
use crate::state::Binding;

/// The loopback device's MTU says nothing of the frames that an AQM should allow for.
const JUMBO_MTU: u32 = 9216;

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

/// The rate of the link as its queue sees it. Without one there is no queue.
pub fn queue_rate(interface: &Interface, binding: &Binding) -> Option<Rate> {
    let rate = interface
        .rate
        .or(binding.speed.map(Rate::from_bits_per_second));
    rate.filter(|_| interface.queue() != Queue::Off)
}

/// The programs know a GSO packet's segment size, but only a bound on its headers.
pub fn longest_queued_frame(binding: &Binding) -> u32 {
    binding.mtu + MAX_HEADERS_LEN as u32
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

    fn link(&self) -> Link {
        let frame = u64::from(self.binding.mtu.min(JUMBO_MTU)) + ETHERNET_LEN as u64;
        Link {
            bits_per_second: self.bits_per_second,
            frame_bytes: self.cost.of(frame, 1),
        }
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
        let (link, stretch) = (self.link(), self.link().stretch());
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
                    None => link.usual_step_ns(),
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
                    .map_or(link.usual_step_ns(), |_| nanos(threshold));
                aqm.ramp_end_ns = aqm.ramp_start_ns;
            }
        }
        link.bounded(aqm)
    }

    /// See [`Link::light_budget`].
    pub fn light_budget(&self) -> (u64, u64) {
        if !self.is_protected() {
            return (0, 0);
        }
        self.link()
            .light_budget(self.interface.classic_protection())
    }

    pub fn protection(&self, aqm: &Aqm) -> Protection {
        if !self.is_protected() {
            return Protection::default();
        }
        let interface = self.interface;
        let longest = self.cost.of(longest_queued_frame(self.binding).into(), 1);
        let has_l4s = aqm.dualpi2 & aqm.l4s != 0;
        let dscps = interface.nqb_dscp().into_iter().filter(|_| has_l4s);
        Protection {
            nqb_dscps: dscps.fold(0, |all, dscp| all | 1 << dscp),
            by_hosts: (interface.share() == Share::Hosts).into(),
            ..(self.link()).protection(aqm, interface.classic_protection(), longest)
        }
    }
}

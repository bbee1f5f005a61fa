//! One interface's role, AQM and meters.

use bytemuck::Zeroable;
use ecnctl_common::aqm::{Aqm, CERTAIN, Probability};
use ecnctl_common::frame::{ETHERNET_LEN, MAX_HEADERS_LEN};
use ecnctl_common::mac::Mac;
use ecnctl_common::pcn::{Meter, Meters};
use ecnctl_common::tables::Port;

use crate::config::{AqmSettings, Interface, NoFlagsWord, PcnMeters, Queue, Rate, Size, TrillRole};
use crate::state::Binding;

/// Preamble, frame check sequence and gap. A link's speed covers them; a rate, as in tc, does not.
const ETHERNET_OVERHEAD: u32 = 24;
/// RFC 9332's buffer.
const VIRTUAL_BUFFER_NS: u64 = 250_000_000;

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

/// The links between ports, such as the tree, are filled in later.
pub fn port(interface: &Interface, binding: &Binding) -> Port {
    let mut port = Port {
        ifindex: binding.ifindex,
        slot: binding.slot,
        mac: Mac::new(binding.mac),
        insert_flags_word: (interface.no_flags_word() == NoFlagsWord::Insert).into(),
        mpls_input: interface.mpls_input().into(),
        ifb: binding.ifb,
        max_queued_frame: longest_queued_frame(binding),
        ..Port::zeroed()
    };
    if let Some(rate) = queue_rate(interface, binding) {
        port.queue = if interface.queue() == Queue::Shaped {
            Port::QUEUE_SHAPED
        } else {
            Port::QUEUE_VIRTUAL
        };
        port.aqm = aqm(interface, rate, binding.mtu);
    }
    if let Some(settings) = &interface.pcn {
        port.metered = 1;
        port.meters = meters(settings);
    }
    match interface.trill {
        None => {}
        Some(TrillRole::Access) => {
            port.role = Port::ACCESS;
            port.vlan = interface.untagged_vlan().get();
            for vid in (0..4096).filter(|&vid| interface.carries_vlan(vid)) {
                port.vlans[usize::from(vid / 8)] |= 1 << (vid % 8);
            }
        }
        Some(TrillRole::Trunk) => {
            port.role = Port::TRUNK;
            port.vlan = interface.vlan.map_or(0, |vlan| vlan.get());
            port.neighbor_count = interface.neighbors.len() as u8;
            for (entry, mac) in port
                .neighbors
                .iter_mut()
                .zip(interface.neighbors.iter().cycle())
            {
                *entry = Mac::new(mac.0);
            }
        }
    }
    port
}

fn probability(value: f64) -> Probability {
    (value * CERTAIN as f64) as Probability
}

fn aqm(interface: &Interface, link_rate: Rate, mtu: u32) -> Aqm {
    let rate = match interface.queue() {
        Queue::Virtual => Rate::from_bits_per_second(
            ((link_rate.bits_per_second() as f64 * interface.drain() / 100.0) as u64).max(1),
        ),
        _ => link_rate,
    };
    let mut aqm = Aqm {
        l4s: interface.l4s().into(),
        overhead: if interface.rate.is_none() {
            ETHERNET_OVERHEAD
        } else {
            0
        },
        byte_time: Aqm::byte_time(rate.bits_per_second()),
        burst_ns: interface.burst().nanos(),
        ..Aqm::default()
    };
    match interface.aqm_settings() {
        AqmSettings::DualPi2(settings) => {
            aqm.dualpi2 = 1;
            aqm.coupling = settings.coupling_factor;
            aqm.target_ns = settings.target.nanos();
            aqm.update_ns = settings.tupdate.nanos();
            (aqm.alpha, aqm.beta) = (Aqm::gain(settings.alpha), Aqm::gain(settings.beta));
            aqm.step_ns = settings
                .step_thresh
                .map_or(u64::MAX, |depth| depth.at(rate).nanos());
            if interface.step_thresh.is_none() {
                // RFC 9332 Appendix A.1: on a slow link, waiting behind one packet is no queue.
                aqm.step_ns = aqm
                    .step_ns
                    .max(aqm.time_for(2 * (u64::from(mtu) + ETHERNET_LEN as u64)));
            }
            aqm.pinned = settings.probability.is_some().into();
            aqm.pinned_probability = settings.probability.map_or(0, probability);
        }
        AqmSettings::Red(red) => {
            (aqm.ramp_start_ns, aqm.ramp_end_ns) =
                (red.min.at(rate).nanos(), red.max.at(rate).nanos());
            aqm.ramp_top = probability(red.max_probability);
        }
        AqmSettings::Step { threshold } => {
            aqm.ramp_start_ns = threshold.at(rate).nanos();
            aqm.ramp_end_ns = aqm.ramp_start_ns;
        }
    }
    aqm.limit_ns = VIRTUAL_BUFFER_NS.max(aqm.target_ns.max(aqm.ramp_end_ns).saturating_mul(2));
    aqm
}

fn meters(settings: &PcnMeters) -> Meters {
    let meter = |rate: Rate, depth: Size| {
        let meter = Meter {
            byte_time: Aqm::byte_time(rate.bits_per_second()),
            depth_ns: 0,
        };
        Meter {
            depth_ns: meter.time_for(depth.bytes()),
            ..meter
        }
    };
    let mut meters = Meters::default();
    if let Some(threshold) = settings.threshold() {
        meters.threshold = meter(threshold.rate, threshold.depth);
        meters.threshold_deficit_ns = meters.threshold.time_for(
            threshold
                .depth
                .bytes()
                .saturating_sub(threshold.level.bytes()),
        );
    }
    if let Some(excess) = settings.excess() {
        meters.excess = meter(excess.rate, excess.depth);
    }
    meters
}

//! One interface's role, queues and meters.

use bytemuck::Zeroable;
use ecnctl_common::aqm::Aqm;
use ecnctl_common::mac::Mac;
use ecnctl_common::pcn::{Meter, Meters};
use ecnctl_common::tables::{NO_SLOT, Port};

use super::queue::{QueueLink, longest_queued_frame};
use crate::config::{Interface, NoFlagsWord, PcnMeters, Queue, Rate, Size, TrillRole};
use crate::state::Binding;

/// The entry of the queue for what arrives.
pub fn download_port(interface: &Interface, binding: &Binding) -> Option<Port> {
    Some(Port {
        is_download: 1,
        ..port(&interface.download()?, &binding.download()?)
    })
}

/// The links between ports, such as the tree, are filled in later.
pub fn port(interface: &Interface, binding: &Binding) -> Port {
    let mut port = Port {
        ifindex: binding.ifindex,
        slot: binding.slot,
        mac: Mac::new(binding.mac),
        insert_flags_word: (interface.no_flags_word() == NoFlagsWord::Insert).into(),
        mpls_input: (interface.mpls_input() && !binding.is_raw_ip).into(),
        is_raw_ip: binding.is_raw_ip.into(),
        download: binding.download.map_or(NO_SLOT, |(slot, _)| slot),
        ifb: binding.ifb,
        base: binding.base,
        max_queued_frame: longest_queued_frame(binding),
        ..Port::zeroed()
    };
    if let Some(link) = QueueLink::of(interface, binding) {
        port.queue = if interface.queue() == Queue::Shaped {
            Port::QUEUE_SHAPED
        } else {
            Port::QUEUE_VIRTUAL
        };
        port.aqm = link.aqm();
        port.protection = link.protection(&port.aqm);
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

//! The one judgement of a device: what ecnctl can do on it, and whether its speed means anything.

use std::fs;

use aya::util::KernelVersion;
use netlink_packet_route::link::{InfoKind, LinkLayerType};

use crate::config::{Config, Interface, Queue};
use crate::kernel::ethtool;
use crate::kernel::link::{self, Link};
use crate::netns::{Netns, is_our_ifb};

/// Why the device cannot be attached with these settings, if it cannot.
pub fn refusal(config: &Config, interface: &Interface, link: &Link) -> Option<String> {
    if is_our_ifb(link) {
        return Some("this device holds one of ecnctl's own queues".to_owned());
    }
    let is_shaped = interface.queue() == Queue::Shaped || interface.download_rate.is_some();
    if link.kind == Some(InfoKind::Ifb) && is_shaped {
        return Some(
            "an ifb cannot be shaped: remove the redirect to it, and give --download-rate on the interface that receives".to_owned(),
        );
    }
    if link.mac.is_some() {
        return None;
    }
    if !carries_raw_ip(link) {
        return Some(format!(
            "its link type ({}) carries neither Ethernet nor plain IP",
            link.layer
        ));
    }
    let name = Some(&link.name);
    let is_pushed =
        (config.mpls.push.iter()).any(|push| push.dev == link.name || push.from.as_ref() == name);
    let is_labelled = is_pushed
        || config
            .mpls
            .labels
            .iter()
            .any(|entry| entry.dev.as_ref() == name);
    let role = match interface.trill {
        Some(_) => "TRILL",
        None if is_labelled => "an MPLS entry",
        None => return None,
    };
    Some(format!(
        "{role} needs Ethernet, and this link's packets have no Ethernet header"
    ))
}

fn carries_raw_ip(link: &Link) -> bool {
    use LinkLayerType::{Ip6gre, Ipgre, Ppp, Rawip, Sit, Tunnel, Tunnel6};
    match link.layer {
        LinkLayerType::None | Ppp | Rawip | Sit | Tunnel | Tunnel6 => true,
        // Without a remote address, a GRE device shows its hooks the outer header too.
        Ipgre | Ip6gre => link.is_point_to_point,
        _ => false,
    }
}

/// Where a rate does not do what it seems to: a finding's code, its message and the way out.
pub fn caveat(
    config: &Config,
    link: &Link,
    netns: &Netns,
) -> Option<(&'static str, String, String)> {
    let has_rate = |link: &Link| {
        let interface = config.interfaces.get(&link.name);
        interface.is_some_and(|interface| interface.rate.or(interface.download_rate).is_some())
    };
    if link.kind == Some(InfoKind::Bridge) && has_rate(link) {
        let ports: Vec<&str> = netns
            .ports_of(link.index)
            .map(|port| port.name.as_str())
            .collect();
        return Some((
            "bridge",
            "a bridge's rate holds only for this host's own and routed traffic, and bridged frames go past it".to_owned(),
            format!("to shape those, attach its ports instead ({})", if ports.is_empty() { "it has none yet".to_owned() } else { ports.join(", ") }),
        ));
    }
    let bond = netns.link(link.master?)?;
    (bond.kind == Some(InfoKind::Bond) && config.interfaces.contains_key(&bond.name)).then(|| {
        (
            "bond-port",
            format!(
                "its bond {} is attached too, so each packet meets ecnctl twice",
                bond.name
            ),
            format!("detach {}, or the bond", link.name),
        )
    })
}

/// A speed at which a link really sends.
#[derive(Clone, Copy)]
pub struct Speed {
    pub bits_per_second: u64,
    /// It counts frames alone, without Ethernet's preamble, checksum and gap.
    pub is_net: bool,
}

/// Or else why there is none to believe, in words that complete "the link".
pub fn speed(interface: &Interface, link: &Link, netns: &Netns) -> Result<Speed, String> {
    let bits_per_second = ethtool::speed(&link.name).ok_or("reports no speed")?;
    let lowest = lowest_devices(link, &netns.links, netns, 0);
    match lowest
        .iter()
        .find_map(|lowest| inventor(lowest, bits_per_second))
    {
        // A pinned probability follows no queue, so any speed will do.
        Some(inventor) if interface.probability.is_none() => {
            Err(format!("reports no speed but one that {inventor} makes up"))
        }
        _ => Ok(Speed {
            bits_per_second,
            is_net: lowest
                .iter()
                .any(|lowest| lowest.kind == Some(InfoKind::Tun)),
        }),
    }
}

/// The devices that a link takes its speed from. `links` are those of its own namespace.
fn lowest_devices(link: &Link, links: &[Link], netns: &Netns, depth: u8) -> Vec<Link> {
    /// The kernel's `MAX_NEST_DEV`.
    const DEEPEST: u8 = 8;
    use InfoKind::{Bond, IpVlan, IpVtap, MacSec, MacVlan, MacVtap, Vlan};
    let among = |links: &[Link], is_lower: &dyn Fn(&Link) -> bool| -> Vec<Link> {
        let lower = links.iter().filter(|lower| is_lower(lower));
        lower
            .flat_map(|lower| lowest_devices(lower, links, netns, depth + 1))
            .collect()
    };
    let lower = match (&link.kind, link.parent_elsewhere) {
        _ if depth == DEEPEST => Vec::new(),
        (Some(Bond), _) => among(links, &|port| port.master == Some(link.index)),
        (Some(Vlan | MacVlan | MacVtap | IpVlan | IpVtap | MacSec), None) => {
            among(links, &|parent| Some(parent.index) == link.parent)
        }
        (Some(Vlan | MacVlan | MacVtap | IpVlan | IpVtap | MacSec), Some((namespace, index))) => {
            let links = link::list_in(&netns.netlink, Some(namespace)).unwrap_or_default();
            among(&links, &|parent| parent.index == index)
        }
        _ => Vec::new(),
    };
    if lower.is_empty() {
        vec![link.clone()]
    } else {
        lower
    }
}

/// The driver of a device that has no wire, and so makes its speed up.
fn inventor(device: &Link, bits_per_second: u64) -> Option<String> {
    const PARAVIRTUAL: [&str; 5] = ["virtio_net", "virtio-pci", "hv_netvsc", "vif", "vmxnet3"];
    match &device.kind {
        // Whoever gives a tap another speed than its driver's knows the link behind it.
        Some(InfoKind::Tun) => is_taps_own(bits_per_second).then(|| "tap".to_owned()),
        Some(InfoKind::Dsa) => None,
        Some(kind) => Some(kind.to_string()),
        None => {
            let (bus, name) = &device.hardware;
            let driver = fs::read_link(format!("/sys/bus/{bus}/devices/{name}/driver")).ok()?;
            let driver = driver.file_name()?.to_str()?;
            PARAVIRTUAL.contains(&driver).then(|| driver.to_owned())
        }
    }
}

/// It says 10 Gbit/s, and said 10 Mbit/s until Linux 6.2.
fn is_taps_own(bits_per_second: u64) -> bool {
    let is_old = || KernelVersion::current().is_ok_and(|it| it < KernelVersion::new(6, 2, 0));
    bits_per_second == 10_000_000_000 || (bits_per_second == 10_000_000 && is_old())
}

//! Network interfaces.

use std::io;
use std::os::fd::AsRawFd;

use netlink_packet_route::link::{
    AfSpecInet6, AfSpecUnspec, In6AddrGenMode, InfoData, InfoKind, InfoVlan, LinkAttribute,
    LinkExtentMask, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp, MacVlanMode,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use rtnetlink::{LinkIfb, LinkMacVlan, LinkUnspec};
use serde::{Deserialize, Serialize};

use super::bpf::Program;
use super::netlink::{Netlink, Request};

/// An interface, as it was when listed.
#[derive(Clone, Debug, Default)]
pub struct Link {
    pub index: u32,
    pub name: String,
    pub alias: String,
    /// `None` for a physical NIC and the loopback device.
    pub kind: Option<InfoKind>,
    /// The device that it is stacked on, or a veth's peer. `None` if that is in another namespace.
    pub parent: Option<u32>,
    /// A parent in another namespace: that namespace's id here, and the index there.
    pub parent_elsewhere: Option<(i32, u32)>,
    /// Its ARPHRD type.
    pub layer: LinkLayerType,
    pub is_point_to_point: bool,
    /// The bus and the name there of the hardware behind it.
    pub hardware: (String, String),
    /// The bridge, bond or VRF that it is a port of.
    pub master: Option<u32>,
    /// The ID of a VLAN device.
    pub vlan: Option<u16>,
    /// `None` unless its frames start with an Ethernet header.
    pub mac: Option<[u8; 6]>,
    pub mtu: u32,
    pub is_up: bool,
    /// Never while it is down.
    pub has_carrier: bool,
    pub carrier_losses: u32,
    pub is_loopback: bool,
    pub promiscuous: bool,
    pub all_multicast: bool,
    pub gso: GsoLimits,
    /// Their ids, in whichever mode they run.
    pub xdp_programs: Vec<u32>,
}

/// GSO packets beyond these are split in software.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GsoLimits {
    pub segments: u32,
    pub size: u32,
    /// Since Linux 6.3.
    pub ipv4_size: Option<u32>,
}

/// Every interface of the namespace.
pub fn list(netlink: &Netlink) -> io::Result<Vec<Link>> {
    list_in(netlink, None)
}

/// The same for the namespace that has this id here.
pub fn list_in(netlink: &Netlink, namespace: Option<i32>) -> io::Result<Vec<Link>> {
    let links = netlink.dump(|handle| {
        let mut request = handle.link().get();
        (request.message_mut().attributes).extend(namespace.map(LinkAttribute::IfNetnsId));
        request
            .set_filter_mask(AddressFamily::Unspec, vec![LinkExtentMask::SkipStats])
            .execute()
    })?;
    Ok(links.into_iter().map(Link::from).collect())
}

impl Link {
    /// The device that sends its frames.
    pub fn lower(&self) -> Option<u32> {
        self.parent
            .filter(|&parent| self.kind != Some(InfoKind::Veth) && parent != self.index)
    }
}

impl From<LinkMessage> for Link {
    fn from(message: LinkMessage) -> Self {
        let header = message.header;
        let has_ethernet = matches!(
            header.link_layer_type,
            LinkLayerType::Ether | LinkLayerType::Loopback
        );
        let mut link = Self {
            index: header.index,
            layer: header.link_layer_type,
            is_point_to_point: header.flags.contains(LinkFlags::Pointopoint),
            is_up: header.flags.contains(LinkFlags::Up),
            has_carrier: header.flags.contains(LinkFlags::LowerUp),
            is_loopback: header.flags.contains(LinkFlags::Loopback),
            promiscuous: header.flags.contains(LinkFlags::Promisc),
            all_multicast: header.flags.contains(LinkFlags::Allmulti),
            ..Self::default()
        };
        let mut parents_namespace = None;
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::IfAlias(alias) => link.alias = alias,
                LinkAttribute::Address(address) if has_ethernet => {
                    link.mac = address.try_into().ok()
                }
                LinkAttribute::CarrierDownCount(count) => link.carrier_losses = count,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::GsoMaxSegs(segments) => link.gso.segments = segments,
                LinkAttribute::GsoMaxSize(size) => link.gso.size = size,
                LinkAttribute::GsoIpv4MaxSize(size) => link.gso.ipv4_size = Some(size),
                LinkAttribute::Link(parent) if parent != 0 => link.parent = Some(parent),
                LinkAttribute::LinkNetNsId(id) => parents_namespace = Some(id),
                LinkAttribute::ParentDevBusName(bus) => link.hardware.0 = bus,
                LinkAttribute::ParentDevName(name) => link.hardware.1 = name,
                LinkAttribute::Controller(master) => link.master = Some(master),
                LinkAttribute::Xdp(xdp) => {
                    link.xdp_programs = xdp.iter().filter_map(xdp_id).collect()
                }
                LinkAttribute::LinkInfo(info) => {
                    link.vlan = info.iter().find_map(vlan_id);
                    link.kind = info.into_iter().find_map(|info| match info {
                        LinkInfo::Kind(kind) => Some(kind),
                        _ => None,
                    })
                }
                _ => {}
            }
        }
        if let Some(id) = parents_namespace {
            link.parent_elsewhere = link.parent.take().map(|index| (id, index));
        }
        link
    }
}

fn vlan_id(info: &LinkInfo) -> Option<u16> {
    let LinkInfo::Data(InfoData::Vlan(attributes)) = info else {
        return None;
    };
    attributes.iter().find_map(|attribute| match attribute {
        InfoVlan::Id(id) => Some(*id),
        _ => None,
    })
}

fn set(index: u32, attributes: Vec<LinkAttribute>) -> Request {
    let mut message = LinkUnspec::new_with_index(index).build();
    message.attributes = attributes;
    Request::existing(Message::SetLink(message))
}

pub fn set_flag(index: u32, flag: LinkFlags, on: bool) -> Request {
    let mut message = LinkUnspec::new_with_index(index).build();
    message.header.change_mask = flag;
    message.header.flags.set(flag, on);
    Request::existing(Message::SetLink(message))
}

fn xdp_id(attribute: &LinkXdp) -> Option<u32> {
    match *attribute {
        LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) | LinkXdp::HwProgId(id) => Some(id),
        _ => None,
    }
}

/// Changes the driver's XDP program, and fails unless `old` is the one that runs.
pub fn swap_xdp(index: u32, old: Option<&Program>, new: Option<&Program>) -> Request {
    const DRIVER_MODE: u32 = 1 << 2;
    const REPLACE: u32 = 1 << 4;
    let fd = |program: Option<&Program>| program.map_or(-1, |program| program.fd.as_raw_fd());
    let xdp = vec![
        LinkXdp::Fd(fd(new)),
        LinkXdp::ExpectedFd(fd(old) as u32),
        LinkXdp::Flags(DRIVER_MODE | REPLACE),
    ];
    set(index, vec![LinkAttribute::Xdp(xdp)])
}

pub fn set_gso(index: u32, limits: GsoLimits) -> Request {
    let mut attributes = vec![
        LinkAttribute::GsoMaxSegs(limits.segments),
        LinkAttribute::GsoMaxSize(limits.size),
    ];
    attributes.extend(limits.ipv4_size.map(LinkAttribute::GsoIpv4MaxSize));
    set(index, attributes)
}

/// An ifb, or else a macvlan on `lower`. It is down, and takes no part in ARP. The kernel ignores
/// an alias at creation, hence two requests.
pub fn create(name: &str, alias: &str, lower: Option<u32>) -> [Request; 2] {
    /// An ifb holds this many packets for its tasklet, and a new HTB class takes it as its limit.
    const QUEUE_LEN: u32 = 1000;
    let mut device = match lower {
        None => LinkIfb::new(name).build(),
        Some(lower) => LinkMacVlan::new(name, lower, MacVlanMode::Private).build(),
    };
    device.attributes.push(LinkAttribute::TxQueueLen(QUEUE_LEN));
    device.header.flags = LinkFlags::Noarp;
    device.header.change_mask = LinkFlags::Noarp;
    let aliased = LinkUnspec::new_with_name(name).alias(alias);
    [
        Request::create(Message::NewLink(device)),
        Request::existing(Message::SetLink(aliased.build())),
    ]
}

pub fn without_link_local_address(index: u32) -> Request {
    let inet6 = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
    set(index, vec![LinkAttribute::AfSpecUnspec(vec![inet6])])
}

pub fn delete(index: u32) -> Request {
    Request::existing(Message::DelLink(LinkUnspec::new_with_index(index).build()))
}

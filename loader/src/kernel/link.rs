//! Network interfaces.

use std::io;
use std::os::fd::AsRawFd;

use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::{
    AfSpecInet6, AfSpecUnspec, In6AddrGenMode, InfoKind, LinkAttribute, LinkExtentMask, LinkFlags,
    LinkInfo, LinkLayerType, LinkMessage,
};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use serde::{Deserialize, Serialize};

use super::netlink::{Netlink, Request};

#[derive(Clone, Debug, Default)]
pub struct Link {
    pub index: u32,
    pub name: String,
    pub alias: String,
    /// `None` unless its frames start with an Ethernet header.
    pub mac: Option<[u8; 6]>,
    pub mtu: u32,
    pub is_up: bool,
    pub is_ifb: bool,
    pub is_loopback: bool,
    pub promiscuous: bool,
    pub all_multicast: bool,
    pub gso: GsoLimits,
}

/// GSO packets beyond these are split in software.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GsoLimits {
    pub segments: u32,
    pub size: u32,
    /// Since Linux 6.3.
    pub ipv4_size: Option<u32>,
}

pub fn list(netlink: &Netlink) -> io::Result<Vec<Link>> {
    let request = message(
        0,
        vec![LinkAttribute::ExtMask(vec![LinkExtentMask::SkipStats])],
    );
    let links = netlink
        .dump(&Message::GetLink(request))?
        .into_iter()
        .filter_map(|answer| match answer {
            Message::NewLink(link) => Some(Link::from(link)),
            _ => None,
        });
    Ok(links.collect())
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
            is_up: header.flags.contains(LinkFlags::Up),
            is_loopback: header.flags.contains(LinkFlags::Loopback),
            promiscuous: header.flags.contains(LinkFlags::Promisc),
            all_multicast: header.flags.contains(LinkFlags::Allmulti),
            ..Self::default()
        };
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::IfAlias(alias) => link.alias = alias,
                LinkAttribute::Address(address) if has_ethernet => {
                    link.mac = address.try_into().ok()
                }
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::GsoMaxSegs(segments) => link.gso.segments = segments,
                LinkAttribute::GsoMaxSize(size) => link.gso.size = size,
                LinkAttribute::GsoIpv4MaxSize(size) => link.gso.ipv4_size = Some(size),
                LinkAttribute::LinkInfo(info) => {
                    link.is_ifb = info.contains(&LinkInfo::Kind(InfoKind::Ifb))
                }
                _ => {}
            }
        }
        link
    }
}

fn message(index: u32, attributes: Vec<LinkAttribute>) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.header.index = index;
    message.attributes = attributes;
    message
}

pub fn set_flag(index: u32, flag: LinkFlags, on: bool) -> Request {
    let mut message = message(index, Vec::new());
    message.header.change_mask = flag;
    message.header.flags.set(flag, on);
    Request::existing(Message::SetLink(message))
}

pub fn set_gso(index: u32, limits: GsoLimits) -> Request {
    let mut attributes = vec![
        LinkAttribute::GsoMaxSegs(limits.segments),
        LinkAttribute::GsoMaxSize(limits.size),
    ];
    attributes.extend(limits.ipv4_size.map(LinkAttribute::GsoIpv4MaxSize));
    Request::existing(Message::SetLink(message(index, attributes)))
}

/// The kernel ignores an alias at creation, hence two requests.
pub fn create_ifb(name: &str, alias: &str) -> [Request; 2] {
    let with = |attribute| message(0, vec![LinkAttribute::IfName(name.to_owned()), attribute]);
    [
        Request::create(Message::NewLink(with(LinkAttribute::LinkInfo(vec![
            LinkInfo::Kind(InfoKind::Ifb),
        ])))),
        Request::existing(Message::SetLink(with(LinkAttribute::IfAlias(
            alias.to_owned(),
        )))),
    ]
}

pub fn without_link_local_address(index: u32) -> Request {
    let inet6 = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
    Request::existing(Message::SetLink(message(
        index,
        vec![LinkAttribute::AfSpecUnspec(vec![inet6])],
    )))
}

pub fn delete(index: u32) -> Request {
    Request::existing(Message::DelLink(message(index, Vec::new())))
}

/// In bits a second, if the driver knows it.
pub fn speed(name: &str) -> Option<u64> {
    const ETHTOOL_GSET: u16 = 1;
    // `struct ethtool_cmd` in 16-bit words: the command, and the halves of the speed at 6 and 14.
    let mut command = [0_u16; 22];
    command[usize::from(cfg!(target_endian = "big"))] = ETHTOOL_GSET;
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: command.as_mut_ptr().cast(),
        },
    };
    for (to, byte) in request
        .ifr_name
        .iter_mut()
        .zip(name.bytes().take(libc::IFNAMSIZ - 1))
    {
        *to = libc::c_char::from_ne_bytes([byte]);
    }
    let socket = socket(
        AddressFamily::Unix,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        None,
    )
    .ok()?;
    // SAFETY: the request points to a buffer of the size that this command fills.
    if unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) } != 0 {
        return None;
    }
    let megabits = u32::from(command[14]) << 16 | u32::from(command[6]);
    (!matches!(megabits, 0 | 0xffff | u32::MAX)).then_some(u64::from(megabits) * 1_000_000)
}

//! The ARP and neighbour discovery tables.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;

use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourExtFlags, NeighbourFlags, NeighbourMessage,
    NeighbourState,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};

use super::netlink::{Netlink, Request};

/// An entry of either table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbour {
    /// `None` until it has answered, and after it has stopped.
    pub mac: Option<[u8; 6]>,
    pub state: NeighbourState,
    /// If the kernel keeps it resolved, the protocol number of whoever asked for that, or zero.
    pub manager: Option<u8>,
}

impl Neighbour {
    /// Whether it lasts, and stays true, with no traffic from the kernel's own stack.
    pub fn is_kept(&self) -> bool {
        self.manager.is_some()
            || matches!(
                self.state,
                NeighbourState::Permanent | NeighbourState::Noarp
            )
    }
}

/// Of every interface, IPv4 and IPv6, by interface index and address.
pub fn table(netlink: &Netlink) -> io::Result<BTreeMap<(u32, IpAddr), Neighbour>> {
    let answers = netlink.dump(|handle| handle.neighbours().get().execute())?;
    Ok(answers.into_iter().filter_map(neighbour).collect())
}

fn neighbour(message: NeighbourMessage) -> Option<((u32, IpAddr), Neighbour)> {
    let (mut address, mut mac, mut is_managed, mut protocol) = (None, None, false, 0);
    for attribute in message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => {
                address = Some(v4.into())
            }
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => {
                address = Some(v6.into())
            }
            NeighbourAttribute::LinkLayerAddress(bytes) => mac = bytes.try_into().ok(),
            NeighbourAttribute::ExtFlags(flags) => {
                is_managed = flags.contains(NeighbourExtFlags::Managed)
            }
            NeighbourAttribute::Protocol(number) => protocol = number.into(),
            _ => {}
        }
    }
    let neighbour = Neighbour {
        mac,
        state: message.header.state,
        manager: is_managed.then_some(protocol),
    };
    Some(((message.header.ifindex, address?), neighbour))
}

/// Has the kernel ask for an address now and keep it resolved, or with `None` leave it to age like
/// any other. The answer comes later.
///
/// It turns a permanent entry into an ordinary one, so do not use it on those.
pub fn set_manager(ifindex: u32, address: IpAddr, protocol: Option<u8>) -> Request {
    let (family, destination) = match address {
        IpAddr::V4(v4) => (AddressFamily::Inet, NeighbourAddress::Inet(v4)),
        IpAddr::V6(v6) => (AddressFamily::Inet6, NeighbourAddress::Inet6(v6)),
    };
    let mut message = NeighbourMessage::default();
    message.header.family = family;
    message.header.ifindex = ifindex;
    message.header.flags = NeighbourFlags::Use;
    message.attributes = vec![NeighbourAttribute::Destination(destination)];
    if let Some(protocol) = protocol {
        message.attributes.extend([
            NeighbourAttribute::ExtFlags(NeighbourExtFlags::Managed),
            NeighbourAttribute::Protocol(protocol.into()),
        ]);
    }
    Request::create_or_change(Message::NewNeighbour(message))
}

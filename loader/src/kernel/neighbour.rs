//! The ARP and neighbour discovery tables.

use std::io;
use std::net::IpAddr;

use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};

use super::netlink::{Netlink, Request};

/// An entry of either table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbour {
    pub ifindex: u32,
    pub address: IpAddr,
    /// `None` until it has answered, and after it has stopped.
    pub mac: Option<[u8; 6]>,
    pub state: NeighbourState,
}

/// Of every interface, IPv4 and IPv6.
pub fn list(netlink: &Netlink) -> io::Result<Vec<Neighbour>> {
    let answers = netlink.dump(|handle| handle.neighbours().get().execute())?;
    Ok(answers.into_iter().filter_map(neighbour).collect())
}

fn neighbour(message: NeighbourMessage) -> Option<Neighbour> {
    let (mut address, mut mac) = (None, None);
    for attribute in message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => {
                address = Some(v4.into())
            }
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => {
                address = Some(v6.into())
            }
            NeighbourAttribute::LinkLayerAddress(bytes) => mac = bytes.try_into().ok(),
            _ => {}
        }
    }
    Some(Neighbour {
        ifindex: message.header.ifindex,
        address: address?,
        mac,
        state: message.header.state,
    })
}

/// Has the kernel ask for an address, as it would for a packet. The answer comes later.
///
/// It turns a permanent entry into an ordinary one, so do not use it on those.
pub fn resolve(ifindex: u32, address: IpAddr) -> Request {
    let (family, destination) = match address {
        IpAddr::V4(v4) => (AddressFamily::Inet, NeighbourAddress::Inet(v4)),
        IpAddr::V6(v6) => (AddressFamily::Inet6, NeighbourAddress::Inet6(v6)),
    };
    let mut message = NeighbourMessage::default();
    message.header.family = family;
    message.header.ifindex = ifindex;
    message.header.flags = NeighbourFlags::Use;
    message.attributes = vec![NeighbourAttribute::Destination(destination)];
    Request::create_or_change(Message::NewNeighbour(message))
}

//! The node's own IP addresses.

use std::io;

use ipnet::IpNet;
use netlink_packet_route::address::{AddressAttribute, AddressMessage};

use super::netlink::Netlink;

/// An address of an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub ifindex: u32,
    /// The address itself, with the length of its prefix.
    pub network: IpNet,
}

/// Of every interface, IPv4 and IPv6.
pub fn list(netlink: &Netlink) -> io::Result<Vec<Address>> {
    let answers = netlink.dump(|handle| handle.address().get().execute())?;
    Ok(answers.into_iter().filter_map(address).collect())
}

fn address(message: AddressMessage) -> Option<Address> {
    let (mut local, mut either_end) = (None, None);
    for attribute in message.attributes {
        match attribute {
            AddressAttribute::Local(address) => local = Some(address),
            // On a point-to-point link this is the peer's.
            AddressAttribute::Address(address) => either_end = Some(address),
            _ => {}
        }
    }
    Some(Address {
        ifindex: message.header.index,
        network: IpNet::new(local.or(either_end)?, message.header.prefix_len).ok()?,
    })
}

//! The kernel's IP routes.

use std::net::IpAddr;
use std::{fs, io};

use ipnet::IpNet;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteType, RouteVia,
};
use rtnetlink::RouteMessageBuilder;

use super::OUR_PROTOCOL;
use super::netlink::{Netlink, Request};

/// Where a packet would go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route {
    pub ifindex: u32,
    /// `None` where the destination is on the link.
    pub gateway: Option<IpAddr>,
    /// The address that the node would send from.
    pub source: Option<IpAddr>,
    /// The destination is the node itself.
    pub is_local: bool,
}

/// What `ip route get` prints. Where there is no route, the kernel's error is returned.
pub fn lookup(netlink: &Netlink, destination: IpAddr) -> io::Result<Route> {
    let mut route = Route::default();
    for answer in ask(netlink, destination, RouteFlags::empty())? {
        route.is_local = answer.header.kind == RouteType::Local;
        for attribute in answer.attributes {
            match attribute {
                RouteAttribute::Oif(ifindex) => route.ifindex = ifindex,
                RouteAttribute::Gateway(gateway) => route.gateway = ip(gateway),
                RouteAttribute::Via(RouteVia::Inet6(v6)) => route.gateway = Some(v6.into()),
                RouteAttribute::PrefSource(source) => route.source = ip(source),
                _ => {}
            }
        }
    }
    Ok(route)
}

/// The length of the prefix that `ip route get fibmatch` prints. `None` where there is no route.
pub fn matched_length(netlink: &Netlink, destination: IpAddr) -> Option<u8> {
    let answers = ask(netlink, destination, RouteFlags::FibMatch).ok()?;
    Some(answers.first()?.header.destination_prefix_length)
}

/// A route of the main table.
#[derive(Clone, Debug)]
pub struct Entry {
    pub destination: IpNet,
    /// The interfaces of its next hops. It has none unless it forwards, and zero is one unknown.
    pub exits: Vec<u32>,
    pub is_ours: bool,
}

/// The routes for these addresses, or for part of them.
pub fn within(netlink: &Netlink, prefix: IpNet) -> io::Result<Vec<Entry>> {
    let request = match prefix {
        IpNet::V4(_) => RouteMessageBuilder::<std::net::Ipv4Addr>::new().build(),
        IpNet::V6(_) => RouteMessageBuilder::<std::net::Ipv6Addr>::new().build(),
    };
    let routes = netlink.dump(|handle| handle.route().get(request.clone()).execute())?;
    let main = routes
        .iter()
        .filter(|route| route.header.table == RouteHeader::RT_TABLE_MAIN);
    let entries = main.filter_map(entry);
    Ok(entries
        .filter(|entry| prefix.contains(&entry.destination))
        .collect())
}

/// The interfaces of all next hops of the route that `destination` takes.
pub fn exits_to(netlink: &Netlink, destination: IpAddr) -> Vec<u32> {
    let answers = ask(netlink, destination, RouteFlags::FibMatch).unwrap_or_default();
    answers.iter().flat_map(exits).collect()
}

fn entry(route: &RouteMessage) -> Option<Entry> {
    let address = route.attributes.iter().find_map(|it| match it {
        RouteAttribute::Destination(address) => ip(address.clone()),
        _ => None,
    });
    Some(Entry {
        destination: IpNet::new(address?, route.header.destination_prefix_length).ok()?,
        exits: exits(route),
        is_ours: u8::from(route.header.protocol) == OUR_PROTOCOL,
    })
}

fn exits(route: &RouteMessage) -> Vec<u32> {
    let exits = route.attributes.iter().flat_map(|it| match it {
        RouteAttribute::Oif(ifindex) => vec![*ifindex],
        RouteAttribute::MultiPath(hops) => hops.iter().map(|hop| hop.interface_index).collect(),
        _ => Vec::new(),
    });
    let exits: Vec<u32> = exits.collect();
    match route.header.kind {
        // With `nexthop_compat_mode` off, the kernel names only the next-hop object.
        RouteType::Unicast if exits.is_empty() => vec![0],
        RouteType::Unicast => exits,
        _ => Vec::new(),
    }
}

/// Adds or deletes an unreachable route that any other for the same prefix is preferred to.
pub fn set_unreachable(prefix: IpNet, is_wanted: bool) -> io::Result<Request> {
    /// FRR reads the top byte as the distance, and 255 as not to be used.
    const METRIC: u32 = 255 << 24 | 8192;
    let route = RouteMessageBuilder::<IpAddr>::new()
        .destination_prefix(prefix.network(), prefix.prefix_len())
        .map_err(io::Error::other)?
        .kind(RouteType::Unreachable)
        .protocol(OUR_PROTOCOL.into())
        .priority(METRIC)
        .build();
    Ok(match is_wanted {
        true => Request::replace(Message::NewRoute(route)),
        false => Request::existing(Message::DelRoute(route)),
    })
}

/// Whether an interface forwards the family of `address`.
pub fn forwards(dev: &str, address: IpAddr) -> bool {
    let path = format!("/proc/sys/net/{}/conf/{dev}/forwarding", family(address));
    fs::read_to_string(path).is_ok_and(|value| value.trim() != "0")
}

/// As sysctl names it.
pub fn family(address: IpAddr) -> &'static str {
    if address.is_ipv4() { "ipv4" } else { "ipv6" }
}

fn ask(netlink: &Netlink, destination: IpAddr, flags: RouteFlags) -> io::Result<Vec<RouteMessage>> {
    let mut request = RouteMessageBuilder::<IpAddr>::new()
        .destination_prefix(destination, IpNet::from(destination).prefix_len())
        .map_err(io::Error::other)?
        .build();
    request.header.flags |= flags;
    netlink.dump(|handle| handle.route().get(request.clone()).execute())
}

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(v4) => Some(v4.into()),
        RouteAddress::Inet6(v6) => Some(v6.into()),
        _ => None,
    }
}

//! Asking the kernel how it would route a packet.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteType, RouteVia};
use rtnetlink::RouteMessageBuilder;

use super::netlink::Netlink;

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
    let request = RouteMessageBuilder::<IpAddr>::new()
        .destination_prefix(destination, IpNet::from(destination).prefix_len())
        .map_err(io::Error::other)?
        .build();
    let mut route = Route::default();
    for answer in netlink.dump(|handle| handle.route().get(request.clone()).execute())? {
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

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(v4) => Some(v4.into()),
        RouteAddress::Inet6(v6) => Some(v6.into()),
        _ => None,
    }
}

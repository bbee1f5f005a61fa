//! The kernel's MPLS routes.

use std::io;
use std::path::Path;

use netlink_packet_route::route::{MplsLabel, RouteAddress, RouteAttribute, RouteMessage};
use rtnetlink::RouteMessageBuilder;

use super::netlink::Netlink;

/// One way in which the kernel sends a label on. A multipath route has several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelHop {
    pub label: u32,
    pub ifindex: u32,
    /// How many labels take its place: none in a pop.
    pub new_labels: u32,
}

/// What `ip -f mpls route` prints.
pub fn label_hops(netlink: &Netlink) -> io::Result<Vec<LabelHop>> {
    // Asked for a family that it lacks, the kernel would list the routes of all others.
    if !Path::new("/proc/sys/net/mpls").exists() {
        return Ok(Vec::new());
    }
    let request = RouteMessageBuilder::<MplsLabel>::new().build();
    let routes = netlink.dump(|handle| handle.route().get(request.clone()).execute())?;
    Ok(routes.iter().flat_map(hops).collect())
}

fn hops(route: &RouteMessage) -> Vec<LabelHop> {
    let (mut label, mut ways) = (None, Vec::new());
    for attribute in &route.attributes {
        match attribute {
            RouteAttribute::Destination(RouteAddress::Mpls(entry)) => label = Some(entry.label),
            RouteAttribute::Oif(ifindex) => ways.push((*ifindex, &route.attributes)),
            RouteAttribute::MultiPath(hops) => ways.extend(
                hops.iter()
                    .map(|hop| (hop.interface_index, &hop.attributes)),
            ),
            _ => {}
        }
    }
    let count = |attribute: &RouteAttribute| match attribute {
        RouteAttribute::NewDestination(labels) => labels.len() as u32,
        _ => 0,
    };
    let hop = |(ifindex, attributes): (u32, &Vec<RouteAttribute>)| {
        Some(LabelHop {
            label: label?,
            ifindex,
            new_labels: attributes.iter().map(count).sum(),
        })
    };
    ways.into_iter().filter_map(hop).collect()
}

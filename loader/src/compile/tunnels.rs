//! The endpoints of SRv6 and GTP-U.

use bytemuck::Zeroable;
use ecnctl_common::address::Prefix;
use ecnctl_common::tunnel::{Endpoints, Tunnels};
use ipnet::IpNet;

use crate::config;

pub fn compile(tunnels: &config::Tunnels) -> Tunnels {
    Tunnels {
        srv6: endpoints(&tunnels.srv6),
        gtp_u: endpoints(&tunnels.gtp_u),
    }
}

fn endpoints(prefixes: &[IpNet]) -> Endpoints {
    let mut endpoints = Endpoints::zeroed();
    for (entry, prefix) in endpoints.prefixes.iter_mut().zip(prefixes) {
        *entry = Prefix::new(prefix.network(), prefix.netmask());
        endpoints.len += 1;
    }
    endpoints
}

//! The endpoints of SRv6 and GTP-U.

use aya::util::KernelVersion;
use bytemuck::Zeroable;
use ecnctl_common::address::Prefix;
use ecnctl_common::tunnel::{Endpoints, Tunnels};
use ipnet::IpNet;

use crate::config;

pub fn compile(tunnels: &config::Tunnels) -> Tunnels {
    Tunnels {
        srv6: endpoints(&tunnels.srv6),
        gtp_u: endpoints(&tunnels.gtp_u),
        may_linearize: KernelVersion::current()
            .is_ok_and(|version| bears_linear_lists(version.code()))
            .into(),
    }
}

/// Earlier kernels crash when they split a packet of `rx-gro-list` that a program has made linear
/// (CVE-2024-49978), and a program cannot tell such a packet from other merged ones.
fn bears_linear_lists(version_code: u32) -> bool {
    match version_code.to_be_bytes() {
        [_, 6, 1, patch] => patch >= 113,
        [_, 6, 6, patch] => patch >= 55,
        [_, major, minor, _] => (major, minor) >= (6, 12),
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

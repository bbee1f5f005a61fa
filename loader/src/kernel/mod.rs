//! The kernel's interfaces, with no knowledge of what ecnctl puts through them.

pub mod address;
pub mod bpf;
pub mod bpffs;
pub mod btf;
mod direction;
pub mod ethtool;
pub mod filter;
pub mod link;
pub mod lock;
pub mod map;
pub mod mapped;
mod message;
pub mod mpls_route;
pub mod neighbour;
pub mod netlink;
pub mod nftables;
pub mod notifications;
pub mod qdisc;
pub mod route;
mod socket;

use std::fs;

use nix::time::{ClockId, clock_gettime};

use crate::error::{Doing, Error, Result};

/// Tells the routes and neighbour entries that ecnctl has made from those of other tools.
pub const OUR_PROTOCOL: u8 = 0xec;

/// The clock that the programs use.
pub fn now_ns() -> u64 {
    clock_gettime(ClockId::CLOCK_MONOTONIC)
        .map_or(0, |now| std::time::Duration::from(now).as_nanos() as u64)
}

/// Opening another process's programs and maps by id takes `CAP_SYS_ADMIN`, even to read them.
pub fn require_privilege() -> Result<()> {
    const NET_ADMIN_AND_SYS_ADMIN: u64 = 1 << 12 | 1 << 21;
    let status =
        fs::read_to_string("/proc/thread-self/status").doing("read /proc/thread-self/status")?;
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    match effective {
        Some(held) if held & NET_ADMIN_AND_SYS_ADMIN != NET_ADMIN_AND_SYS_ADMIN => {
            Err(Error::Privilege)
        }
        _ => Ok(()),
    }
}

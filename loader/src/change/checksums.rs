//! Finishing checksums in software where headers are added.
//!
//! The kernel leaves a TCP or UDP checksum to a NIC that claims to sum from any offset. Several that
//! claim it look for the transport header themselves, and find none behind TRILL or labels. Nothing
//! tells which, and a virtual link hands the job on to a NIC unseen.

use super::work::Work;
use crate::error::{Doing, Result};
use crate::kernel::ethtool::{self, Features};
use crate::kernel::link::Link;
use crate::netns::Netns;

/// `Undo::checksum_offloads` has a bit for each, so new ones go at the end.
const OFFLOADS: [&str; 4] = [
    "tx-checksum-ipv4",
    "tx-checksum-ip-generic",
    "tx-checksum-ipv6",
    "tx-checksum-sctp",
];

/// The step's action.
pub const TURN_OFF: &str = "finish checksums in software";

fn bits(test: impl Fn(&str) -> bool) -> u8 {
    let chosen = (0..).zip(OFFLOADS).filter(|(_, name)| test(name));
    chosen.map(|(bit, _)| 1 << bit).sum()
}

fn switch(link: &Link, bits: u8, on: bool) -> std::io::Result<()> {
    let chosen = (0..).zip(OFFLOADS).filter(|(bit, _)| bits >> bit & 1 != 0);
    ethtool::set_features(link.index, chosen.map(|(_, name)| (name, on)))
}

/// The device that can be made to finish the checksums of what leaves `link`: itself, or else one
/// that it is stacked on, as a macvlan is. `None` if that is out of reach.
pub fn finisher<'a>(netns: &'a Netns, link: &'a Link) -> Option<&'a Link> {
    let is_stuck = |features: Features| {
        bits(|name| features.active.contains(name) && !features.changeable.contains(name)) != 0
    };
    std::iter::successors(Some(link), |link| netns.link(link.lower()?))
        .find(|link| !ethtool::features(&link.name).is_ok_and(is_stuck))
}

pub fn turn_off(work: &mut Work<'_>, link: &Link) -> Result<()> {
    let features = ethtool::features(&link.name).doing(format!("read {}'s offloads", link.name))?;
    if bits(|name| features.active.contains(name)) == 0 {
        return Ok(());
    }
    // One that is wanted but hidden by a more general one would take its place.
    let offloads = bits(|name| {
        features.changeable.contains(name)
            && (features.active.contains(name) || features.wanted.contains(name))
    });
    work.record(link, |undo| undo.checksum_offloads |= offloads)?;
    work.steps.take(
        &link.name,
        TURN_OFF,
        "unfinished checksums can reach the driver",
        || switch(link, offloads, false),
    )
}

pub fn restore(work: &mut Work<'_>, link: &Link, offloads: u8) -> Result<()> {
    work.steps.take(
        &link.name,
        "restore checksum offload",
        "checksum offload is still off",
        || switch(link, offloads, true),
    )?;
    work.record(link, |undo| undo.checksum_offloads = 0)
}

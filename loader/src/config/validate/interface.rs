//! Checks one `[interfaces.NAME]` table. What concerns one key alone is in its declaration.

use super::{Checked, at_most, distinct, require};
use crate::config::{Config, Depth, Interface, Key, Pcn, PcnMeters, Queue, limits, setting};

pub(super) fn check(config: &Config, name: &str, interface: &Interface) -> Checked {
    let table = Key::interface(name);
    require(
        is_interface_name(name),
        &table,
        "an interface's name has 1 to 15 bytes, and no space, slash or colon",
    )?;
    setting::check(interface, &table)?;
    at_most(&table.field("vlans"), interface.vlans.len(), 4094)?;
    at_most(
        &table.field("neighbors"),
        interface.neighbors.len(),
        limits::NEIGHBORS,
    )?;
    distinct(&table.field("neighbors"), &interface.neighbors)?;
    require(
        !interface.xdp() || interface.priority() > 1,
        &table.field("priority"),
        "must be at least 2 with xdp, which takes the priority before it",
    )?;
    check_queue(&table, interface)?;
    match &interface.pcn {
        Some(meters) => check_meters(&table.field("pcn"), meters, &config.pcn),
        None => Ok(()),
    }
}

/// The kernel's own rule, and no control characters.
pub fn is_interface_name(name: &str) -> bool {
    (1..=15).contains(&name.len())
        && !matches!(name, "." | "..")
        && !name.contains(|c: char| c.is_whitespace() || c.is_control() || matches!(c, '/' | ':'))
}

fn check_queue(table: &Key, interface: &Interface) -> Checked {
    require(
        interface.queue() != Queue::Shaped || interface.rate.is_some(),
        &table.field("queue"),
        "a shaped queue needs a rate",
    )?;
    require(
        interface
            .typical_rtt
            .zip(interface.max_rtt)
            .is_none_or(|(typical, max)| typical <= max),
        &table.field("typical-rtt"),
        "must not exceed max-rtt",
    )?;
    check_ramp(table, interface.min(), interface.max())
}

fn check_ramp(table: &Key, min: Depth, max: Depth) -> Checked {
    let rises = match (min, max) {
        (Depth::Time(min), Depth::Time(max)) => min < max,
        (Depth::Bytes(min), Depth::Bytes(max)) => min < max,
        _ => {
            return Err(table.field("min").error(format!(
                "min ({min}) and max ({max}) must both be times or both be sizes"
            )));
        }
    };
    require(
        rises,
        &table.field("min"),
        format_args!("{min} must be below max ({max})"),
    )
}

fn check_meters(table: &Key, meters: &PcnMeters, traffic: &Pcn) -> Checked {
    setting::check(meters, table)?;
    let (threshold, excess) = (meters.threshold(), meters.excess());
    require(
        threshold.is_some() || excess.is_some(),
        table,
        "needs threshold-rate, excess-rate or both",
    )?;
    if let Some(threshold) = threshold {
        require(
            threshold.level.bytes() > 0 && threshold.level < threshold.depth,
            &table.field("threshold-level"),
            format_args!(
                "must be above zero and below threshold-depth ({})",
                threshold.depth
            ),
        )?;
        require(
            excess.is_none_or(|excess| threshold.rate <= excess.rate),
            &table.field("threshold-rate"),
            "must not exceed excess-rate (RFC 5670 B.5)",
        )?;
    }
    require(
        *traffic != Pcn::default(),
        table,
        "has nothing to meter: set dscp, trill-priority or mpls-classes under [pcn]",
    )
}

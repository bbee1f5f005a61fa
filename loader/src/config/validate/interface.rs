//! Checks one `[interfaces.NAME]` table.

use super::{Checked, at_most, distinct, require, within};
use crate::config::print::fields_of;
use crate::config::{
    Aqm, AqmSettings, Config, Depth, DualPi2, Interface, Key, Pcn, PcnMeters, Queue, Red, Size,
    Time, TrillRole, limits,
};

const MICROSECOND: Time = Time::from_micros(1);
const SECOND: Time = Time::from_secs(1);
const LARGEST_SIZE: Size = Size::from_bytes(1 << 30);
const FULL_FRAME: Size = Size::from_bytes(1500);

pub(super) fn check(config: &Config, name: &str, interface: &Interface) -> Checked {
    let table = Key::interface(name);
    require(
        is_interface_name(name),
        &table,
        "an interface's name has 1 to 15 bytes, and no space, slash or colon",
    )?;
    for key in fields_of(interface).keys() {
        if let Some(need) = interface.unmet_need(key) {
            return Err(table.field(key).error(format!("applies only with {need}")));
        }
    }
    within(&table.field("priority"), interface.priority, 1..=65_000)?;
    at_most(&table.field("vlans"), interface.vlans.len(), 4094)?;
    at_most(
        &table.field("neighbors"),
        interface.neighbors.len(),
        limits::NEIGHBORS,
    )?;
    distinct(&table.field("neighbors"), &interface.neighbors)?;
    check_queue(&table, interface)?;
    match &interface.pcn {
        Some(meters) => check_meters(&table.field("pcn"), meters, &config.pcn),
        None => Ok(()),
    }
}

/// The kernel's own rule, and no control characters.
fn is_interface_name(name: &str) -> bool {
    (1..=15).contains(&name.len())
        && !matches!(name, "." | "..")
        && !name.contains(|c: char| c.is_whitespace() || c.is_control() || matches!(c, '/' | ':'))
}

impl Interface {
    /// The setting that `key` would need in order to have an effect, where this interface lacks it.
    pub(in crate::config) fn unmet_need(&self, key: &str) -> Option<&'static str> {
        let queue = || (self.queue() == Queue::Off).then_some("a queue, and queue is \"off\"");
        let aqm = |aqm, need| queue().or((self.aqm() != aqm).then_some(need));
        match key {
            "vlan" => self
                .trill
                .is_none()
                .then_some("trill = \"access\" or \"trunk\""),
            "vlans" => (self.trill != Some(TrillRole::Access)).then_some("trill = \"access\""),
            "neighbors" => (self.trill != Some(TrillRole::Trunk)).then_some("trill = \"trunk\""),
            "rate" | "aqm" => queue(),
            "limit" | "classic-protection" => (self.queue() != Queue::Shaped)
                .then_some("queue = \"shaped\", the default with a rate"),
            "drain" | "burst" => (self.queue() != Queue::Virtual).then_some("queue = \"virtual\""),
            "target" | "tupdate" | "alpha" | "beta" | "coupling-factor" | "step-thresh"
            | "typical-rtt" | "max-rtt" | "probability" => aqm(Aqm::DualPi2, "aqm = \"dualpi2\""),
            "min" | "max" | "max-probability" => aqm(Aqm::Red, "aqm = \"red\""),
            "threshold" => aqm(Aqm::Step, "aqm = \"step\""),
            _ => None,
        }
    }
}

fn check_queue(table: &Key, interface: &Interface) -> Checked {
    require(
        interface.queue() != Queue::Shaped || interface.rate.is_some(),
        &table.field("queue"),
        "a shaped queue needs a rate",
    )?;
    within(&table.field("limit"), interface.limit, 1..=1_000_000)?;
    within(
        &table.field("classic-protection"),
        interface.classic_protection,
        1..=99,
    )?;
    within(&table.field("drain"), interface.drain, 1.0..=100.0)?;
    within(
        &table.field("burst"),
        interface.burst,
        Time::from_nanos(0)..=SECOND,
    )?;
    match interface.aqm_settings() {
        AqmSettings::DualPi2(settings) => {
            check_round_trips(table, interface)?;
            check_dualpi2(table, &settings)
        }
        AqmSettings::Red(settings) => check_red(table, &settings),
        AqmSettings::Step { threshold } => check_depth(&table.field("threshold"), threshold),
    }
}

fn check_round_trips(table: &Key, interface: &Interface) -> Checked {
    within(
        &table.field("typical-rtt"),
        interface.typical_rtt,
        Time::from_micros(50)..=SECOND,
    )?;
    within(
        &table.field("max-rtt"),
        interface.max_rtt,
        Time::from_micros(300)..=Time::from_secs(6),
    )?;
    require(
        interface
            .typical_rtt
            .zip(interface.max_rtt)
            .is_none_or(|(typical, max)| typical <= max),
        &table.field("typical-rtt"),
        "must not exceed max-rtt",
    )
}

fn check_dualpi2(table: &Key, settings: &DualPi2) -> Checked {
    within(
        &table.field("target"),
        Some(settings.target),
        MICROSECOND..=SECOND,
    )?;
    within(
        &table.field("tupdate"),
        Some(settings.tupdate),
        MICROSECOND..=SECOND,
    )?;
    within(&table.field("alpha"), Some(settings.alpha), 0.0..=2000.0)?;
    within(&table.field("beta"), Some(settings.beta), 0.0..=2000.0)?;
    within(
        &table.field("coupling-factor"),
        Some(settings.coupling_factor),
        1..=u8::MAX,
    )?;
    within(&table.field("probability"), settings.probability, 0.0..=1.0)?;
    settings.step_thresh.map_or(Ok(()), |depth| {
        check_depth(&table.field("step-thresh"), depth)
    })
}

fn check_red(
    table: &Key,
    Red {
        min,
        max,
        max_probability,
    }: &Red,
) -> Checked {
    check_depth(&table.field("min"), *min)?;
    check_depth(&table.field("max"), *max)?;
    within(
        &table.field("max-probability"),
        Some(*max_probability),
        0.0..=1.0,
    )?;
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

fn check_depth(key: &Key, depth: Depth) -> Checked {
    match depth {
        Depth::Time(time) => within(key, Some(time), Time::from_nanos(0)..=SECOND),
        Depth::Bytes(size) => within(key, Some(size), Size::from_bytes(0)..=LARGEST_SIZE),
    }
}

fn check_meters(table: &Key, meters: &PcnMeters, traffic: &Pcn) -> Checked {
    for (name, size, rate, rate_name) in [
        (
            "threshold-depth",
            meters.threshold_depth,
            meters.threshold_rate,
            "threshold-rate",
        ),
        (
            "threshold-level",
            meters.threshold_level,
            meters.threshold_rate,
            "threshold-rate",
        ),
        (
            "excess-depth",
            meters.excess_depth,
            meters.excess_rate,
            "excess-rate",
        ),
    ] {
        require(
            size.is_none() || rate.is_some(),
            &table.field(name),
            format_args!("applies only with {rate_name}"),
        )?;
    }
    within(
        &table.field("threshold-depth"),
        meters.threshold_depth,
        FULL_FRAME..=LARGEST_SIZE,
    )?;
    within(
        &table.field("excess-depth"),
        meters.excess_depth,
        FULL_FRAME..=LARGEST_SIZE,
    )?;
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

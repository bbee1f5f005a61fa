//! What must hold of each parser, whatever its input. A target panics where it does not.
//!
//! Fuzzing starts from each target's seeds. An input that once failed joins them, since the unit
//! test runs them all.
#![deny(missing_docs)]

mod bgp_update;
mod capture;
mod communities;
mod config;
mod icmp;
mod nlri;
mod rule_text;
mod stamp;

/// One parser under test.
pub struct Target {
    /// As `cargo xtask fuzz` takes it.
    pub name: &'static str,
    /// Panics if the parser mishandles this input.
    pub check: fn(&[u8]),
    /// Inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($($name:ident),+) => {
        &[$(Target { name: stringify!($name), check: $name::check, seeds: $name::seeds }),+]
    };
}

/// Every target.
pub const TARGETS: &[Target] = targets!(
    bgp_update,
    capture,
    communities,
    config,
    icmp,
    nlri,
    rule_text,
    stamp
);

fn from_hex(seeds: &[&str]) -> Vec<Vec<u8>> {
    let decode = |seed: &&str| hex::decode(seed.replace(' ', "")).expect("hexadecimal");
    seeds.iter().map(decode).collect()
}

fn from_text(seeds: &[&str]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_bytes().to_vec()).collect()
}

#[test]
fn every_seed_passes() {
    for target in TARGETS {
        (target.seeds)()
            .iter()
            .for_each(|seed| (target.check)(seed));
    }
}

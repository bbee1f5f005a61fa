//! What becomes of each map when programs are loaded anew.
//!
//! A map that is not listed here has the size that the programs declare, and starts empty at each
//! load. That suits scratch space, and whatever is compiled from the records.

use std::sync::LazyLock;

use bytemuck::{bytes_of, pod_read_unaligned};
use ecnctl_common::counters::Counters;
use ecnctl_common::discipline::records;
use ecnctl_common::event::Record;
use ecnctl_common::layout::{Layout, Shape};
use ecnctl_common::link::LinkWatch;
use ecnctl_common::origin::Tally;
use ecnctl_common::queue::QueueState;
use ecnctl_common::rules::roce::{Flow, FlowKey};
use ecnctl_common::rules::state::{Effect, Effects, Hits, RuleLease};
use ecnctl_common::state::{Station, StationKey, feature};
use ecnctl_common::xdp::Lease;

use super::layout::MapLayout;

pub const TABLES: &str = "ECN_TABLES";
pub const COUNTERS: &str = "ECN_COUNTERS";
pub const QUEUES: &str = "ECN_QUEUES";
pub const LINKS: &str = "ECN_LINKS";
pub const LABELS: &str = "ECN_LABELS";
pub const PUSHES: &str = "ECN_PUSHES";
pub const RULES: &str = "ECN_RULES";
pub const RULE_HITS: &str = "ECN_RULE_HITS";
pub const RULE_LEASE: &str = "ECN_RULE_LEASE";
pub const RULE_METERS: &str = "ECN_RULE_METERS";
pub const RULE_TOTALS: &str = "ECN_RULE_TOTALS";
pub const QUEUE_PAIRS: &str = "ECN_QP_CONFIG";
pub const LOG: &str = "AYA_LOGS";
pub const STORE: &str = "ECN_STORE";
pub const STATIONS: &str = "ECN_STATIONS";
pub const BY_NICKNAME: &str = "ECN_BY_NICKNAME";
pub const BY_LABEL: &str = "ECN_BY_LABEL";
pub const SAMPLING: &str = "ECN_SAMPLING";
const XDP_LEASES: &str = "ECN_XDP_LEASES";
const LEARNED_QUEUE_PAIRS: &str = "ECN_QP_FLOWS";

/// How many entries a map needs.
#[derive(Clone, Copy)]
pub enum Size {
    /// One for each slot, and at least this many.
    PerPort(u32),
    /// As many as it declares while this feature is loaded, and otherwise one.
    OnlyWith(u32),
}

pub const SIZES: &[(&str, Size)] = &[
    (COUNTERS, Size::PerPort(0)),
    // A copy lags behind the packets that are waiting, so few nodes should ever need one.
    (QUEUES, Size::PerPort(128)),
    (LINKS, Size::PerPort(0)),
    ("ECN_FLOOD_HOLDS", Size::OnlyWith(feature::TRILL)),
    (STATIONS, Size::OnlyWith(feature::TRILL)),
    (XDP_LEASES, Size::OnlyWith(feature::FORWARDING)),
    (BY_NICKNAME, Size::OnlyWith(feature::TRILL)),
    (BY_LABEL, Size::OnlyWith(feature::MPLS)),
    (RULE_HITS, Size::OnlyWith(feature::RULES)),
    (RULE_METERS, Size::OnlyWith(feature::RULES)),
    (QUEUE_PAIRS, Size::OnlyWith(feature::RULES)),
    (LEARNED_QUEUE_PAIRS, Size::OnlyWith(feature::RULES)),
    ("ECN_QP_REQUESTS", Size::OnlyWith(feature::RULES)),
];

/// The maps whose contents outlive a load. New programs share one whose layout and size still fit.
pub static CARRIED: LazyLock<Vec<Carried>> = LazyLock::new(|| {
    use Contents::{Counts, Events, Values};
    let effects = Effects::shape().by::<Effect>();
    let flow_set = records::Set::shape();
    let ring = Shape::Struct(Vec::new());
    [
        (COUNTERS, u32::shape(), Counters::shape(), Counts(merge)),
        (RULE_HITS, u32::shape(), Hits::shape(), Counts(add_words)),
        (RULE_TOTALS, u32::shape(), effects, Counts(add_words)),
        (BY_NICKNAME, u32::shape(), Tally::shape(), Counts(add_words)),
        (BY_LABEL, u32::shape(), Tally::shape(), Counts(add_words)),
        (RULE_LEASE, u32::shape(), RuleLease::shape(), Values),
        (QUEUES, u32::shape(), QueueState::shape(), Values),
        ("ECN_FLOWS", u32::shape(), flow_set, Values),
        (LINKS, u32::shape(), LinkWatch::shape(), Values),
        (STATIONS, StationKey::shape(), Station::shape(), Values),
        (LEARNED_QUEUE_PAIRS, FlowKey::shape(), Flow::shape(), Values),
        (XDP_LEASES, u32::shape(), Lease::shape(), Values),
        (LOG, ring, Record::shape(), Events),
    ]
    .map(|(name, key, value, contents)| Carried {
        name,
        layout: MapLayout::new(key, value),
        contents,
    })
    .into()
});

pub struct Carried {
    pub name: &'static str,
    pub layout: MapLayout,
    pub contents: Contents,
}

/// How a map's contents reach a new map that replaces it.
#[derive(Clone, Copy)]
pub enum Contents {
    /// Old programs count in the old map until they are replaced, so readers add the two with
    /// this function, which takes the sum and a term.
    Counts(fn(&mut [u8], &[u8])),
    /// They are copied just before the programs are replaced.
    Values,
    /// Those that wait in the ring are put on record.
    Events,
}

pub fn carried(name: &str) -> Option<&'static Carried> {
    CARRIED.iter().find(|carried| carried.name == name)
}

fn merge(sum: &mut [u8], term: &[u8]) {
    let mut counters: Counters = pod_read_unaligned(sum);
    counters.merge(&pod_read_unaligned(term));
    sum.copy_from_slice(bytes_of(&counters));
}

fn add_words(sum: &mut [u8], term: &[u8]) {
    for (sum, term) in sum.as_chunks_mut().0.iter_mut().zip(term.as_chunks().0) {
        *sum = (u64::from_ne_bytes(*sum).wrapping_add(u64::from_ne_bytes(*term))).to_ne_bytes();
    }
}

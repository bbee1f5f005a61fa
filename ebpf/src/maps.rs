//! The maps, which all interfaces of a network namespace share.

use aya_ebpf::bindings::BPF_F_NO_PREALLOC;
use aya_ebpf::btf_maps;
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{Array, HashMap, LpmTrie, LruHashMap, PerCpuArray};
use ecnctl_common::bounds;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::protection::{FLOW_SETS, Flow};
use ecnctl_common::queue::QueueState;
use ecnctl_common::state::{
    MAX_STATIONS, MAX_STORE_CHUNKS, STORE_CHUNK_LEN, Station, StationKey, StoreKey, feature,
};
use ecnctl_common::tables::{LabelTable, Lsp, MAX_PORTS, MAX_PUSHES, Port, PushKey, Tables};

pub use crate::features::enabled;
use crate::skb::Skb;

/// The value of an inner map. The loader makes those without BTF, and Linux 6.1 takes them for
/// another type than their template if that holds a struct.
pub type Untyped<T> = [T; 1];

/// A map inside a map, so that one update replaces the whole configuration.
#[btf_map]
static ECN_TABLES: btf_maps::ArrayOfMaps<btf_maps::Array<Untyped<Tables>, 1>, 1> =
    btf_maps::ArrayOfMaps::new();

/// Holds two configurations' labels while one replaces the other.
#[btf_map]
static ECN_LABELS: btf_maps::ArrayOfMaps<btf_maps::Array<Untyped<LabelTable>, 1>, 2> =
    btf_maps::ArrayOfMaps::new();

#[map]
static ECN_COUNTERS: PerCpuArray<Counters> = PerCpuArray::with_max_entries(MAX_PORTS as u32, 0);

/// The dual-queue map.
#[map]
static ECN_QUEUES: Array<QueueState> = Array::with_max_entries(MAX_PORTS as u32, 0);

/// Flow protection's records, for all queues.
#[map]
static ECN_FLOWS: Array<[Flow; 2]> = Array::with_max_entries(FLOW_SETS as u32, 0);

#[map]
pub static ECN_STATIONS: LruHashMap<StationKey, Station> =
    LruHashMap::with_max_entries(MAX_STATIONS as u32, 0);

/// Holds two configurations' pushes while one replaces the other.
#[map]
pub static ECN_PUSHES: LpmTrie<PushKey, Lsp> = LpmTrie::with_max_entries(2 * MAX_PUSHES as u32, 0);

/// When the log's token bucket will be full again.
#[map]
static ECN_LOG_CLOCK: Array<u64> = Array::with_max_entries(1, 0);

/// The same for each kind of ICMP error.
#[map]
static ECN_ICMP_CLOCK: Array<u64> = Array::with_max_entries(2, 0);

/// The loader's own records. It binds this map to the programs, which keep it alive.
#[map]
static ECN_STORE: HashMap<StoreKey, [u8; STORE_CHUNK_LEN]> =
    HashMap::with_max_entries(MAX_STORE_CHUNKS as u32, BPF_F_NO_PREALLOC);

/// An interface that is attached, as one packet sees it.
pub struct Attached {
    pub tables: &'static Tables,
    pub port: &'static Port,
    pub counters: &'static mut Counters,
}

#[inline(always)]
pub fn tables() -> Option<&'static Tables> {
    ECN_TABLES.get(0)?.get(0)?.first()
}

#[inline(always)]
pub fn label_table(tables: &Tables) -> Option<&'static LabelTable> {
    ECN_LABELS
        .get(tables.mpls.label_table.into())?
        .get(0)?
        .first()
}

/// `None` for an interface that is not, or not yet, configured: its packets pass.
#[inline(always)]
pub fn attached(ifindex: u32) -> Option<Attached> {
    let tables = tables()?;
    Attached::new(tables, tables.port(ifindex)?)
}

impl Attached {
    #[inline(always)]
    fn new(tables: &'static Tables, port: &'static Port) -> Option<Self> {
        Some(Self {
            tables,
            port,
            counters: value(ECN_COUNTERS.get_ptr_mut(port.slot.into()))?,
        })
    }
}

/// The queue for what an interface sends, or for what it receives.
#[inline(always)]
pub fn attached_queue(ifindex: u32, is_download: bool) -> Option<Attached> {
    let tables = tables()?;
    let port = tables.port(ifindex)?;
    if enabled(feature::DOWNLOAD) && is_download {
        return Attached::new(tables, tables.port_in(port.download)?);
    }
    Attached::new(tables, port)
}

#[inline(always)]
pub fn flow_set(hash: u64) -> Option<&'static mut [Flow; 2]> {
    value(ECN_FLOWS.get_ptr_mut((hash >> 32) as u32 % FLOW_SETS as u32))
}

#[inline(always)]
pub fn queue_state(port: &Port) -> Option<&'static mut QueueState> {
    value(ECN_QUEUES.get_ptr_mut(port.slot.into()))
}

#[inline(always)]
pub fn log_clock() -> Option<&'static mut u64> {
    value(ECN_LOG_CLOCK.get_ptr_mut(0))
}

#[inline(always)]
pub fn icmp_clock(kind: u32) -> Option<&'static mut u64> {
    value(ECN_ICMP_CLOCK.get_ptr_mut(kind))
}

#[inline(always)]
pub fn value<T>(found: Option<*mut T>) -> Option<&'static mut T> {
    // SAFETY: a map value stays valid while the program runs. Words that other CPUs write too are
    // either changed through `atomic`, or are estimates that a lost update does not harm.
    found.map(|pointer| unsafe { &mut *pointer })
}

#[inline(always)]
pub fn count(skb: Skb, counters: &mut Counters, counter: Counter) {
    bounds::add(&mut counters.named, counter as usize, skb.packets());
}

//! The maps, which all interfaces of a network namespace share.

use aya_ebpf::bindings::BPF_F_NO_PREALLOC;
use aya_ebpf::btf_maps;
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{Array, HashMap, LpmTrie, LruHashMap, PerCpuArray, PerCpuHashMap};
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::discipline::records::{self, SETS, Set};
use ecnctl_common::link::LinkWatch;
use ecnctl_common::queue::QueueState;
use ecnctl_common::shared::{Share, Shared};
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

/// The records of flows and hosts, for all queues.
#[map]
static ECN_FLOWS: Array<Set> = Array::with_max_entries(SETS, 0);

#[map]
static ECN_LINKS: Array<LinkWatch> = Array::with_max_entries(MAX_PORTS as u32, 0);

#[map]
pub static ECN_STATIONS: LruHashMap<StationKey, Station> =
    LruHashMap::with_max_entries(MAX_STATIONS as u32, 0);

/// Holds two configurations' pushes while one replaces the other.
#[map]
pub static ECN_PUSHES: LpmTrie<PushKey, Lsp> = LpmTrie::with_max_entries(2 * MAX_PUSHES as u32, 0);

/// The log's token bucket.
#[map]
static ECN_LOG_CLOCK: Array<u64> = Array::with_max_entries(1, 0);

/// One for each kind of ICMP error.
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
    pub counters: &'static Shared<Counters>,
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
            counters: counters(port)?,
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

pub struct FlowRecords;

impl records::Table for FlowRecords {
    #[inline(always)]
    fn set(&self, index: u32) -> Option<&Shared<Set>> {
        ECN_FLOWS.shared(index)
    }
}

#[inline(always)]
pub fn counters(port: &Port) -> Option<&'static Shared<Counters>> {
    ECN_COUNTERS.shared(port.slot.into())
}

#[inline(always)]
pub fn queue_state(port: &Port) -> Option<&'static Shared<QueueState>> {
    ECN_QUEUES.shared(port.slot.into())
}

#[inline(always)]
pub fn link_watch(port: &Port) -> Option<&'static Shared<LinkWatch>> {
    ECN_LINKS.shared(port.slot.into())
}

#[inline(always)]
pub fn log_bucket() -> Option<&'static Shared<u64>> {
    ECN_LOG_CLOCK.shared(0)
}

#[inline(always)]
pub fn icmp_bucket(kind: u32) -> Option<&'static Shared<u64>> {
    ECN_ICMP_CLOCK.shared(kind)
}

/// The way to a value that programs write. Each such map is read this way alone.
pub trait Values<Key, T: Share> {
    fn shared(&self, key: Key) -> Option<&'static Shared<T>>;
}

macro_rules! values {
    ($(impl[$($parameter:ident)?] $map:ty, by $key:ty;)*) => {$(
        impl<$($parameter,)? T: Share> Values<$key, T> for $map {
            #[inline(always)]
            fn shared(&self, key: $key) -> Option<&'static Shared<T>> {
                // SAFETY: the kernel keeps a value for as long as the program runs.
                self.get_ptr_mut(key).map(|value| unsafe { Shared::from_ptr(value) })
            }
        }
    )*};
}

values! {
    impl[] Array<T>, by u32;
    impl[] PerCpuArray<T>, by u32;
    impl[K] HashMap<K, T>, by &K;
    impl[K] LruHashMap<K, T>, by &K;
    impl[K] PerCpuHashMap<K, T>, by &K;
}

#[inline(always)]
pub fn count(skb: Skb, counters: &Shared<Counters>, counter: Counter) {
    counters.named.add_at(counter as usize, skb.packets());
}

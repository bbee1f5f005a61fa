//! The rules' maps. Only the compiled rule set is replaced when the rules change.

use aya_ebpf::bindings::{BPF_F_INNER_MAP, BPF_F_MMAPABLE, BPF_F_NO_PREALLOC, BPF_NOEXIST};
use aya_ebpf::btf_maps;
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{Array, HashMap, LruHashMap, PerCpuArray, PerCpuHashMap};
use bytemuck::Zeroable;
use ecnctl_common::frame::Frame;
use ecnctl_common::rules::cnp::Cnp;
use ecnctl_common::rules::compiled::{Header, Page, Pages};
use ecnctl_common::rules::key::Key;
use ecnctl_common::rules::roce::{Flow, FlowKey, MAX_CONFIGURED, MAX_TRACKED, Request};
use ecnctl_common::rules::search::{Lookup, Search};
use ecnctl_common::rules::state::{Bucket, Effect, Effects, Hits, MAX_RULE_IDS, Meter, RuleLease};
use ecnctl_common::shared::Shared;

use super::plan::Plan;
use crate::maps::{Untyped, Values};
use crate::scratch::{Lendable, Loan};

/// The first flag lets each rule set have its own number of pages. The second has the kernel start
/// them on a page boundary, so that a cell does not straddle cache lines.
type PageArray = btf_maps::Array<Untyped<Page>, 1, { (BPF_F_INNER_MAP | BPF_F_MMAPABLE) as usize }>;

#[btf_map]
static ECN_RULES: btf_maps::ArrayOfMaps<PageArray, 1> = btf_maps::ArrayOfMaps::new();

/// The loader makes each rule's entry, here and among the meters, before the rule is in force.
#[map]
static ECN_RULE_HITS: PerCpuHashMap<u32, Hits> =
    PerCpuHashMap::with_max_entries(MAX_RULE_IDS as u32, BPF_F_NO_PREALLOC);

#[map]
static ECN_RULE_METERS: HashMap<u32, Meter> =
    HashMap::with_max_entries(MAX_RULE_IDS as u32, BPF_F_NO_PREALLOC);

#[map]
static ECN_RULE_TOTALS: PerCpuArray<Effects> = PerCpuArray::with_max_entries(1, 0);

#[map]
static ECN_RULE_LEASE: Array<RuleLease> = Array::with_max_entries(1, 0);

#[map]
static ECN_RULE_WORK: PerCpuArray<Lendable<Scratch>> = PerCpuArray::with_max_entries(1, 0);

/// By sequence number.
#[map]
pub static ECN_QP_REQUESTS: LruHashMap<FlowKey, Request> =
    LruHashMap::with_max_entries(MAX_TRACKED as u32, 0);

/// By destination queue pair.
#[map]
pub static ECN_QP_FLOWS: LruHashMap<FlowKey, Flow> =
    LruHashMap::with_max_entries(MAX_TRACKED as u32, 0);

/// The sender's queue pair, by the destination's. Holds two configurations' while one replaces the other.
#[map]
pub static ECN_QP_CONFIG: HashMap<FlowKey, u32> =
    HashMap::with_max_entries(2 * MAX_CONFIGURED as u32, BPF_F_NO_PREALLOC);

#[map]
static ECN_CNP_BUCKET: Array<Bucket> = Array::with_max_entries(1, 0);

/// What does not fit on the stack.
#[repr(C)]
pub struct Scratch {
    pub key: Key,
    pub search: Search,
    pub lookup: Lookup,
    pub plan: Plan,
    pub flow: FlowKey,
    pub cnp: Cnp,
    pub frame: Frame,
    pub at_ingress: u32,
    pub learns_queue_pairs: u32,
    pub partition_key: u32,
}

/// One rule set. Whoever holds it sees that set to the end, even if it is replaced meanwhile.
#[derive(Clone, Copy)]
pub struct Rules {
    pages: &'static PageArray,
    first: &'static Page,
}

impl Rules {
    #[inline(always)]
    pub fn in_force() -> Option<Self> {
        let pages = ECN_RULES.get(0)?;
        let first = pages.get(0)?.first()?;
        Some(Self { pages, first })
    }

    #[inline(always)]
    pub fn header(&self) -> &'static Header {
        self.first.header()
    }
}

impl Pages for Rules {
    #[inline(always)]
    fn first_page(&self) -> &Page {
        self.first
    }

    #[inline(always)]
    fn page(&self, number: u32) -> Option<&Page> {
        self.pages.get(number)?.first()
    }
}

#[inline(always)]
pub fn header() -> Option<&'static Header> {
    Some(Rules::in_force()?.header())
}

/// Linux 6.1 takes no map key through a global function's argument, so a function that uses
/// [`Scratch::flow`] as one must call this itself.
#[inline(always)]
pub fn scratch() -> Option<Loan<Scratch>> {
    Loan::of(&ECN_RULE_WORK)
}

#[inline(always)]
pub fn hits(rule: u32) -> Option<&'static Shared<Hits>> {
    ECN_RULE_HITS.shared(&rule)
}

#[inline(always)]
pub fn meter(rule: u32) -> Option<&'static Shared<Meter>> {
    ECN_RULE_METERS.shared(&rule)
}

#[inline(always)]
pub fn lease() -> Option<&'static Shared<RuleLease>> {
    ECN_RULE_LEASE.shared(0)
}

#[inline(always)]
pub fn cnp_bucket() -> Option<&'static Shared<Bucket>> {
    ECN_CNP_BUCKET.shared(0)
}

#[inline(always)]
pub fn count(effect: Effect, amount: u64) {
    if let Some(totals) = ECN_RULE_TOTALS.shared(0) {
        totals.add_at(effect as usize, amount);
    }
}

/// What is known of a flow, which starts as nothing.
#[inline(always)]
pub fn flow(key: &FlowKey) -> Option<&'static Shared<Flow>> {
    ECN_QP_FLOWS.shared(key).or_else(|| {
        // If another CPU is quicker, its entry stays.
        ECN_QP_FLOWS
            .insert(key, &Flow::zeroed(), BPF_NOEXIST.into())
            .ok();
        ECN_QP_FLOWS.shared(key)
    })
}

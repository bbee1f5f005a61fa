//! Counting what arrives by its ingress nickname, or by the label of ours that it has.

use aya_ebpf::bindings::BPF_NOEXIST;
use aya_ebpf::macros::map;
use aya_ebpf::maps::PerCpuHashMap;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::Frame;
use ecnctl_common::mpls::{Entry, FIRST_ORDINARY_LABEL};
use ecnctl_common::origin::{MAX_ORIGINS, OTHERS, Tally};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Tables;
use ecnctl_common::trill::rfc9600;

use crate::maps::Values;

#[map]
static ECN_BY_NICKNAME: PerCpuHashMap<u32, Tally> =
    PerCpuHashMap::with_max_entries(MAX_ORIGINS + 1, 0);

#[map]
static ECN_BY_LABEL: PerCpuHashMap<u32, Tally> =
    PerCpuHashMap::with_max_entries(MAX_ORIGINS + 1, 0);

/// A reference, so that it is not copied to the stack.
const NOTHING: &Tally = &Tally {
    packets: 0,
    bytes: 0,
    marked: 0,
    dropped: 0,
};

/// One word, so that it can wait in a register while the frame is edited. The counting takes no
/// context, and so serves XDP too.
#[derive(Clone, Copy)]
pub struct Origin(u32);

impl Origin {
    const IS_LABEL: u32 = 1 << 31;
    const IS_MARKED: u32 = 1 << 30;

    /// Of a TRILL frame at its egress.
    #[inline(always)]
    pub fn nickname(frame: &Frame) -> Self {
        let is_marked = rfc9600::table_2(frame.flags) == Ecn::Ce;
        Self(u32::from(frame.ingress_nickname) | (u32::from(is_marked) * Self::IS_MARKED))
    }

    /// Of a label that is looked up here.
    #[inline(always)]
    pub fn label(entry: Entry, tables: &Tables) -> Self {
        let is_marked = tables.marking.classes.get(entry.class()).is_marked();
        Self(entry.label() | Self::IS_LABEL | (u32::from(is_marked) * Self::IS_MARKED))
    }

    #[inline(always)]
    pub fn count(self, packets: u64, bytes: u32) {
        count_origin(self.0, packets, bytes, false);
    }

    /// For packets that have been counted already.
    #[inline(always)]
    pub fn count_drop(self, packets: u64) {
        count_origin(self.0, packets, 0, true);
    }
}

subprogram! {
    fn count_origin(origin: u32, packets: u64, bytes: u32, is_drop: bool) {
        let key = origin & !(Origin::IS_LABEL | Origin::IS_MARKED);
        let tally = if origin & Origin::IS_LABEL == 0 {
            tally_in(&ECN_BY_NICKNAME, key)
        } else if key >= FIRST_ORDINARY_LABEL {
            tally_in(&ECN_BY_LABEL, key)
        } else {
            None
        };
        let Some(tally) = tally else { return };
        if is_drop {
            return tally.dropped.add(packets);
        }
        tally.packets.add(packets);
        tally.bytes.add(bytes.into());
        if origin & Origin::IS_MARKED != 0 {
            tally.marked.add(packets);
        }
    }
}

#[inline(always)]
fn tally_in(map: &PerCpuHashMap<u32, Tally>, key: u32) -> Option<&'static Shared<Tally>> {
    // The entry for the others is made first, so it always has room.
    map.shared(&key).or_else(|| {
        let others = entry(map, &OTHERS);
        entry(map, &key).or(others)
    })
}

#[inline(always)]
fn entry(map: &PerCpuHashMap<u32, Tally>, key: &u32) -> Option<&'static Shared<Tally>> {
    map.shared(key).or_else(|| {
        map.insert(key, NOTHING, BPF_NOEXIST.into()).ok();
        map.shared(key)
    })
}

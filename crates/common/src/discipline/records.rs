//! What is remembered of each flow, and how it fades.

use bytemuck::{Pod, Zeroable};

use super::Packet;
use super::tuning::{FLOW_SETS, HOST_SETS, KEPT_NS};
use crate::layout::Layout;
use crate::protection::Protection;
use crate::shared::{Share, Shared};

/// The flows' sets, and then the hosts'.
pub const SETS: u32 = FLOW_SETS + HOST_SETS;

/// Of one flow, or one host.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Record {
    /// When it last sent.
    pub seen_ns: u64,
    /// Until then it waits in the Classic queue.
    pub demoted_until_ns: u64,
    /// In a shaped queue: when its latest packet to wait joined `lane`.
    pub joined_ns: u64,
    /// Part of its hash; zero in a record that has never been used.
    pub tag: u32,
    /// The bytes of it that were admitted, faded until `seen_ns`.
    pub score: u32,
    /// A [`Lane`](super::shaped::Lane).
    pub lane: u32,
    /// It has sent more than one packet.
    pub is_established: u32,
}

/// The records that one hash may take.
pub type Set = [Record; 2];

/// The node's [`SETS`].
pub trait Table {
    fn set(&self, index: u32) -> Option<&Shared<Set>>;
}

/// The records that a packet counts in.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub flow: &'a Shared<Record>,
    /// The one that is entitled to a share: its host's, or else its flow's again.
    pub party: &'a Shared<Record>,
}

impl<'a> Records<'a> {
    /// `None` where the rule does not apply. Both scores are faded until now.
    #[inline(always)]
    pub fn of(
        table: &'a impl Table,
        limits: &Protection,
        packet: &Packet,
        now_ns: u64,
    ) -> Option<Self> {
        if !limits.is_on() || packet.is_exempt {
            return None;
        }
        let index = |hash: u64, sets| (hash >> 32) as u32 % sets;
        let flows = table.set(index(packet.flow, FLOW_SETS))?;
        let flow = find(flows, packet.flow, limits, now_ns);
        if packet.host == 0 {
            return Some(Self { flow, party: flow });
        }
        let hosts = table.set(FLOW_SETS + index(packet.host, HOST_SETS))?;
        let party = find(hosts, packet.host, limits, now_ns);
        Some(Self { flow, party })
    }
}

/// A newcomer always gets a record: the one that says less. So no flood of flows, on any port, can
/// shut it out, and none displaces a heavy flow.
#[inline(always)]
fn find<'a>(
    set: &'a Shared<Set>,
    hash: u64,
    limits: &Protection,
    now_ns: u64,
) -> &'a Shared<Record> {
    let ([first, second], tag) = (&**set, hash as u32 | 1);
    let record = if first.tag.get() == tag {
        first
    } else if second.tag.get() == tag {
        second
    } else {
        let spare = if first.worth(limits, now_ns) <= second.worth(limits, now_ns) {
            first
        } else {
            second
        };
        // `joined_ns` stays, as the newcomer may have lost this record while a packet of it waits.
        spare.tag.set(tag);
        spare.seen_ns.set(now_ns);
        spare.score.set(0);
        spare.demoted_until_ns.set(0);
        spare.is_established.set(0);
        return spare;
    };
    record.is_established.set(1);
    record.fade(limits, now_ns);
    record
}

impl Shared<Record> {
    /// The score as of now.
    #[inline(always)]
    pub fn score_at(&self, limits: &Protection, now_ns: u64) -> u64 {
        Fading::over(now_ns.saturating_sub(self.seen_ns.get()), limits).of_word(self.score.get())
    }

    #[inline(always)]
    fn worth(&self, limits: &Protection, now_ns: u64) -> u64 {
        let is_kept = now_ns.saturating_sub(self.seen_ns.get()) < KEPT_NS;
        u64::from(self.is_established.get()) * (u64::from(is_kept) + self.score_at(limits, now_ns))
    }

    #[inline(always)]
    pub(super) fn fade(&self, limits: &Protection, now_ns: u64) {
        self.score.set(self.score_at(limits, now_ns) as u32);
        self.seen_ns.set(now_ns.max(self.seen_ns.get()));
    }

    #[inline(always)]
    pub(super) fn charge(&self, bytes: u32) {
        self.score.set(self.score.get().saturating_add(bytes));
    }
}

/// The part of a score that is left after some time, in units of 2⁻³¹.
#[derive(Clone, Copy)]
pub(super) struct Fading(u64);

impl Fading {
    const SHIFT: u32 = 31;

    /// (1 - x/4)⁴ for x memories. That is so near to e⁻ˣ that many short steps equal one long one.
    #[inline(always)]
    pub fn over(span_ns: u64, limits: &Protection) -> Self {
        let gone = (span_ns.min(4 * limits.memory_ns) * limits.fading) >> Self::SHIFT;
        Self((1 << Self::SHIFT) - gone).squared().squared()
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        Self((self.0 * self.0) >> Self::SHIFT)
    }

    #[inline(always)]
    fn of_word(self, value: u32) -> u64 {
        (u64::from(value) * self.0) >> Self::SHIFT
    }

    #[inline(always)]
    pub fn of(self, value: u64) -> u64 {
        (((value >> 32) * self.0) << (32 - Self::SHIFT)) + self.of_word(value as u32)
    }
}

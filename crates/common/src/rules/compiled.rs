//! A compiled rule set: an array of pages that is never changed, only replaced.
//!
//! Rules that ask only for prefixes and exact values are [hashed](super::exact). For the others the
//! key is cut into dimensions of mostly 16 bits, and each has a table that leads from every value
//! straight to the set of rules that accept it. A packet matches the intersection of its sets, so
//! its cost depends on the fields in use and not on the number of rules.
//!
//! ```text
//! table[value] -> Row { summary: which words are not zero, blocks } -> Block: 16 words of 64 rules
//! ```
//!
//! Neighbouring values' sets differ little, so rows share their blocks. The [`Header`] comes first;
//! everything else is addressed in cells.

use bytemuck::{Pod, Zeroable};

use super::exact::{HashTable, MAX_SHAPES, Pattern, Shape};
pub use super::pages::{
    CELL_LEN, CELLS_PER_PAGE, Cell, ENTRIES_PER_TABLE_CELL, Page, Pages, TableCell,
};

/// The cells that the [`Header`] takes.
pub const HEADER_CELLS: usize = size_of::<Header>() / CELL_LEN;

/// A word holds one bit for each of 64 rules.
pub const WORDS_PER_BLOCK: usize = 16;
/// In a set of rules.
pub const BLOCKS: usize = 16;
/// In a set of rules.
pub const WORDS: usize = BLOCKS * WORDS_PER_BLOCK;
/// Of each address family.
pub const MAX_RULES: usize = 64 * WORDS;
/// Of each address family.
pub const MAX_DIMENSIONS: usize = 64;
/// Different thresholds on the queue. A packet carries the number of its own to the egress.
pub const MAX_QUEUE_THRESHOLDS: usize = 255;

/// Part of a set of rules, one bit a rule.
pub type Block = [u64; WORDS_PER_BLOCK];

impl Page {
    /// Of the first page.
    #[inline(always)]
    pub fn header(&self) -> &Header {
        bytemuck::cast_ref(&self.0.as_chunks::<HEADER_CELLS>().0[0])
    }
}

/// What a search starts from.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    /// What holds for all rules.
    pub policy: Policy,
    /// What is true of the node: see [`facts`](super::facts).
    pub facts: HashTable,
    /// IPv4, then IPv6.
    pub classifiers: [Classifier; 2],
    /// See [`Action::queue_threshold`].
    pub queue_thresholds: [Threshold; MAX_QUEUE_THRESHOLDS],
    /// To a whole number of cells.
    pub padding: [u64; 6],
}

const _: () = assert!(size_of::<Header>().is_multiple_of(CELL_LEN));
const _: () = assert!(size_of::<Row>() == CELL_LEN && size_of::<Action>() == CELL_LEN);

/// The `[flowspec]` settings.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Policy {
    /// The least time between two CNPs for one flow.
    pub cnp_interval_ns: u64,
    /// For the whole node.
    pub cnps_per_second: u64,
    /// From a threshold's numbers to the unit of `gauge`.
    pub threshold_scale: u64,
    /// One of the gauge constants.
    pub gauge: u8,
    /// `ecn-rewrite = "any"`.
    pub rewrite_any_ecn: u8,
    /// The DSCP that CNPs carry.
    pub cnp_dscp: u8,
    /// Some rule sends CNPs, so RoCE traffic is watched for queue pairs.
    pub learns_queue_pairs: u8,
    /// One more than the 802.1p priority of a tagged CNP, or zero for that of the data.
    pub cnp_priority: u8,
    /// Zero.
    pub padding: [u8; 3],
}

impl Policy {
    /// Thresholds measure the outgoing queue's backlog in bytes.
    pub const QUEUE_BYTES: u8 = 0;
    /// Thresholds measure that backlog in packets.
    pub const QUEUE_PACKETS: u8 = 1;
    /// Thresholds measure the time that the backlog takes to send.
    pub const QUEUE_DELAY_NS: u8 = 2;
    /// Thresholds measure the rate of the traffic that their rule matches.
    pub const MATCHED_KBIT: u8 = 3;
}

/// The rules of one address family.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Classifier {
    /// Zero where all of the family's rules are hashed.
    pub dimension_count: u32,
    /// The cell of the [`Action`] of the first rule that is not hashed.
    pub actions: u32,
    /// Zero where none is hashed.
    pub shape_count: u32,
    /// Zero.
    pub padding: u32,
    /// Of the hashed rules.
    pub shapes: [Shape; MAX_SHAPES],
    /// In the order in which they are searched.
    pub dimensions: [Dimension; MAX_DIMENSIONS],
}

/// The value is `key[word] >> shift & mask`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Dimension {
    /// The first cell of the table.
    pub table: u32,
    /// The bits that are left after the shift.
    pub mask: u32,
    /// A position in the key.
    pub word: u8,
    /// To the right.
    pub shift: u8,
    /// Adds this set to the one before instead of intersecting them. "Either port" is the first
    /// two dimensions, joined like this.
    pub unites: u8,
    /// To a power of two, which makes finding a dimension a shift.
    pub padding: [u8; 5],
}

/// A set of rules.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Row {
    /// One bit for each word that is not zero.
    pub summary: [u64; WORDS / 64],
    /// The cell of each [`Block`].
    pub blocks: [u32; BLOCKS],
    /// To a whole cell.
    pub padding: [u64; 4],
}

/// What one rule does.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Action {
    /// What a hashed rule is found by. It has one action for each of its patterns.
    pub pattern: Pattern,
    /// The key of the rule's counters and meter. It stays the same from one rule set to the next.
    pub id: u32,
    /// The constants of this type.
    pub flags: u32,
    /// The rule's place in the order of evaluation.
    pub rank: u32,
    /// With [`Action::MARK_DSCP`].
    pub dscp: u8,
    /// With [`Action::MARK_ECN`].
    pub ecn: u8,
    /// One more than the index into [`Header::queue_thresholds`], or zero.
    pub queue_threshold: u8,
    /// Zero. Most packets read nothing beyond here.
    pub gap: u8,
    /// Zero is no limit.
    pub bytes_per_second: u64,
    /// Zero is no limit.
    pub packets_per_second: u64,
    /// With [`Action::RATE_THRESHOLD`].
    pub threshold: Threshold,
    /// An IPv4 address fills the first word. Network byte order.
    pub next_hop: [u32; 4],
    /// To a whole cell.
    pub padding: [u8; 32],
}

impl Action {
    /// Drops the packet.
    pub const DISCARD: u32 = 1 << 0;
    /// Later rules are evaluated too.
    pub const CONTINUE: u32 = 1 << 1;
    /// Logs the packet's addresses.
    pub const SAMPLE: u32 = 1 << 2;
    /// Writes `dscp`.
    pub const MARK_DSCP: u32 = 1 << 3;
    /// Writes `ecn`.
    pub const MARK_ECN: u32 = 1 << 4;
    /// A CNP for each match. One that depends on a threshold is [`Threshold::sends_cnp`].
    pub const CNP: u32 = 1 << 5;
    /// `threshold` applies to the rate of the matched traffic.
    pub const RATE_THRESHOLD: u32 = 1 << 6;
    /// Sends the packet to `next_hop`.
    pub const REDIRECT: u32 = 1 << 7;
    /// The family of `next_hop`.
    pub const NEXT_HOP_IS_IPV6: u32 = 1 << 8;
    /// `bytes_per_second` or `packets_per_second` is set.
    pub const LIMIT: u32 = 1 << 9;
    /// A BGP peer sent the rule, so it spares sessions and lasts only as long as the lease.
    pub const FROM_PEER: u32 = 1 << 10;

    /// Whether any of these flags is set.
    #[inline(always)]
    pub const fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }
}

/// The congestion draft's marking threshold, in the unit that [`Policy`] gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Threshold {
    /// Up to here it never fires.
    pub lower: u16,
    /// From here on it always fires.
    pub upper: u16,
    /// The draft's E bit.
    pub marks: u8,
    /// The sender is notified when it fires.
    pub sends_cnp: u8,
    /// Zero.
    pub padding: [u8; 2],
}

impl Threshold {
    /// True with a likelihood that rises in a line from 0 at `lower` to 1 at `upper`.
    #[inline(always)]
    pub fn fires(&self, level: u64, scale: u64, random: u32) -> bool {
        let (lower, upper) = (u64::from(self.lower) * scale, u64::from(self.upper) * scale);
        // The scale is at most 1024, so the product stays below 2^58.
        level >= upper || level > lower + (((upper - lower) * u64::from(random)) >> 32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_threshold_rises_in_a_line() {
        let threshold = Threshold {
            lower: 100,
            upper: 300,
            ..Threshold::default()
        };
        let share = |kib: u64| {
            (0..1024)
                .filter(|step| threshold.fires(kib * 1024, 1024, step << 22))
                .count()
        };
        assert_eq!(
            [0, 100, 150, 200, 300, 900].map(share),
            [0, 0, 256, 512, 1024, 1024]
        );
    }
}

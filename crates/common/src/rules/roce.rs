//! RoCEv2's base transport header, and how the sender's queue pair is learned from it.
//!
//! A packet names only the queue pair that it goes to, but a CNP must name the one that it came
//! from. An acknowledgement names that one, and repeats the request's sequence number.

use bytemuck::{Pod, Zeroable};

use super::key::{Key, Source, UDP, word};
use crate::layout::Layout;
use crate::shared::Share;

/// RoCEv2's destination port.
pub const UDP_PORT: u16 = 4791;
/// Of a congestion notification packet.
pub const CNP_OPCODE: u8 = 0x81;
const NUMBER_MASK: u32 = 0xff_ffff;

mod opcode {
    pub const SEND_FIRST: u8 = 0x00;
    pub const READ_REQUEST: u8 = 0x0c;
    pub const READ_RESPONSE_FIRST: u8 = 0x0d;
    pub const READ_RESPONSE_ONLY: u8 = 0x10;
    pub const ACKNOWLEDGE: u8 = 0x11;
    pub const ATOMIC_ACKNOWLEDGE: u8 = 0x12;
    pub const COMPARE_SWAP: u8 = 0x13;
    pub const FETCH_ADD: u8 = 0x14;
    pub const SEND_LAST_INVALIDATE: u8 = 0x16;
    pub const SEND_ONLY_INVALIDATE: u8 = 0x17;
    pub const FLUSH: u8 = 0x1c;
    pub const ATOMIC_WRITE: u8 = 0x1d;
    pub const DATAGRAM_SEND: u8 = 0x64;
    pub const DATAGRAM_SEND_IMMEDIATE: u8 = 0x65;
}

/// Of each of the two maps that learning fills. The least recently used make room.
pub const MAX_TRACKED: usize = 8192;
/// Queue pairs in the configuration.
pub const MAX_CONFIGURED: usize = 1024;
/// A learned queue pair is forgotten after this long without an acknowledgement.
pub const LEARNED_LIFETIME_NS: u64 = 60_000_000_000;
/// No acknowledgement is expected later than this.
const REQUEST_LIFETIME_NS: u64 = 1_000_000_000;

/// ```text
/// | opcode | flags | partition key | FECN, BECN | destination QP (3) | ack | PSN (3) | next (4)
/// ```
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Bth {
    /// The transport service and the operation.
    pub opcode: u8,
    /// The first byte after the header: an acknowledgement's syndrome.
    pub syndrome: u8,
    /// A CNP repeats it.
    pub partition_key: u16,
    /// The receiver's queue pair.
    pub destination_qp: u32,
    /// The packet sequence number.
    pub psn: u32,
}

impl Bth {
    /// `None` unless the packet is RoCEv2.
    #[inline(always)]
    pub fn read<S: Source + ?Sized>(packet: &S, key: &Key) -> Option<Self> {
        if key.words[word::PROTOCOL] != u32::from(UDP)
            || key.words[word::DESTINATION_PORT] != u32::from(UDP_PORT)
        {
            return None;
        }
        // The shortest packet has its ICRC where an extended header would start.
        let [_, _, first, second, third, next] = key.transport(packet)?;
        Some(Self {
            opcode: (first >> 24) as u8,
            syndrome: (next >> 24) as u8,
            partition_key: first as u16,
            destination_qp: second & NUMBER_MASK,
            psn: third & NUMBER_MASK,
        })
    }

    /// Reliable connection: send, write, read request and the atomic operations.
    #[inline(always)]
    pub const fn is_request(&self) -> bool {
        matches!(
            self.opcode,
            opcode::SEND_FIRST
                ..=opcode::READ_REQUEST
                    | opcode::COMPARE_SWAP
                    | opcode::FETCH_ADD
                    | opcode::SEND_LAST_INVALIDATE
                    | opcode::SEND_ONLY_INVALIDATE
                    | opcode::FLUSH
                    | opcode::ATOMIC_WRITE
        )
    }

    /// A first or only read response, or an acknowledgement that is not a NAK. The other responses
    /// carry numbers that no request had.
    #[inline(always)]
    pub const fn repeats_request(&self) -> bool {
        matches!(
            self.opcode,
            opcode::READ_RESPONSE_FIRST
                | opcode::READ_RESPONSE_ONLY
                | opcode::ACKNOWLEDGE
                | opcode::ATOMIC_ACKNOWLEDGE
        ) && self.syndrome >> 5 == 0
    }

    /// An unreliable datagram names its sender's queue pair, after the queue key.
    #[inline(always)]
    pub fn datagram_source<S: Source + ?Sized>(&self, packet: &S, key: &Key) -> Option<u32> {
        if !matches!(
            self.opcode,
            opcode::DATAGRAM_SEND | opcode::DATAGRAM_SEND_IMMEDIATE
        ) {
            return None;
        }
        let [.., source] = key.transport::<7, S>(packet)?;
        Some(source & NUMBER_MASK)
    }
}

/// One direction between two hosts, with a destination queue pair or a sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable, Layout)]
#[repr(C)]
pub struct FlowKey {
    /// As in a [`Key`].
    pub sender: [u32; 4],
    /// As in a [`Key`].
    pub receiver: [u32; 4],
    /// Zero or one.
    pub is_ipv6: u32,
    /// The queue pair or the sequence number.
    pub number: u32,
}

impl FlowKey {
    /// Takes the addresses of the packet that `key` describes.
    #[inline(always)]
    pub fn set(&mut self, key: &Key, number: u32) {
        self.sender.copy_from_slice(&key.words[word::SOURCE..][..4]);
        self.receiver
            .copy_from_slice(&key.words[word::DESTINATION..][..4]);
        self.is_ipv6 = key.is_ipv6;
        self.number = number;
    }

    /// Turns to the opposite direction.
    #[inline(always)]
    pub fn reverse(&mut self, number: u32) {
        core::mem::swap(&mut self.sender, &mut self.receiver);
        self.number = number;
    }
}

/// What is known of a flow, under its destination queue pair.
#[derive(Clone, Copy, Debug, Pod, Zeroable, Layout, Share)]
#[repr(C)]
pub struct Flow {
    /// Zero where nothing has been learned.
    pub learned_ns: u64,
    /// Zero where none has been sent.
    pub last_cnp_ns: u64,
    /// The queue pair that a CNP must name.
    pub sender_qp: u64,
}

impl Flow {
    /// The sender's queue pair, if it has been learned lately.
    #[inline(always)]
    pub fn sender_qp(&self, now_ns: u64) -> Option<u32> {
        let is_fresh =
            self.learned_ns != 0 && now_ns.saturating_sub(self.learned_ns) < LEARNED_LIFETIME_NS;
        // On arm64 the time may be seen before the number. Queue pair 0 carries no RoCE.
        (is_fresh && self.sender_qp != 0).then_some(self.sender_qp as u32)
    }
}

/// The requests seen with one sequence number.
#[derive(Clone, Copy, Debug, Pod, Zeroable, Share)]
#[repr(C)]
pub struct Request {
    seen_ns: u64,
    destination_qp: u32,
    /// The queue pair that the acknowledgement went to.
    answered_to: u32,
    /// The same of the connection that used this number before, whose answer may be repeated.
    earlier_answer: u32,
    /// Two connections wait on this number, so an acknowledgement could be for either.
    is_ambiguous: u32,
}

impl Request {
    const NOBODY: u32 = u32::MAX;

    /// The first request with its number.
    #[inline(always)]
    pub const fn new(destination_qp: u32, now_ns: u64) -> Self {
        Self {
            seen_ns: now_ns,
            destination_qp,
            answered_to: Self::NOBODY,
            earlier_answer: Self::NOBODY,
            is_ambiguous: 0,
        }
    }

    #[inline(always)]
    fn has_expired(&self, now_ns: u64) -> bool {
        now_ns.saturating_sub(self.seen_ns) > REQUEST_LIFETIME_NS
    }

    /// Notes another request with this number.
    #[inline(always)]
    pub fn repeat(&mut self, destination_qp: u32, now_ns: u64) {
        if self.has_expired(now_ns) {
            *self = Self::new(destination_qp, now_ns);
        } else if destination_qp != self.destination_qp {
            // Only one earlier answer is remembered, so a third connection is not trusted either.
            let is_unsure = self.answered_to == Self::NOBODY || self.earlier_answer != Self::NOBODY;
            self.is_ambiguous |= u32::from(is_unsure);
            self.earlier_answer = core::mem::replace(&mut self.answered_to, Self::NOBODY);
            self.destination_qp = destination_qp;
        }
        self.seen_ns = now_ns;
    }

    /// Notes an acknowledgement to `sender_qp`. Returns that queue pair's peer if it is certain.
    #[inline(always)]
    pub fn answer(&mut self, sender_qp: u32, now_ns: u64) -> Option<u32> {
        if self.is_ambiguous != 0
            || self.has_expired(now_ns)
            || sender_qp == self.earlier_answer
            || self.answered_to != Self::NOBODY
        {
            return None;
        }
        self.answered_to = sender_qp;
        Some(self.destination_qp)
    }
}

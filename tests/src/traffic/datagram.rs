//! What the two ends of a UDP flow tell each other.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use bytemuck::{Pod, Zeroable};

/// The start of each datagram.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub(super) struct Stamp {
    pub sequence: u64,
    pub sent_ns: u64,
}

/// The receiver's answer to each datagram of a scalable flow. Counts are totals, so one may be lost.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub(super) struct Feedback {
    /// One more than the highest sequence number seen.
    pub expected: u64,
    pub packets: u64,
    pub marks: u64,
    pub echoed_ns: u64,
}

/// The clock of the kernel's receive timestamps, which all nodes share.
pub(super) fn now_ns() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .expect("a clock after 1970")
        .as_nanos() as u64
}

pub(super) struct Sender {
    pub socket: UdpSocket,
    pub datagram: Vec<u8>,
    pub sent: Arc<AtomicU64>,
}

impl Sender {
    pub fn send(&mut self) {
        let stamp = Stamp {
            sequence: self.sent.fetch_add(1, Ordering::Relaxed),
            sent_ns: now_ns(),
        };
        self.datagram[..size_of::<Stamp>()].copy_from_slice(bytemuck::bytes_of(&stamp));
        // A datagram that cannot be sent shows as a loss.
        let _ = self.socket.send(&self.datagram);
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    pub fn payload_bytes(&self) -> usize {
        self.datagram.len()
    }
}

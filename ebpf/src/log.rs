//! Rate-limited events, through aya-log.

use aya_ebpf::bindings::{BPF_RB_AVAIL_DATA, BPF_RB_RING_SIZE};
use aya_ebpf::helpers::generated::bpf_ringbuf_query;
use aya_ebpf::macros::map;
use aya_ebpf::maps::PerCpuArray;
use aya_log_ebpf::macro_support::AYA_LOGS;
use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event, EventKind, LOG_BURST, Record};
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Tables;
use ecnctl_common::token_bucket;

use crate::helper::now_ns;
use crate::maps;
use crate::scratch::{Lendable, Loan};
use crate::skb::Skb;

/// Events are logged from the end of long call chains, where the stack has no room for a record.
#[map]
static ECN_LOG_WORK: PerCpuArray<Lendable<Record>> = PerCpuArray::with_max_entries(1, 0);

/// More than one record takes.
const RECORD_ROOM: u64 = 1024;

/// An event about a packet, with the addresses of its IP payload, or else its Ethernet header's.
#[inline(always)]
pub fn about(frame: &Frame, event: Event, outer: Ecn, inner: Ecn) -> Event {
    let (family, addresses_at) = match frame.payload {
        Payload::Ipv4 => (4, frame.payload_at),
        Payload::Ipv6 => (6, frame.payload_at),
        _ => (0, frame.inner_at),
    };
    Event {
        outer: outer as u8,
        inner: inner as u8,
        family,
        addresses_at,
        ..event
    }
}

#[inline(always)]
pub fn log(skb: Skb, event: &Event, tables: &Tables, counters: &Shared<Counters>) {
    if tables.log_interval_ns != 0 {
        let counter = if log_event(skb, event, tables.log_interval_ns) != 0 {
            Counter::Logged
        } else {
            Counter::LogSuppressed
        };
        counters.named[counter as usize].add(1);
    }
}

subprogram! {
    /// Returns whether the event was written.
    fn log_event(skb: Skb, event: &Event, interval_ns: u64) -> u32 {
        let now = now_ns();
        // Overload has its hysteresis, and must not be crowded out.
        let is_overload = matches!(event.kind, EventKind::OverloadStarted | EventKind::OverloadEnded);
        if !has_room() || !(is_overload || take_token(now, interval_ns)) {
            return 0;
        }
        let Some(mut loan) = Loan::of(&ECN_LOG_WORK) else { return 0 };
        let record = &mut *loan;
        *record = Record::new(event, now, skb.ifindex());
        let (at, source, destination) = (usize::from(event.addresses_at), &mut record.source, &mut record.destination);
        match event.family {
            4 => copy_addresses::<4>(skb, at + 12, source, destination),
            6 => copy_addresses::<16>(skb, at + 8, source, destination),
            _ => copy_addresses::<6>(skb, at, destination, source),
        }
        // The loader puts it into words. An argument for each field would take half the stack.
        aya_log_ebpf::warn!(&skb, target: "ecnctl", "{:x}", record.as_bytes());
        1
    }
}

#[inline(always)]
fn copy_addresses<const N: usize>(
    skb: Skb,
    at: usize,
    first: &mut [u8; 16],
    second: &mut [u8; 16],
) {
    for (address, at) in [(first, at), (second, at + N)] {
        if let Some(start) = address.first_chunk_mut::<N>() {
            skb.read_into(at, start).ok();
        }
    }
}

#[inline(always)]
fn take_token(now_ns: u64, interval_ns: u64) -> bool {
    maps::log_bucket().is_some_and(|bucket| {
        token_bucket::take(bucket, now_ns, interval_ns, LOG_BURST * interval_ns)
    })
}

/// aya-log does not say when it drops a record.
#[inline(always)]
fn has_room() -> bool {
    let ring = core::ptr::from_ref(&AYA_LOGS).cast_mut().cast();
    // SAFETY: the pointer is the map's.
    let query = |what: u32| unsafe { bpf_ringbuf_query(ring, what.into()) };
    query(BPF_RB_AVAIL_DATA) + RECORD_ROOM <= query(BPF_RB_RING_SIZE)
}

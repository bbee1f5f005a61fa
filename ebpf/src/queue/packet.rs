//! Which queue a packet asks for, and counting it there.

use ecnctl_common::counters::QueueCounters;
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::Frame;
use ecnctl_common::queue::Queue;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic;

use crate::features::enabled;
use crate::skb::Skb;

/// PCN traffic waits in the Classic queue, and only its meters mark it.
#[inline(always)]
pub fn is_pcn(frame: &Frame, tables: &Tables) -> bool {
    enabled(feature::PCN) && traffic::pcn_state(frame, &tables.marking).is_capable()
}

/// By its ECN codepoint alone.
#[inline(always)]
pub fn queue_of(frame: &Frame, port: &Port, tables: &Tables) -> Queue {
    if is_pcn(frame, tables) {
        Queue::Classic
    } else {
        traffic::queue_of(frame, port, &tables.marking)
    }
}

#[inline(always)]
pub fn is_markable(skb: Skb, frame: &Frame, port: &Port, tables: &Tables) -> bool {
    traffic::is_markable(frame, port, &tables.marking, is_ecn_lsp(skb))
}

#[inline(always)]
pub fn is_ecn_lsp(skb: Skb) -> bool {
    !enabled(feature::MPLS) || skb.tc_index().is_ecn_lsp()
}

#[inline(always)]
pub fn count_forwarded(
    counters: &Shared<QueueCounters>,
    packets: u64,
    bytes: u32,
    delay_ns: u64,
    bucket: usize,
) {
    counters.forwarded.add(packets);
    counters.forwarded_bytes.add(u64::from(bytes));
    counters.delay_sum_ns.add(delay_ns * packets);
    counters
        .delay_max_ns
        .set(counters.delay_max_ns.get().max(delay_ns));
    counters.delay_buckets.add_at(bucket, packets);
}

/// An event of this port's queue, on whichever device that is.
#[inline(always)]
pub fn queue_event(port: &Port, kind: EventKind, first: u32) -> Event {
    let direction = u32::from(port.is_download) * Event::DOWNLOAD;
    Event {
        ifindex: port.ifindex,
        ..Event::new(kind, first, direction)
    }
}

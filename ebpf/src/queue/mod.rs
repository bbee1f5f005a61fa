//! The two kinds of queue, and what they share: judging a packet and running the controller.

pub mod pcn;
pub mod shaped;
pub mod virtual_queue;

use ecnctl_common::aqm::{CERTAIN, Probability, Signal};
use ecnctl_common::bounds;
use ecnctl_common::counters::{Counters, MplsRow, QueueCounters};
use ecnctl_common::event::{Event, EventKind};
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::mpls::one_bit;
use ecnctl_common::queue::Queue;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic;

use crate::helper::random;
use crate::maps::{self, enabled};
use crate::skb::Skb;
use crate::{log, mark};

/// PCN traffic waits in the Classic queue, and only its meters mark it.
#[inline(always)]
fn is_pcn(frame: &Frame, tables: &Tables) -> bool {
    enabled(feature::PCN) && traffic::pcn_state(frame, &tables.marking).is_capable()
}

#[inline(always)]
fn pick<T>(pair: &mut [T; 2], queue: Queue) -> &mut T {
    let [classic, l4s] = pair;
    // Two pointers, where the compiler would compute one that the verifier cannot follow.
    if bounds::opaque(queue as usize) == 0 {
        classic
    } else {
        l4s
    }
}

#[inline(always)]
fn count_forwarded(
    skb: Skb,
    counters: &mut QueueCounters,
    packets: u64,
    delay_ns: u64,
    bucket: usize,
) {
    counters.forwarded += packets;
    counters.forwarded_bytes += u64::from(skb.wire_len());
    counters.delay_sum_ns += delay_ns * packets;
    counters.delay_max_ns = counters.delay_max_ns.max(delay_ns);
    bounds::add(&mut counters.delay_buckets, bucket, packets);
}

/// A random number for a packet that the AQM may signal to. Most get [`CERTAIN`], which no draw reaches.
#[inline(always)]
fn draw_lot(chance: Probability) -> u64 {
    if chance == 0 {
        return CERTAIN;
    }
    let draw = random().into();
    if draw < chance { draw } else { CERTAIN }
}

/// The state of a queue as one packet meets it, and which of the AQM's two steps are due.
#[repr(C)]
struct Trial<'a> {
    port: &'a Port,
    base: Probability,
    delay_ns: u64,
    draw: u32,
    queue: Queue,
    may_drop: bool,
    may_mark: bool,
}

impl Trial<'_> {
    /// Returns whether the packet survives.
    #[inline(always)]
    fn judge(&self, skb: Skb, frame: &mut Frame, tables: &Tables, counters: &mut Counters) -> bool {
        let aqm = &self.port.aqm;
        let ecn_lsp = !enabled(feature::MPLS) || skb.tc_index().is_ecn_lsp();
        let markable = traffic::is_markable(frame, self.port, &tables.marking, ecn_lsp);
        let signal = if self.may_drop && aqm.drops(self.base, self.delay_ns, markable, self.draw) {
            Signal::Drop
        } else if self.may_mark && markable {
            aqm.mark(self.base, self.delay_ns, self.queue, self.draw)
        } else {
            Signal::Nothing
        };
        if signal == Signal::Nothing {
            return true;
        }
        let packets = skb.packets();
        if enabled(feature::MPLS) && frame.payload == Payload::Mpls && !frame.is_trill() {
            let class = tables.marking.classes.get(frame.top.class());
            // An overload drop of a clear bit is in no row of the draft's table.
            if class.kind == Class::ONE_BIT && (signal != Signal::Drop || !markable) {
                let (row, _) = one_bit::congestion(ecn_lsp, class.is_marked());
                bounds::add(
                    &mut counters.mpls,
                    MplsRow::one_bit_congestion(row).0,
                    packets,
                );
            }
        }
        // A mark that cannot be written is a drop.
        let survives = signal != Signal::Drop
            && mark::signal(skb, frame, &tables.marking, counters, signal).is_ok();
        let counters = pick(&mut counters.queues, self.queue);
        match (survives, markable, signal) {
            (true, _, Signal::Critical) => counters.marked_critical += packets,
            (true, _, _) => counters.marked_non_critical += packets,
            (false, true, _) => counters.dropped_ecn += packets,
            (false, false, _) => counters.dropped_non_ecn += packets,
        }
        survives
    }
}

/// What the controller has seen since its last update.
#[repr(C)]
struct Sample {
    now_ns: u64,
    delay_ns: u64,
    /// How long both queues were empty.
    idle_ns: u64,
}

subprogram! {
    /// One update of DualPI2's base probability. One CPU at a time may call it.
    fn update_probability(skb: Skb, sample: &Sample, port: &Port, tables: &Tables, counters: &mut Counters) {
        let Some(state) = maps::queue_state(port) else { return };
        let aqm = &port.aqm;
        let idle_updates = sample.idle_ns.checked_div(aqm.update_ns).unwrap_or(0);
        state.probability = aqm.updated(state.probability, sample.delay_ns, state.previous_delay_ns, idle_updates);
        state.previous_delay_ns = sample.delay_ns;

        if let Some(duration_ns) = state.overload.end(sample.now_ns) {
            log::log(skb, &Event::new(EventKind::OverloadEnded, (duration_ns / 1_000_000) as u32, 0), tables, counters);
        }
        if aqm.is_overloaded(aqm.base(state.probability)) && state.overload.extend(sample.now_ns) {
            log::log(skb, &Event::new(EventKind::OverloadStarted, 0, 0), tables, counters);
        }
    }
}

//! Dropping or marking a packet that the AQM has picked.

use ecnctl_common::aqm::{CERTAIN, Load, Probability, Signal};
use ecnctl_common::bounds;
use ecnctl_common::counters::{Counters, MplsRow};
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::mpls::one_bit;
use ecnctl_common::queue::Queue;
use ecnctl_common::state::feature;
use ecnctl_common::tables::Port;
use ecnctl_common::traffic;

use super::packet::{is_ecn_lsp, is_markable, is_pcn, pick};
use crate::features::enabled;
use crate::helper::random;
use crate::skb::Skb;
use crate::{maps, mark};

/// A random number below `chance`, or else `None`: that packet gets no signal.
#[inline(always)]
pub fn draw_below(chance: Probability) -> Option<u32> {
    let draw = if chance == 0 {
        CERTAIN
    } else {
        random().into()
    };
    (draw < chance).then_some(draw as u32)
}

/// The highest chance of a signal for any packet of this queue, which may be a demoted one.
#[inline(always)]
pub fn likeliest(port: &Port, base: Probability, delay_ns: u64, queue: Queue) -> Probability {
    let chance = port.aqm.chance(base, delay_ns, queue);
    if queue == Queue::L4s || port.aqm.dualpi2 == 0 || !port.protection.is_on() {
        return chance;
    }
    port.aqm
        .chance(base, beyond_target(port, delay_ns), Queue::L4s)
}

/// A demoted packet meets the L4S step only where the Classic queue is above its target.
#[inline(always)]
fn beyond_target(port: &Port, delay_ns: u64) -> u64 {
    delay_ns.saturating_sub(port.aqm.target_ns)
}

/// Which packets may be dropped at this point.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Drops {
    None,
    Unmarkable,
    /// Markable ones too, in overload.
    Any,
    /// This one, whatever the draw.
    Certain,
}

/// The state of a queue as one packet meets it.
#[repr(C)]
pub struct Congestion {
    pub base: Probability,
    pub load: Load,
    /// The delay that a mark follows.
    pub sojourn_ns: u64,
    pub draw: u32,
    /// Where the packet is counted.
    pub queue: Queue,
    pub drops: Drops,
    pub marks: bool,
}

subprogram! {
    /// Returns whether the packet survives.
    pub fn signal_congestion(skb: Skb, frame: &mut Frame, congestion: &Congestion, port: &Port, counters: &mut Counters) -> u32 {
        let Some(tables) = maps::tables().filter(|tables| !is_pcn(frame, tables)) else { return 1 };
        let Congestion { base, draw, queue, drops, .. } = *congestion;
        let markable = is_markable(skb, frame, port, tables);
        let may_drop = drops == Drops::Any || (drops == Drops::Unmarkable && !markable);
        let signal = if drops == Drops::Certain
            || (may_drop && u64::from(draw) < port.aqm.drop_chance(base, &congestion.load, markable))
        {
            Signal::Drop
        } else if congestion.marks && markable {
            // RFC 9332 section 2.5.1.1: the likelihood follows the codepoint, in whichever queue.
            let kind = traffic::queue_of(frame, port, &tables.marking);
            let own_sojourn_ns = if kind == queue { congestion.sojourn_ns } else { beyond_target(port, congestion.sojourn_ns) };
            port.aqm.mark(base, own_sojourn_ns, kind, draw)
        } else {
            Signal::Nothing
        };
        if signal == Signal::Nothing {
            return 1;
        }
        let packets = skb.packets();
        if enabled(feature::MPLS) && frame.payload == Payload::Mpls && !frame.is_trill() {
            let class = tables.marking.classes.get(frame.top.class());
            // An overload drop of a clear bit is in no row of the draft's table.
            if class.kind == Class::ONE_BIT && (signal != Signal::Drop || !markable) {
                let (row, _) = one_bit::congestion(is_ecn_lsp(skb), class.is_marked());
                bounds::add(&mut counters.mpls, MplsRow::one_bit_congestion(row).0, packets);
            }
        }
        // A mark that cannot be written is a drop.
        let survives = signal != Signal::Drop && mark::signal(skb, frame, &tables.marking, counters, signal).is_ok();
        let counters = pick(&mut counters.queues, queue);
        match (survives, markable, signal) {
            (true, _, Signal::Critical) => counters.marked_critical += packets,
            (true, _, _) => counters.marked_non_critical += packets,
            (false, true, _) => counters.dropped_ecn += packets,
            (false, false, _) => counters.dropped_non_ecn += packets,
        }
        survives.into()
    }
}

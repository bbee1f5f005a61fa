//! Dropping or marking a packet that the AQM has picked.

use ecnctl_common::aqm::Signal;
use ecnctl_common::counters::{Counters, MplsRow};
use ecnctl_common::discipline::pick;
use ecnctl_common::frame::{Frame, Payload};
use ecnctl_common::mpls::classes::Class;
use ecnctl_common::mpls::one_bit;
use ecnctl_common::queue::Queue;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::feature;
use ecnctl_common::tables::Tables;

use super::packet::is_ecn_lsp;
use crate::features::enabled;
use crate::mark;
use crate::skb::Skb;

/// A signal for one packet.
#[repr(C)]
pub struct Order {
    pub signal: Signal,
    /// Where it is counted.
    pub queue: Queue,
    pub is_markable: bool,
}

impl Order {
    /// Returns whether the packet survives.
    #[inline(always)]
    pub fn carry_out(
        self,
        skb: Skb,
        frame: &mut Frame,
        tables: &Tables,
        counters: &Shared<Counters>,
    ) -> bool {
        self.signal == Signal::Nothing
            || signal_congestion(skb, frame, &self, tables, counters) != 0
    }
}

subprogram! {
    fn signal_congestion(skb: Skb, frame: &mut Frame, order: &Order, tables: &Tables, counters: &Shared<Counters>) -> u32 {
        if enabled(feature::MPLS) && frame.payload == Payload::Mpls && !frame.is_trill() {
            let class = tables.marking.classes.get(frame.top.class());
            // An overload drop of a clear bit is in no row of the draft's table.
            if class.kind == Class::ONE_BIT && (order.signal != Signal::Drop || !order.is_markable) {
                let (row, _) = one_bit::congestion(is_ecn_lsp(skb), class.is_marked());
                counters.mpls.add_at(MplsRow::one_bit_congestion(row).0, skb.packets());
            }
        }
        let packets = skb.packets();
        // A mark that cannot be written is a drop.
        let survives = order.signal != Signal::Drop && mark::signal(skb, frame, &tables.marking, counters, order.signal).is_ok();
        let counters = pick(&counters.queues, order.queue);
        match (survives, order.is_markable, order.signal) {
            (true, _, Signal::Critical) => counters.marked_critical.add(packets),
            (true, _, _) => counters.marked_non_critical.add(packets),
            (false, true, _) => counters.dropped_ecn.add(packets),
            (false, false, _) => counters.dropped_non_ecn.add(packets),
        }
        survives.into()
    }
}

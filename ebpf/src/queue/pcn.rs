//! Metering and marking PCN traffic (RFC 5670), before any queue.

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::frame::Frame;
use ecnctl_common::pcn::{self, EXCESS_MARKED};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::traffic::pcn_state;

use crate::helper::now_ns;
use crate::maps::{self, count};
use crate::mark;
use crate::skb::{Edited, Skb};

subprogram! {
    #[feature = PCN]
    pub fn meter_pcn(skb: Skb, frame: &mut Frame, port: &Port, tables: &Tables, counters: &Shared<Counters>) -> Edited {
        let state = pcn_state(frame, &tables.marking);
        let (true, Some(buckets)) = (state.is_capable(), maps::queue_state(port)) else {
            return Ok(());
        };
        count(skb, counters, Counter::PcnMetered);
        let (meters, now, bytes) = (&port.meters, now_ns(), skb.wire_len().into());
        let threshold = meters.threshold.byte_time != 0
            && buckets.threshold_full_ns.update_atomically(|full| meters.meter_threshold(full, now, bytes));
        let excess = meters.excess.byte_time != 0
            && state != EXCESS_MARKED
            && buckets.excess_full_ns.update_atomically(|full| meters.meter_excess(full, now, bytes));

        let marked = pcn::marked(state, threshold, excess);
        if marked == state {
            return Ok(());
        }
        count(skb, counters, if excess { Counter::PcnExcessMarked } else { Counter::PcnThresholdMarked });
        if !frame.is_trill() {
            return mark::set_payload_ecn(skb, frame, &tables.marking, marked);
        }
        // RFC 9600 section 4.1.
        let flags = if excess { frame.flags.with_cce() } else { frame.flags.with_ecn(marked) };
        mark::set_flags(skb, frame, flags)
    }
}

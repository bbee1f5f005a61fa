//! The order of work at the two hooks.

use aya_ebpf::bindings::{TC_ACT_OK, TC_ACT_REDIRECT, TC_ACT_SHOT};
use ecnctl_common::counters::{Codepoint, Counters};
use ecnctl_common::frame::Frame;
use ecnctl_common::shared::Shared;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Tables};
use ecnctl_common::tc_index::TcIndex;

use crate::describe::LazyFrame;
use crate::maps::{self, Attached, enabled};
use crate::queue::detour;
use crate::rules::{self, Hook};
use crate::skb::Skb;
use crate::verdict::{CONTINUE, TcAction, Verdict, conclude};
use crate::{carrier, gso, mpls, queue, trill, tunnels};

#[inline(always)]
pub fn ingress(skb: Skb) -> i32 {
    if enabled(feature::FORWARDING) && skb.tc_index() == TcIndex::FOR_HOST {
        skb.set_tc_index(TcIndex::default());
        return CONTINUE;
    }
    if enabled(feature::DOWNLOAD) && detour::rejoin(skb) != CONTINUE {
        return TC_ACT_OK;
    }
    let Some(Attached {
        tables,
        port,
        counters,
    }) = maps::attached(skb.ifindex())
    else {
        return CONTINUE;
    };
    let mut frame = Frame::default();
    skb.describe_on(port, 0, &mut frame);
    let packets = gso::count_segments(skb, &frame);
    if enabled(feature::DOWNLOAD) && detour::waits_first(skb, port) {
        return TC_ACT_REDIRECT;
    }
    let is_cnp = enabled(feature::RULES) && skb.tc_index() == TcIndex::CNP_COPY;
    if is_cnp && rules::finish_cnp(skb, &mut frame, Hook::Ingress, port).is_err() {
        return TC_ACT_SHOT;
    }
    counters.ingress.arrived.add(packets);
    counters
        .ingress
        .codepoints
        .add_at(Codepoint::of(&frame).0, packets);
    if enabled(feature::USING_TC_INDEX) && !is_cnp {
        // Over a veth it may come from another node.
        skb.set_tc_index(TcIndex::default());
    }
    let mut verdict = receive(skb, &mut frame, port, tables, counters);
    if enabled(feature::TUNNELS) && verdict == Ok(TcAction::Passed) {
        verdict = tunnels::fold_tunnel(skb, &frame, tables, counters).and(verdict);
    }
    conclude(verdict, &counters.ingress, packets)
}

#[inline(always)]
fn receive(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    if enabled(feature::RULES)
        && rules::classify(skb, frame, Hook::Ingress, tables, counters)? != TcAction::Passed
    {
        return Ok(TcAction::Redirected);
    }
    if enabled(feature::TRILL) {
        if port.role == Port::ACCESS {
            return trill::access::receive_native(skb, frame, port, tables, counters);
        }
        if port.role == Port::TRUNK && frame.is_trill() {
            return trill::trunk::receive_trill(skb, frame, port, tables, counters);
        }
    }
    if enabled(feature::MPLS) {
        let action = mpls::receive_mpls(skb, frame, port, tables, counters)?;
        if enabled(feature::RULES) && action == TcAction::Passed {
            // A pop may have exposed an IP header.
            return rules::classify(skb, frame, Hook::Ingress, tables, counters);
        }
        return Ok(action);
    }
    Ok(TcAction::Passed)
}

#[inline(always)]
pub fn egress(skb: Skb) -> i32 {
    if enabled(feature::NEIGHBOURS | feature::ROUTES) && skb.tc_index() == TcIndex::SOLICITATION {
        return TC_ACT_SHOT;
    }
    if enabled(feature::SHAPED) && detour::rejoin(skb) != CONTINUE {
        return TC_ACT_OK;
    }
    let Some(Attached {
        tables,
        port,
        counters,
    }) = maps::attached(skb.ifindex())
    else {
        return CONTINUE;
    };
    let is_shaped = enabled(feature::SHAPED) && port.queue == Port::QUEUE_SHAPED;
    // A shaped queue parses for itself, so here most of its packets need not be.
    let mut room = Frame::default();
    let mut frame = LazyFrame::new(skb, port, &mut room, !is_shaped);
    let is_cnp = enabled(feature::RULES) && skb.tc_index() == TcIndex::CNP_COPY;
    if is_cnp && rules::finish_cnp(skb, frame.get(), Hook::Egress, port).is_err() {
        return TC_ACT_SHOT;
    }
    let packets = if skb.gso_size() == 0 {
        1
    } else {
        gso::count_segments(skb, frame.get())
    };
    counters.egress.arrived.add(packets);
    let verdict = prepare(skb, &mut frame, port, tables, counters);
    if verdict != Ok(TcAction::Passed) {
        return conclude(verdict, &counters.egress, packets);
    }
    if port.queue == Port::QUEUE_OFF {
        counters.egress.passed.add(packets);
    } else {
        counters.egress.queued.add(packets);
        if is_shaped {
            return CONTINUE;
        }
        if enabled(feature::VIRTUAL)
            && !queue::virtual_queue::admit(skb, frame.get(), port, tables, counters)
        {
            return TC_ACT_SHOT;
        }
    }
    counters
        .egress
        .codepoints
        .add_at(Codepoint::of(frame.get()).0, packets);
    if enabled(feature::USING_TC_INDEX) {
        skb.set_tc_index(TcIndex::default());
    }
    CONTINUE
}

/// Everything that comes before the queue. `frame` stays true to the packet.
#[inline(always)]
fn prepare(
    skb: Skb,
    frame: &mut LazyFrame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    if enabled(feature::FORWARDING) && !carrier::is_here(skb, port) {
        carrier::count_loss(skb, frame.get(), port, tables)?;
    }
    if enabled(feature::MPLS) {
        mpls::after_kernel(skb, frame.get(), port, tables, counters)?;
    }
    if enabled(feature::RULES) {
        if rules::classify(skb, frame.get(), Hook::Egress, tables, counters)? != TcAction::Passed {
            return Ok(TcAction::Redirected);
        }
        rules::meet_queue(skb, frame.get(), port, tables, counters)?;
    }
    if enabled(feature::MPLS) {
        mpls::send_mpls(skb, frame.get(), port, tables, counters)?;
    }
    if enabled(feature::PCN) && port.metered != 0 {
        queue::pcn::meter_pcn(skb, frame.get(), port, tables, counters)?;
    }
    Ok(TcAction::Passed)
}

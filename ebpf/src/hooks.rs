//! The order of work at the two hooks.

use aya_ebpf::bindings::TC_ACT_SHOT;
use ecnctl_common::bounds;
use ecnctl_common::carry::Carry;
use ecnctl_common::counters::{Codepoint, Counters};
use ecnctl_common::frame::Frame;
use ecnctl_common::state::feature;
use ecnctl_common::tables::{Port, Tables};

use crate::maps::{self, Attached, enabled};
use crate::rules::{self, Hook};
use crate::skb::Skb;
use crate::verdict::{CONTINUE, Fate, Verdict, conclude};
use crate::{mpls, queue, trill};

/// The features that use [`Carry`]. Without them `tc_index` is left alone.
const CARRYING: u32 = feature::MPLS | feature::RULES;
/// The features that have work in [`prepare`].
const PREPARING: u32 = CARRYING | feature::PCN;

#[inline(always)]
pub fn ingress(skb: Skb) -> i32 {
    let Some(Attached {
        tables,
        port,
        counters,
    }) = maps::attached(skb.ifindex())
    else {
        return CONTINUE;
    };
    let mut frame = Frame::default();
    skb.describe_quickly(&mut frame);
    let is_cnp = enabled(feature::RULES) && skb.carry() == Carry::CNP_COPY;
    if is_cnp && rules::finish_cnp(skb, &mut frame, Hook::Ingress, port).is_err() {
        return TC_ACT_SHOT;
    }
    let packets = skb.packets();
    counters.ingress.arrived += packets;
    bounds::add(
        &mut counters.ingress.codepoints,
        Codepoint::of(&frame).0,
        packets,
    );
    if enabled(CARRYING) && !is_cnp {
        // Over a veth it may come from another node.
        skb.set_carry(Carry::default());
    }
    let verdict = receive(skb, &mut frame, port, tables, counters);
    conclude(verdict, &mut counters.ingress, packets)
}

#[inline(always)]
fn receive(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> Verdict {
    if enabled(feature::RULES)
        && rules::judge(skb, frame, Hook::Ingress, tables, counters)? != Fate::Passed
    {
        return Ok(Fate::Redirected);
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
        let fate = mpls::receive_mpls(skb, frame, port, tables, counters)?;
        if enabled(feature::RULES) && fate == Fate::Passed {
            // A pop may have exposed an IP header.
            return rules::judge(skb, frame, Hook::Ingress, tables, counters);
        }
        return Ok(fate);
    }
    Ok(Fate::Passed)
}

#[inline(always)]
pub fn egress(skb: Skb) -> i32 {
    let Some(Attached {
        tables,
        port,
        counters,
    }) = maps::attached(skb.ifindex())
    else {
        return CONTINUE;
    };
    let has_waited = enabled(feature::SHAPED) && queue::shaped::has_waited(skb, port);
    let only_joins_queue = enabled(feature::SHAPED)
        && !enabled(PREPARING)
        && port.queue == Port::QUEUE_SHAPED
        && !has_waited;
    let mut frame = Frame::default();
    if !only_joins_queue {
        skb.describe_quickly(&mut frame);
    }
    let is_cnp = enabled(feature::RULES) && skb.carry() == Carry::CNP_COPY;
    if is_cnp && rules::finish_cnp(skb, &mut frame, Hook::Egress, port).is_err() {
        return TC_ACT_SHOT;
    }
    let packets = skb.packets();

    let survives = if has_waited {
        queue::shaped::dequeue(skb, &mut frame, port, tables, counters)
    } else {
        counters.egress.arrived += packets;
        let verdict = prepare(skb, &mut frame, port, tables, counters);
        if verdict != Ok(Fate::Passed) {
            return conclude(verdict, &mut counters.egress, packets);
        }
        if port.queue == Port::QUEUE_OFF {
            counters.egress.passed += packets;
            true
        } else {
            counters.egress.queued += packets;
            if port.queue == Port::QUEUE_SHAPED {
                return CONTINUE;
            }
            queue::virtual_queue::admit(skb, &mut frame, port, tables, counters)
        }
    };
    if !survives {
        return TC_ACT_SHOT;
    }
    bounds::add(
        &mut counters.egress.codepoints,
        Codepoint::of(&frame).0,
        packets,
    );
    if enabled(CARRYING) {
        skb.set_carry(Carry::default());
    }
    CONTINUE
}

/// Everything that comes before the queue. `frame` stays true to the packet.
#[inline(always)]
fn prepare(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> Verdict {
    if enabled(feature::MPLS) {
        mpls::after_kernel(skb, frame, port, tables, counters)?;
    }
    if enabled(feature::RULES) {
        if rules::judge(skb, frame, Hook::Egress, tables, counters)? != Fate::Passed {
            return Ok(Fate::Redirected);
        }
        rules::meet_queue(skb, frame, port, tables, counters)?;
    }
    if enabled(feature::MPLS) {
        mpls::send_mpls(skb, frame, port, tables, counters)?;
    }
    if enabled(feature::PCN) && port.metered != 0 {
        queue::pcn::meter_pcn(skb, frame, port, tables, counters)?;
    }
    Ok(Fate::Passed)
}

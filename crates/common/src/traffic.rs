//! What a queue needs to know about a frame, whichever header carries its marks.

use crate::ecn::Ecn;
use crate::frame::{Frame, Payload};
use crate::mpls::classes::Class;
use crate::mpls::one_bit;
use crate::queue::Queue;
use crate::tables::{Marking, Port};
use crate::trill::rfc9600;

/// The payload's codepoint: that of IP, or what a configured MPLS class stands for.
#[inline(always)]
pub fn payload_ecn(frame: &Frame, marking: &Marking) -> Ecn {
    match frame.payload {
        Payload::Mpls => marking.classes.get(frame.top.class()).ecn(),
        _ => frame.ip_ecn(),
    }
}

/// The frame's PCN state, or Not-ECT, which RFC 6660 calls not-PCN.
#[inline(always)]
pub fn pcn_state(frame: &Frame, marking: &Marking) -> Ecn {
    let payload_is_pcn = match frame.payload {
        Payload::Ipv4 | Payload::Ipv6 => marking.pcn.has_tos(frame.tos),
        Payload::Mpls => marking.classes.get(frame.top.class()).kind == Class::PCN,
        Payload::Other => false,
    };
    if !frame.is_trill() {
        return if payload_is_pcn {
            payload_ecn(frame, marking)
        } else {
            Ecn::NotEct
        };
    }
    if frame.trill_fault.is_none() && (payload_is_pcn || marking.pcn.has_tci(frame.inner_tci)) {
        rfc9600::table_2(frame.flags)
    } else {
        Ecn::NotEct
    }
}

/// The queue of a frame that is not PCN traffic.
#[inline(always)]
pub fn queue_of(frame: &Frame, port: &Port, marking: &Marking) -> Queue {
    let is_l4s = if frame.is_trill() {
        // RFC 9600 Appendix A: bit 13.
        frame.flags.ecn().is_l4s()
    } else if frame.payload == Payload::Mpls {
        marking.classes.get(frame.top.class()).l4s != 0
    } else {
        frame.ip_ecn().is_l4s()
    };
    if is_l4s && port.aqm.dualpi2 & port.aqm.l4s != 0 {
        Queue::L4s
    } else {
        Queue::Classic
    }
}

/// Whether congestion can be written into the frame. `ecn_lsp` matters to the one-bit scheme.
#[inline(always)]
pub fn is_markable(frame: &Frame, port: &Port, marking: &Marking, ecn_lsp: bool) -> bool {
    let ecn = if frame.is_trill() {
        if !frame.trill_fault.is_none() {
            return false;
        }
        if !frame.first_word.has_flags() {
            return port.insert_flags_word != 0;
        }
        // RFC 9600 section 3.2: CCE goes on Not-ECT too, and the egress drops it.
        if frame.flags.ecn() == Ecn::NotEct {
            return true;
        }
        frame.flags.ecn()
    } else if frame.payload == Payload::Mpls {
        let class = marking.classes.get(frame.top.class());
        if class.kind == Class::ONE_BIT && !one_bit::congestion(ecn_lsp, class.is_marked()).1 {
            return false;
        }
        class.ecn()
    } else {
        frame.ip_ecn()
    };
    ecn.is_capable() && (port.aqm.l4s != 0 || ecn != Ecn::Ect1)
}

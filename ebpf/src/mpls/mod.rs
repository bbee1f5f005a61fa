//! MPLS: our own data plane, and the companion to the kernel's.

mod companion;
mod fold;
mod fragment;
mod icmp;
mod push;
mod switch;
mod too_big;

use ecnctl_common::counters::Counters;
use ecnctl_common::frame::{ETHERNET_LEN, Frame, Payload};
use ecnctl_common::tables::{Port, Tables};

use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

#[inline(always)]
pub fn receive_mpls(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> Verdict {
    if port.role == Port::PSEUDOWIRE {
        return push::push_on_frame(skb, frame, port, tables, counters);
    }
    if frame.depth == 0 || frame.is_trill() {
        return Ok(TcAction::Passed);
    }
    if tables.mpls.switching & port.mpls_input != 0 {
        let action = switch::switch_labels(skb, frame, port, tables, counters)?;
        if action != TcAction::Passed {
            return Ok(action);
        }
    }
    // The kernel drops such a frame whatever its label, and says nothing.
    if frame.top.ttl() <= 1
        && tables.mpls.answers_for_kernel & port.mpls_input != 0
        && frame.payload == Payload::Mpls
        && usize::from(frame.payload_at) == ETHERNET_LEN
        && switch::is_for_us(skb, frame)
    {
        let expiry = icmp::Expiry {
            depth: frame.depth,
            ends_here: false,
        };
        icmp::answer_expired(skb, &expiry, port, tables, counters)?;
    }
    if tables.mpls.companion != 0 {
        companion::remember(skb, frame);
    }
    Ok(TcAction::Passed)
}

/// Brings back the marks that the kernel's label switching has lost.
#[inline(always)]
pub fn after_kernel(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> Edited {
    // What leaves an access port has been bridged, though it may look like the kernel's push.
    if frame.is_trill() || tables.mpls.companion == 0 || port.role == Port::ACCESS {
        return Ok(());
    }
    companion::restore_marks(skb, frame, tables, counters)
}

#[inline(always)]
pub fn send_mpls(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &mut Counters,
) -> Edited {
    if frame.is_trill() || port.has_pushes == 0 || !frame.has_ip() {
        return Ok(());
    }
    push::push_on_ip(skb, frame, port, tables, counters)
}

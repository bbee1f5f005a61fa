//! MPLS: our own data plane, and the companion to the kernel's.

mod companion;
mod fold;
mod fragment;
mod icmp;
mod pop;
mod push;
mod stack;
mod switch;
mod too_big;

use ecnctl_common::counters::Counters;
use ecnctl_common::frame::{ETHERNET_LEN, Frame, Payload};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};

use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

#[inline(always)]
pub fn receive_mpls(
    skb: Skb,
    frame: &mut Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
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
    if (frame.top.ttl() <= 1 || tables.mpls.has_narrow_labels != 0)
        && speak_for_kernel(skb, frame, port, tables, counters)? == TcAction::Copied
    {
        return Ok(TcAction::Copied);
    }
    if tables.mpls.companion != 0 {
        companion::remember(skb, frame);
    }
    Ok(TcAction::Passed)
}

/// The kernel drops a frame that has expired or is too big, and says nothing.
#[inline(always)]
fn speak_for_kernel(
    skb: Skb,
    frame: &Frame,
    port: &Port,
    tables: &Tables,
    counters: &Shared<Counters>,
) -> Verdict {
    let is_for_kernel = frame.payload == Payload::Mpls
        && usize::from(frame.payload_at) == ETHERNET_LEN
        && switch::is_for_us(skb, frame);
    if !is_for_kernel || port.mpls_input == 0 {
        return Ok(TcAction::Passed);
    }
    if frame.top.ttl() <= 1 {
        if tables.mpls.answers_for_kernel != 0 {
            let expiry = icmp::Expiry {
                depth: frame.depth,
                ends_here: false,
            };
            icmp::answer_expired(skb, &expiry, port, tables, counters)?;
        }
    } else if let Some(room) = tables.mpls.narrow_labels.get(frame.top.label()) {
        let stack_len = 4 * u32::from(frame.depth);
        let (at, mtu) = (
            ETHERNET_LEN as u32 + stack_len,
            (room as u32).saturating_sub(stack_len),
        );
        let oversize = too_big::Oversize::new(skb, at, mtu, switch::unchecked_if_gso(skb));
        if oversize.excess != 0 {
            return too_big::make_fit(skb, &oversize, port, tables, counters);
        }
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
    counters: &Shared<Counters>,
) -> Edited {
    // What leaves an access port has been bridged, though it may look like the kernel's push.
    if frame.is_trill()
        || tables.mpls.companion == 0
        || port.role == Port::ACCESS
        || !companion::may_have_switched(skb, frame)
    {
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
    counters: &Shared<Counters>,
) -> Edited {
    if frame.is_trill() || port.has_pushes == 0 || !frame.has_ip() {
        return Ok(());
    }
    push::push_on_ip(skb, frame, port, tables, counters)
}

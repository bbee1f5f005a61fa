//! Writes what the rules ask for into the IP header.

use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::Frame;
use ecnctl_common::rules::state::{Effect, safe_rewrite};

use super::maps::count;
use super::plan::{Plan, UNCHANGED};
use crate::mark::{KEEP_TTL, rewrite_ip, set_flags};
use crate::skb::{Edited, Skb};

/// `needs_ce` stands in for a CNP that could not be sent.
#[inline(always)]
pub fn write_marks(skb: Skb, frame: &mut Frame, plan: &Plan, needs_ce: bool) -> Edited {
    let (packets, old) = (skb.packets(), frame.ip_ecn());
    let mut tos = frame.tos;
    if plan.dscp != UNCHANGED && plan.dscp != tos >> 2 {
        tos = old.into_tos(plan.dscp << 2);
        count(Effect::DscpMarked, packets);
    }
    let wanted = Ecn::from_bits(plan.ecn);
    if plan.ecn != UNCHANGED && wanted != old {
        if plan.rewrite_any_ecn || safe_rewrite(old, wanted).is_some() {
            tos = wanted.into_tos(tos);
            count(Effect::EcnMarked, packets);
        } else {
            count(Effect::EcnRefused, packets);
        }
    }
    if plan.is_congested {
        count(Effect::ThresholdMarked, packets);
    }
    if (plan.is_congested || needs_ce) && old.is_capable() {
        tos = Ecn::Ce.into_tos(tos);
    }
    set_traffic_class(skb, frame, tos)
}

/// A TRILL header that copied the old codepoint gets the new one, or its egress would find a
/// combination that RFC 9600 calls unexpected.
#[inline(always)]
pub fn set_traffic_class(skb: Skb, frame: &mut Frame, tos: u8) -> Edited {
    if tos == frame.tos {
        return Ok(());
    }
    if frame.is_trill() && frame.first_word.has_flags() && frame.flags.ecn() == frame.ip_ecn() {
        set_flags(skb, frame, frame.flags.with_ecn(Ecn::from_bits(tos)))?;
    }
    rewrite_ip(skb, frame, tos, KEEP_TTL)
}

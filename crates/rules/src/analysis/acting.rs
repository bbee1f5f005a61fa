//! Why a rule's actions have no effect.

use std::net::IpAddr;

use ecnctl_common::ecn::Ecn;
use ecnctl_common::rules::key::UDP;
use ecnctl_common::rules::roce::UDP_PORT;
use ecnctl_common::rules::state::safe_rewrite;

use crate::meaning::Meaning;
use crate::{Actions, EcnRewrite, EcnValue, Family, Field, Settings, ThresholdUnit};

/// What a node can do for its rules.
pub trait Abilities {
    /// Whether any interface is attached.
    fn has_interface(&self) -> bool;
    /// Whether any attached interface carries Ethernet frames.
    fn has_ethernet(&self) -> bool;
    /// Whether any attached interface has a queue with a rate.
    fn has_queue(&self) -> bool;
    /// Why packets cannot be sent to `next_hop`, if so.
    fn next_hop_fault(&self, next_hop: IpAddr) -> Option<String>;
    /// Whether a default route covers `next_hop`, and no other.
    fn has_only_default_route(&self, _next_hop: IpAddr) -> bool {
        false
    }
}

pub fn why_not(
    actions: &Actions,
    meaning: &Meaning,
    settings: &Settings,
    node: &dyn Abilities,
) -> Option<String> {
    if !node.has_interface() {
        return Some("no interface is attached".into());
    }
    if (actions.sends_cnp() || actions.redirect.is_some()) && !node.has_ethernet() {
        return Some("redirect and Fast CNP need an interface with Ethernet".into());
    }
    if actions.sends_cnp()
        && !(meaning.accepts(Field::Protocol, UDP.into())
            && meaning.accepts(Field::DestinationPort, UDP_PORT.into()))
    {
        return Some(format!(
            "a CNP answers RoCEv2, and it matches no UDP to port {UDP_PORT}"
        ));
    }
    if actions.discard {
        return None;
    }
    if actions.threshold.is_some()
        && settings.threshold_unit != ThresholdUnit::Mbit
        && !node.has_queue()
    {
        return Some(
            "its threshold measures a queue, and no interface has one; give an interface a rate, \
             or set threshold-unit = \"mbit\""
                .into(),
        );
    }
    let is_refused = |new| {
        (0..4)
            .filter(|&old| meaning.accepts(Field::Ecn, old))
            .all(|old| rewritten(Ecn::from_bits(old as u8), new, settings).is_none())
    };
    if actions.mark_ecn.is_some_and(is_refused) {
        return Some(
            "mark-ecn neither clears CE nor makes Not-ECT look capable, unless \
             ecn-rewrite = \"any\""
                .into(),
        );
    }
    redirect_fault(meaning.family, actions.redirect?, node)
}

/// What `mark-ecn` writes, or `None` where it refuses.
pub fn rewritten(old: Ecn, new: EcnValue, settings: &Settings) -> Option<Ecn> {
    let new = Ecn::from_bits(new as u8);
    match settings.ecn_rewrite {
        EcnRewrite::Any => Some(new),
        EcnRewrite::Safe => safe_rewrite(old, new),
    }
}

pub fn redirect_fault(family: Family, next_hop: IpAddr, node: &dyn Abilities) -> Option<String> {
    if family == Family::Ipv6 && next_hop.is_ipv4() {
        return Some(format!("IPv6 cannot be redirected to {next_hop}"));
    }
    node.next_hop_fault(next_hop)
}

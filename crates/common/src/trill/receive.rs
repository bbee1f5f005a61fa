//! What an RBridge does with a TRILL frame (RFC 6325 section 4.6.2, RFC 7179 section 2.3.1).

use super::header::{ALL_EGRESS_RBRIDGES, ALL_RBRIDGES, is_usable_nickname};
use crate::frame::{Frame, VID_MASK};
use crate::mac::Mac;
use crate::reason::{Fault, Reason};
use crate::tables::{Port, Route, Trill};

/// What the link layer says about a frame.
#[derive(Clone, Copy)]
pub struct Outer {
    /// Of the outer Ethernet header.
    pub destination: Mac,
    /// Of the outer Ethernet header.
    pub source: Mac,
    /// The destination is the receiving port's own address.
    pub to_this_port: bool,
    /// Zero where the frame is untagged.
    pub vid: u16,
}

/// Where an accepted frame goes.
pub enum Path<'a> {
    /// On towards another RBridge.
    Transit(&'a Route),
    /// Out of the campus, here.
    Egress,
    /// Forward along the tree, and egress as well.
    Tree,
}

/// The checks that every receiver makes, in the order of the RFC.
#[inline(always)]
pub fn receive<'a>(
    frame: &Frame,
    outer: Outer,
    port: &Port,
    trill: &'a Trill,
) -> Result<Path<'a>, Reason> {
    if outer.vid == VID_MASK {
        return Err(Reason::TrillOuterVlan);
    }
    let to_all = outer.destination == ALL_RBRIDGES;
    if !to_all && !outer.to_this_port {
        return Err(Reason::TrillOuterDestination);
    }
    frame.trill_fault.check()?;
    if frame.first_word.hop_count() == 0 {
        return Err(Reason::TrillHopCount);
    }
    if frame.first_word.is_multi_destination() != to_all {
        return Err(Reason::TrillMultiDestinationBit);
    }
    if !port.is_adjacent(outer.source) {
        return Err(Reason::TrillNoAdjacency);
    }
    if frame.flags.has_critical_hop_by_hop() {
        return Err(Reason::TrillCriticalHopByHop);
    }
    if !is_usable_nickname(frame.egress_nickname) {
        return Err(Reason::TrillReservedNickname);
    }
    if to_all {
        check_tree(frame, port, trill).map(|()| Path::Tree)
    } else if frame.egress_nickname == trill.nickname {
        Ok(Path::Egress)
    } else {
        let route = trill.route(frame.egress_nickname);
        route.map(Path::Transit).ok_or(Reason::TrillUnknownNickname)
    }
}

/// Section 4.6.2.5.
#[inline(always)]
fn check_tree(frame: &Frame, port: &Port, trill: &Trill) -> Result<(), Reason> {
    if !is_usable_nickname(frame.ingress_nickname) {
        return Err(Reason::TrillReservedNickname);
    }
    if port.on_tree == 0 || frame.ingress_nickname == trill.nickname {
        return Err(Reason::TrillOffTree);
    }
    let root = frame.egress_nickname;
    let root_is_known = trill.any_root != 0
        || root == trill.root
        || root == trill.nickname
        || trill.route(root).is_some();
    if !root_is_known || trill.route(frame.ingress_nickname).is_none() {
        return Err(Reason::TrillUnknownNickname);
    }
    check_inner_vlan(frame)
}

#[inline(always)]
fn check_inner_vlan(frame: &Frame) -> Result<(), Reason> {
    let vid = frame.inner_tci & VID_MASK;
    if !frame.fine_grained && (vid == 0 || vid == VID_MASK) {
        return Err(Reason::TrillInnerLabel);
    }
    Ok(())
}

/// Whether this node may decapsulate the frame. Table 3 of RFC 9600 comes after it.
#[inline(always)]
pub fn check_egress(frame: &Frame, inner_destination: Mac, trill: &Trill) -> Result<(), Reason> {
    if frame.flags.has_unknown_ingress_to_egress() {
        return Err(Reason::TrillCriticalIngressToEgress);
    }
    if trill.ecn_egress == 0 && frame.flags.cce() {
        return Err(Reason::TrillNonEcnEgress);
    }
    if frame.fine_grained {
        return Err(Reason::TrillFineGrainedLabel);
    }
    check_inner_vlan(frame)?;
    if inner_destination.is_group()
        && (!frame.first_word.is_multi_destination() || inner_destination == ALL_EGRESS_RBRIDGES)
    {
        return Err(Reason::TrillInnerDestination);
    }
    if inner_destination.stays_on_link() {
        return Err(Reason::LinkControl);
    }
    // A stack that is only deeper than we look is none of our business.
    if frame.payload_fault == Fault::of(Reason::MplsTooDeep) {
        return Ok(());
    }
    frame.payload_fault.check()
}

//! Packets that do not fit the next link under their labels (RFC 3032 sections 3.4 and 3.5).

use ecnctl_common::counters::{Counter, Counters};
use ecnctl_common::reason::Reason;
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::{Port, Tables};

use super::fragment::fragment;
use super::icmp::{self, Offender, find_ip};
use crate::forward::GsoSurplus;
use crate::maps::count;
use crate::skb::Skb;
use crate::verdict::{TcAction, Verdict};

/// A frame held against a link, before any of its labels has been changed.
#[derive(Default)]
#[repr(C)]
pub struct Oversize {
    /// The longest payload that would fit.
    pub mtu: u32,
    /// By how much the payload, or each segment of a GSO packet, is longer.
    pub excess: u16,
    /// Where the stack ends.
    pub at: u16,
}

impl Oversize {
    #[inline(always)]
    pub fn new(skb: Skb, at: u32, mtu: u32, surplus: GsoSurplus) -> Self {
        let excess = skb.len().saturating_sub(surplus.0).saturating_sub(at + mtu);
        Self {
            mtu,
            excess: excess.min(u16::MAX.into()) as u16,
            at: at as u16,
        }
    }
}

subprogram! {
    /// Passes the frame if it fits now. Otherwise it has gone on in fragments, or is to be dropped.
    #[feature = MPLS]
    pub fn make_fit(skb: Skb, oversize: &Oversize, port: &Port, tables: &Tables, counters: &Shared<Counters>) -> Verdict {
        let mut offender = Offender { mtu: oversize.mtu.max(1), ..Offender::default() };
        find_ip(skb, oversize.at.into(), &mut offender.datagram).map_err(|_| Reason::TooBig)?;
        let datagram = &offender.datagram;
        if datagram.end - datagram.at <= oversize.mtu {
            // The rest is padding, or a later fragment's.
            return skb.resize(datagram.end).map(|()| TcAction::Passed);
        }
        if datagram.may_fragment() {
            if skb.gso_size() == 0 {
                count(skb, counters, Counter::MplsFragmented);
                return fragment(skb, datagram, oversize.mtu);
            }
            // Only TCP can be cut anew. A sender of UDP is told, and then fragments by itself.
            if skb.shorten_segments(oversize.excess.into()).is_ok() {
                return Ok(TcAction::Passed);
            }
        }
        icmp::answer(skb, &offender, port, tables, counters).ok();
        Err(Reason::TooBig)
    }
}

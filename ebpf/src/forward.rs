//! Sending a frame out of another port.

use ecnctl_common::frame::{Bytes, ETHERNET_LEN, Frame, Payload};
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::Port;
use ecnctl_common::tc_index::TcIndex;

use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

/// How many of a packet's bytes will not be in its longest frame. Take it before any edit.
#[derive(Clone, Copy)]
pub struct GsoSurplus(pub u32);

impl GsoSurplus {
    #[inline(always)]
    pub fn of(skb: Skb, frame: &Frame) -> Self {
        Self(if skb.gso_size() == 0 {
            0
        } else {
            gso_surplus(skb, frame)
        })
    }
}

subprogram! {
    fn gso_surplus(skb: Skb, frame: &Frame) -> u32 {
        const TCP: u8 = 6;
        const UDP_LEN: usize = 8;
        let at = usize::from(frame.payload_at);
        let (protocol, transport_at) = match (frame.payload, skb.view::<10>(at)) {
            (Payload::Ipv4, Some(ip)) => (ip[9], at + 4 * usize::from(ip[0] & 15)),
            (Payload::Ipv6, Some(ip)) => (ip[6], at + 40),
            _ => (0, at),
        };
        let transport_len = match skb.view::<1>(transport_at + 12) {
            Some([offset]) if protocol == TCP => 4 * usize::from(offset >> 4),
            _ => UDP_LEN,
        };
        skb.len().saturating_sub((transport_at + transport_len) as u32 + skb.gso_size())
    }
}

/// The kernel would drop a frame that is too long without a word, or leave it to the driver.
#[inline(always)]
pub fn check_fits(skb: Skb, port: &Port, surplus: GsoSurplus) -> Edited {
    let mtu = skb.mtu_of(port.ifindex).ok_or(Reason::DeviceGone)?;
    if skb.len().saturating_sub(surplus.0) > mtu + ETHERNET_LEN as u32 {
        return Err(Reason::TooBig);
    }
    Ok(())
}

#[inline(always)]
pub fn send(skb: Skb, port: &Port, surplus: GsoSurplus) -> Verdict {
    check_fits(skb, port, surplus)?;
    skb.redirect(port.ifindex);
    Ok(TcAction::Redirected)
}

/// Gives the kernel a copy of a frame that is about to be forwarded, as a bridge does with broadcasts.
#[inline(always)]
pub fn copy_to_host(skb: Skb) {
    let tc_index = skb.tc_index();
    skb.set_tc_index(TcIndex::FOR_HOST);
    skb.receive_copy().ok();
    skb.set_tc_index(tc_index);
}

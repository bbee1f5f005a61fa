//! Sending a frame out of another port.

use ecnctl_common::frame::ETHERNET_LEN;
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::Port;
use ecnctl_common::tc_index::TcIndex;

pub use crate::gso::GsoSurplus;
use crate::skb::{Edited, Skb};
use crate::verdict::{TcAction, Verdict};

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

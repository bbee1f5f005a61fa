//! How a frame ends here, whichever header it came under.

use ecnctl_common::counters::Codepoint;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::frame::{Bytes, ETHERNET_LEN};
use ecnctl_common::tables::Port;
use ecnctl_common::xdp::Delivery;

use super::buffer::Buffer;
use super::ticket::Ticket;
use crate::origins::Origin;

pub struct Ending<'a> {
    /// Where the inner Ethernet header starts.
    pub addresses_at: usize,
    pub ip_at: usize,
    pub outgoing: Ecn,
    pub out: &'a Port,
    pub tci: u16,
    pub codepoint: Codepoint,
    pub cell: usize,
    pub origin: Origin,
}

impl Ending<'_> {
    /// Does it wholly or not at all.
    #[inline(always)]
    pub fn carry_out(&self, buffer: Buffer) -> Option<()> {
        let delivery = Delivery {
            destination: buffer.mac_at(self.addresses_at)?.0,
            source: buffer.mac_at(self.addresses_at + 6)?.0,
            ifindex: self.out.ifindex,
            tci: self.tci.into(),
        };
        let removed = self.ip_at - ETHERNET_LEN;
        if !buffer.fits(delivery.ifindex, removed) {
            return None;
        }
        let ticket = Ticket::issue(delivery, self.codepoint.0 as u8, self.cell as u8)?;
        buffer.replace_head(removed, bytemuck::cast(ticket), self.outgoing)?;
        self.origin.count(1, (buffer.len() + removed) as u32);
        Some(())
    }
}

use std::fmt;

use super::{Ip, Label, Trill, ethertype, label_stack};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub const BROADCAST: Self = Self([0xff; 6]);
    pub const ALL_RBRIDGES: Self = Self([0x01, 0x80, 0xc2, 0, 0, 0x40]);

    /// A locally administered unicast address that no lab interface has.
    pub const fn local(number: u32) -> Self {
        let [a, b, c, d] = number.to_be_bytes();
        Self([2, 0, a, b, c, d])
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

/// Addresses and tags. The methods that take a payload give the whole frame, unpadded.
#[derive(Clone, Debug)]
pub struct Ethernet(Vec<u8>);

impl Ethernet {
    pub fn new(dst: Mac, src: Mac) -> Self {
        Self([dst.0, src.0].concat())
    }

    /// Adds a tag inside those added before.
    pub fn tag(&self, tpid: u16, tci: u16) -> Self {
        Self(self.payload(tpid, &tci.to_be_bytes()))
    }

    /// Adds an 802.1Q tag: priority (3 bits), DEI (1), VLAN ID (12).
    pub fn vlan(&self, tci: u16) -> Self {
        self.tag(ethertype::VLAN, tci)
    }

    pub fn payload(&self, ethertype: u16, payload: &[u8]) -> Vec<u8> {
        [&self.0[..], &ethertype.to_be_bytes(), payload].concat()
    }

    pub fn ip(&self, packet: &Ip) -> Vec<u8> {
        self.payload(packet.family().ethertype(), &packet.bytes())
    }

    /// A frame of PPPoE session 7 (RFC 2516 4). `ppp` starts with the protocol field.
    pub fn pppoe(&self, ppp: &[u8]) -> Vec<u8> {
        let header = [0x1100, 7, ppp.len() as u16].map(u16::to_be_bytes).concat();
        self.payload(ethertype::PPPOE_SESSION, &[&header, ppp].concat())
    }

    /// IP in PPPoE (RFC 1332, RFC 5072).
    pub fn pppoe_ip(&self, packet: &Ip) -> Vec<u8> {
        self.pppoe(&[&packet.family().ppp_protocol()[..], &packet.bytes()].concat())
    }

    /// `labels` run from the top of the stack to its bottom.
    pub fn mpls(&self, labels: &[Label], payload: &[u8]) -> Vec<u8> {
        self.payload(ethertype::MPLS, &[&label_stack(labels), payload].concat())
    }

    pub fn trill(&self, header: &Trill, inner_frame: &[u8]) -> Vec<u8> {
        self.payload(ethertype::TRILL, &[&header.bytes(), inner_frame].concat())
    }
}

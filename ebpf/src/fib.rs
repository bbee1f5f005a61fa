//! Asking the kernel's routing and neighbour tables.

use core::mem::offset_of;

use aya_ebpf::bindings::{
    BPF_FIB_LKUP_RET_FWD_DISABLED, BPF_FIB_LKUP_RET_NO_NEIGH, BPF_FIB_LKUP_RET_SUCCESS,
    BPF_FIB_LKUP_RET_UNSUPP_LWT, BPF_FIB_LOOKUP_OUTPUT, bpf_fib_lookup, bpf_redir_neigh,
};
use ecnctl_common::address::Address;
use ecnctl_common::datagram::protocol::UDP;
use ecnctl_common::mac::Mac;
use ecnctl_common::reason::Reason;

use crate::skb::Skb;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
/// Fits any route. With no length, the kernel would hold the whole frame against the MTU.
const ANY_LEN: u16 = 1;
const LOOPBACK_IFINDEX: u32 = 1;

/// An address on an interface's link. It starts like `struct bpf_redir_neigh`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct NextHop {
    family: u32,
    /// Its bytes, from the start.
    address: [u32; 4],
    ifindex: u32,
}

const _: () = assert!(offset_of!(NextHop, ifindex) == size_of::<bpf_redir_neigh>());

impl NextHop {
    #[inline(always)]
    pub fn new(ifindex: u32, address: &Address) -> Self {
        if address.is_ipv4() {
            Self::of_bytes(ifindex, false, [address.0[3].to_be(), 0, 0, 0])
        } else {
            Self::of_bytes(ifindex, true, address.0.map(u32::to_be))
        }
    }

    #[inline(always)]
    pub fn of_bytes(ifindex: u32, is_ipv6: bool, address: [u32; 4]) -> Self {
        let family = if is_ipv6 { AF_INET6 } else { AF_INET }.into();
        Self {
            family,
            address,
            ifindex,
        }
    }

    /// Names it for a `TC_ACT_REDIRECT`. The kernel writes the Ethernet header, and asks for the
    /// neighbour first if it must.
    #[inline(always)]
    pub fn redirect(&self) {
        let (start, len) = (
            core::ptr::from_ref(self).cast_mut().cast(),
            size_of::<bpf_redir_neigh>() as i32,
        );
        helper!(bpf_redirect_neigh(self.ifindex, start, len, 0));
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    /// A route, and the addresses for an Ethernet header.
    Neighbour,
    /// A route, whose neighbour has not answered.
    Unresolved,
    /// A route into one of the kernel's own tunnels or LSPs.
    Encapsulated,
    /// The address is local, link-local or unreachable, or the interface does not forward.
    Nothing,
}

/// `struct bpf_fib_lookup`, without its unions. The kernel overwrites the question with the answer.
#[derive(Default)]
#[repr(C, align(8))]
pub struct Lookup {
    family: u8,
    protocol: u8,
    ports: [u16; 2],
    len: u16,
    pub ifindex: u32,
    tos: u32,
    source: [u32; 4],
    next_hop: [u32; 4],
    vlan: u32,
    macs: [u32; 3],
}

const _: () = assert!(size_of::<Lookup>() == size_of::<bpf_fib_lookup>());

impl Lookup {
    /// Routes `destination` as if a packet for it had arrived where `skb` did.
    #[inline(always)]
    pub fn onward(&mut self, skb: Skb, destination: &Address) -> Found {
        self.ask(skb, NextHop::new(skb.ifindex(), destination), ANY_LEN, 0)
    }

    /// The same for a packet of `len` bytes, which must fit the route. `to` names where it arrived.
    #[inline(always)]
    pub fn for_packet(&mut self, skb: Skb, to: NextHop, len: u16) -> Found {
        self.ask(skb, to, len, 0)
    }

    /// Finds `address` on the link of `ifindex`. A route by way of a gateway is `Nothing`.
    #[inline(always)]
    pub fn on_link(&mut self, skb: Skb, ifindex: u32, address: &Address) -> Found {
        let found = self.ask(
            skb,
            NextHop::new(ifindex, address),
            ANY_LEN,
            BPF_FIB_LOOKUP_OUTPUT,
        );
        let asked = NextHop::new(ifindex, address);
        let differs = |word: usize| self.next_hop[word] ^ asked.address[word];
        let is_same = differs(0) | differs(1) | differs(2) | differs(3) == 0;
        if is_same && u32::from(self.family) == asked.family && self.ifindex == ifindex {
            found
        } else {
            Found::Nothing
        }
    }

    /// Routes `destination` as the node's own traffic, and lets `flow` pick among equal paths under
    /// any hash policy. Returns whether the neighbour has answered.
    #[inline(always)]
    pub fn for_flow(&mut self, skb: Skb, destination: &Address, flow: u32) -> Result<bool, Reason> {
        // From 240.0.0.0/4 or 100::/64, which no routing rule is meant for.
        self.source = if destination.is_ipv4() {
            [(flow | 0xf000_0000).to_be(), 0, 0, 0]
        } else {
            [0x0100_0000_u32.to_be(), 0, 0, flow]
        };
        (self.protocol, self.ports) = (UDP, [flow as u16, (flow >> 16) as u16]);
        match self.answer(skb, NextHop::new(LOOPBACK_IFINDEX, destination), ANY_LEN, 0) {
            BPF_FIB_LKUP_RET_SUCCESS => Ok(true),
            BPF_FIB_LKUP_RET_NO_NEIGH => Ok(false),
            BPF_FIB_LKUP_RET_FWD_DISABLED => Err(Reason::ForwardingOff),
            BPF_FIB_LKUP_RET_UNSUPP_LWT => Err(Reason::NoTrunk),
            _ => Err(Reason::NoRoute),
        }
    }

    #[inline(always)]
    fn answer(&mut self, skb: Skb, to: NextHop, len: u16, flags: u32) -> u32 {
        (self.family, self.next_hop) = (to.family as u8, to.address);
        (self.ifindex, self.len) = (to.ifindex, len);
        let (question, len) = (core::ptr::from_mut(self).cast(), size_of::<Self>() as i32);
        helper!(bpf_fib_lookup(skb.raw().cast(), question, len, flags)) as u32
    }

    #[inline(always)]
    fn ask(&mut self, skb: Skb, to: NextHop, len: u16, flags: u32) -> Found {
        match self.answer(skb, to, len, flags) {
            BPF_FIB_LKUP_RET_SUCCESS => Found::Neighbour,
            BPF_FIB_LKUP_RET_NO_NEIGH => Found::Unresolved,
            BPF_FIB_LKUP_RET_UNSUPP_LWT => Found::Encapsulated,
            _ => Found::Nothing,
        }
    }

    /// Where the route leads: to its gateway, or else to the destination itself.
    #[inline(always)]
    pub fn next_hop(&self) -> NextHop {
        NextHop {
            family: self.family.into(),
            address: self.next_hop,
            ifindex: self.ifindex,
        }
    }

    #[inline(always)]
    pub fn leads_to_ipv6(&self) -> bool {
        self.family == AF_INET6
    }

    /// The destination and the source, after [`Found::Neighbour`].
    #[inline(always)]
    pub fn addresses(&self) -> (Mac, Mac) {
        let [first, shared, last] = self.macs.map(|word| u64::from(u32::from_le(word)));
        (
            Mac(shared >> 16 | last << 16),
            Mac(first | (shared & 0xffff) << 32),
        )
    }
}

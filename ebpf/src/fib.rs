//! Asking the kernel's routing and neighbour tables.

use aya_ebpf::bindings::{
    BPF_FIB_LKUP_RET_NO_NEIGH, BPF_FIB_LKUP_RET_SUCCESS, BPF_FIB_LKUP_RET_UNSUPP_LWT,
    BPF_FIB_LOOKUP_OUTPUT,
};
use ecnctl_common::address::Address;
use ecnctl_common::mac::Mac;

use crate::skb::Skb;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;

/// An address as the kernel's structures hold it: its family, and its bytes from the start.
#[inline(always)]
pub fn in_kernel_form(address: &Address) -> (u8, [u32; 4]) {
    if address.is_ipv4() {
        (AF_INET, [address.0[3].to_be(), 0, 0, 0])
    } else {
        (AF_INET6, address.0.map(u32::to_be))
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
    transport: [u8; 5],
    len: u16,
    pub ifindex: u32,
    tos: u32,
    source: [u32; 4],
    next_hop: [u32; 4],
    vlan: u32,
    macs: [u32; 3],
}

const _: () = assert!(size_of::<Lookup>() == size_of::<aya_ebpf::bindings::bpf_fib_lookup>());

impl Lookup {
    /// Routes `destination` as if a packet for it had arrived where `skb` did.
    #[inline(always)]
    pub fn onward(&mut self, skb: Skb, destination: &Address) -> Found {
        self.ask(skb, skb.ifindex(), destination, 0)
    }

    /// Finds `address` on the link of `ifindex`. A route by way of a gateway is `Nothing`.
    #[inline(always)]
    pub fn on_link(&mut self, skb: Skb, ifindex: u32, address: &Address) -> Found {
        let found = self.ask(skb, ifindex, address, BPF_FIB_LOOKUP_OUTPUT);
        let (family, asked) = in_kernel_form(address);
        let differs = |word: usize| self.next_hop[word] ^ asked[word];
        let is_same = differs(0) | differs(1) | differs(2) | differs(3) == 0;
        if is_same && self.family == family && self.ifindex == ifindex {
            found
        } else {
            Found::Nothing
        }
    }

    #[inline(always)]
    fn ask(&mut self, skb: Skb, ifindex: u32, destination: &Address, flags: u32) -> Found {
        (self.family, self.next_hop) = in_kernel_form(destination);
        // With no length, the kernel would hold the whole frame against the MTU.
        (self.ifindex, self.len) = (ifindex, 1);
        let (question, len) = (core::ptr::from_mut(self).cast(), size_of::<Self>() as i32);
        match helper!(bpf_fib_lookup(skb.raw().cast(), question, len, flags)) as u32 {
            BPF_FIB_LKUP_RET_SUCCESS => Found::Neighbour,
            BPF_FIB_LKUP_RET_NO_NEIGH => Found::Unresolved,
            BPF_FIB_LKUP_RET_UNSUPP_LWT => Found::Encapsulated,
            _ => Found::Nothing,
        }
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

//! The arguments of the kernel's route lookup and of its redirect to a neighbour.

use aya_ebpf::bindings::{bpf_fib_lookup, bpf_redir_neigh};

/// `struct bpf_fib_lookup`, without its unions.
#[derive(Default)]
#[repr(C)]
pub struct Route {
    pub family: u8,
    pub protocol: u8,
    pub ports: [u16; 2],
    pub length: u16,
    pub ifindex: u32,
    pub tos: u32,
    pub source: [u32; 4],
    pub destination: [u32; 4],
    pub link: [u32; 4],
}

/// It starts like `struct bpf_redir_neigh`.
#[repr(C)]
pub struct NextHop {
    pub family: u32,
    pub address: [u32; 4],
    pub ifindex: u32,
}

const _: () = assert!(
    size_of::<Route>() == size_of::<bpf_fib_lookup>()
        && size_of::<bpf_redir_neigh>() == size_of::<NextHop>() - size_of::<u32>()
);

impl Route {
    #[inline(always)]
    pub fn next_hop(&self) -> NextHop {
        NextHop {
            family: self.family.into(),
            address: self.destination,
            ifindex: self.ifindex,
        }
    }
}

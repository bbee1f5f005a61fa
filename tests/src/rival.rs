//! Another tool's XDP program.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use nix::errno::Errno;

use crate::Node;

/// A `bpf` command whose attributes are 32-bit words, and that returns a descriptor.
fn open(command: libc::c_int, attr: &[u32]) -> OwnedFd {
    // SAFETY: the kernel only reads `attr` and what it points to, and the descriptor is new.
    unsafe {
        let fd = libc::syscall(libc::SYS_bpf, command, attr.as_ptr(), size_of_val(attr));
        OwnedFd::from_raw_fd(Errno::result(fd).expect("a bpf command") as i32)
    }
}

impl Node {
    /// Attaches a program that passes every frame, for as long as the result lives.
    pub fn attach_foreign_xdp(&self, dev: &str) -> OwnedFd {
        const BPF_PROG_LOAD: libc::c_int = 5;
        const BPF_LINK_CREATE: libc::c_int = 28;
        const BPF_PROG_TYPE_XDP: u32 = 6;
        const BPF_XDP: u32 = 37;
        /// `r0 = XDP_PASS; exit`, on a little-endian machine.
        static CODE: [u64; 2] = [2 << 32 | 0xb7, 0x95];
        let [code, licence] =
            [CODE.as_ptr() as u64, c"MIT".as_ptr() as u64].map(bytemuck::cast::<_, [u32; 2]>);
        let program = open(
            BPF_PROG_LOAD,
            &[[BPF_PROG_TYPE_XDP, 2], code, licence].concat(),
        );
        let link = [program.as_raw_fd() as u32, self.ifindex(dev), BPF_XDP];
        self.enter(|| open(BPF_LINK_CREATE, &link))
    }
}

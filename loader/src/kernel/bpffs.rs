//! A BPF file system that is mounted nowhere and ends with this process.
//!
//! Aya gives existing maps to new programs only by path, and under `ip netns exec` there is no
//! `/sys/fs/bpf`.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::PathBuf;

use nix::errno::Errno;

const CLOEXEC: u32 = 1;
const FSCONFIG_CMD_CREATE: u32 = 6;

pub struct PrivateBpffs(OwnedFd);

impl PrivateBpffs {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the one address is a C string, and each descriptor is new and ours.
        unsafe {
            let context = Errno::result(libc::syscall(libc::SYS_fsopen, c"bpf".as_ptr(), CLOEXEC))?;
            let context = OwnedFd::from_raw_fd(context as i32);
            Errno::result(libc::syscall(
                libc::SYS_fsconfig,
                context.as_raw_fd(),
                FSCONFIG_CMD_CREATE,
                0_usize,
                0_usize,
                0,
            ))?;
            let mount = Errno::result(libc::syscall(
                libc::SYS_fsmount,
                context.as_raw_fd(),
                CLOEXEC,
                0,
            ))?;
            Ok(Self(OwnedFd::from_raw_fd(mount as i32)))
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        format!("/proc/self/fd/{}/{name}", self.0.as_raw_fd()).into()
    }
}

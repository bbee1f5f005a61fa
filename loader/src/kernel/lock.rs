//! One writer at a time in each network namespace.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use nix::fcntl::{FcntlArg, fcntl};

use super::require_privilege;
use crate::error::{Doing, Result};

const DIRECTORY: &str = "/run/ecnctl";

fn namespace() -> io::Result<u64> {
    Ok(fs::metadata("/proc/thread-self/ns/net")?.ino())
}

/// A file of which each network namespace has its own.
pub fn path_for_namespace(stem: &str, extension: &str) -> io::Result<PathBuf> {
    Ok(format!("{DIRECTORY}/{stem}-{}.{extension}", namespace()?).into())
}

/// Released when dropped, or when the process ends in any way.
pub struct Lock {
    _file: File,
}

impl Lock {
    /// Keeps other writers out of this network namespace.
    pub fn for_change() -> Result<Self> {
        require_privilege()?;
        Self::take("change")
    }

    /// Waits for the lock. Each namespace locks the byte of one file that its inode number names.
    pub fn take(name: &str) -> Result<Self> {
        let namespace = namespace().doing("identify the network namespace")?;
        let path = format!("{DIRECTORY}/{name}.lock");
        let file = fs::create_dir_all(DIRECTORY)
            .and_then(|()| {
                OpenOptions::new()
                    .append(true)
                    .create(true)
                    .mode(0o600)
                    .open(&path)
            })
            .doing(format!("open {path}"))?;
        let range = libc::flock {
            l_type: libc::F_WRLCK as _,
            l_whence: libc::SEEK_SET as _,
            l_start: namespace as _,
            l_len: 1,
            l_pid: 0,
        };
        loop {
            match fcntl(&file, FcntlArg::F_OFD_SETLKW(&range)) {
                Err(nix::errno::Errno::EINTR) => {}
                result => {
                    return result
                        .map(|_| Self { _file: file })
                        .doing(format!("lock {path}"));
                }
            }
        }
    }
}

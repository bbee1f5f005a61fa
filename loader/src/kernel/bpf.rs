//! The `bpf` system call, for what Aya does not offer: opening a program by its id, binding a map
//! to one, and TCX attachments that outlive their process.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use aya_obj::generated::bpf_attach_type::{BPF_TCX_EGRESS, BPF_TCX_INGRESS};
use aya_obj::generated::{BPF_F_BEFORE, BPF_F_REPLACE, bpf_attr, bpf_cmd, bpf_prog_info};

use super::direction::Direction;

/// The kernel's limits on a program's maps and on a hook's programs.
const MAX_IDS: usize = 64;

/// # Safety
/// Every address that `fill` stores is valid for what the command does with it.
pub(super) unsafe fn call(
    command: bpf_cmd,
    fill: impl FnOnce(&mut bpf_attr),
) -> io::Result<(i32, bpf_attr)> {
    // SAFETY: the caller vouches for the addresses.
    let (result, attr) = unsafe { attempt(command, fill) };
    Ok((result?, attr))
}

/// For a command that answers even when it fails.
///
/// # Safety
/// As for [`call`].
pub(super) unsafe fn attempt(
    command: bpf_cmd,
    fill: impl FnOnce(&mut bpf_attr),
) -> (io::Result<i32>, bpf_attr) {
    // SAFETY: a union of integers.
    let mut attr: bpf_attr = unsafe { std::mem::zeroed() };
    fill(&mut attr);
    // SAFETY: the caller vouches for the addresses.
    let result = unsafe {
        libc::syscall(
            libc::SYS_bpf,
            command as u32,
            &raw mut attr,
            size_of::<bpf_attr>(),
        )
    };
    if result < 0 {
        (Err(io::Error::last_os_error()), attr)
    } else {
        (Ok(result as i32), attr)
    }
}

pub(super) fn raw(fd: BorrowedFd<'_>) -> u32 {
    fd.as_raw_fd() as u32
}

/// Turns "no such object" into `None`.
pub fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

pub struct Program {
    pub fd: OwnedFd,
    pub id: u32,
    pub name: String,
    pub map_ids: Vec<u32>,
}

impl Program {
    pub fn by_id(id: u32) -> io::Result<Option<Self>> {
        // SAFETY: no addresses.
        let found = if_found(unsafe {
            call(bpf_cmd::BPF_PROG_GET_FD_BY_ID, |attr| {
                attr.__bindgen_anon_6.__bindgen_anon_1.prog_id = id
            })
        })?;
        // SAFETY: the kernel has just made this descriptor.
        found
            .map(|(fd, _)| Self::from_fd(unsafe { OwnedFd::from_raw_fd(fd) }))
            .transpose()
    }

    pub fn from_fd(fd: OwnedFd) -> io::Result<Self> {
        let mut map_ids = vec![0_u32; MAX_IDS];
        // SAFETY: a struct of integers.
        let mut info: bpf_prog_info = unsafe { std::mem::zeroed() };
        info.nr_map_ids = MAX_IDS as u32;
        info.map_ids = map_ids.as_mut_ptr() as u64;
        // SAFETY: both buffers have the stated sizes.
        unsafe {
            call(bpf_cmd::BPF_OBJ_GET_INFO_BY_FD, |attr| {
                attr.info.bpf_fd = fd.as_raw_fd() as u32;
                attr.info.info_len = size_of::<bpf_prog_info>() as u32;
                attr.info.info = &raw mut info as u64;
            })
        }?;
        map_ids.truncate(info.nr_map_ids as usize);
        let name = info
            .name
            .iter()
            .take_while(|&&byte| byte != 0)
            .map(|&byte| char::from(byte.to_ne_bytes()[0]))
            .collect();
        Ok(Self {
            fd,
            id: info.id,
            name,
            map_ids,
        })
    }

    pub fn reopen(&self) -> io::Result<Self> {
        Self::from_fd(self.fd.try_clone()?)
    }

    fn raw(&self) -> u32 {
        self.fd.as_raw_fd() as u32
    }

    /// Makes the program keep a map alive, and list it, whether or not it uses it.
    pub fn bind(&self, map: BorrowedFd<'_>) -> io::Result<()> {
        // SAFETY: no addresses.
        unsafe {
            call(bpf_cmd::BPF_PROG_BIND_MAP, |attr| {
                attr.prog_bind_map.prog_fd = self.raw();
                attr.prog_bind_map.map_fd = raw(map);
            })
        }
        .map(drop)
    }

    /// Attaches ahead of every other program, or in place of `old`.
    pub fn attach_tcx(
        &self,
        ifindex: u32,
        direction: Direction,
        old: Option<&Self>,
    ) -> io::Result<()> {
        let flags = if old.is_some() {
            BPF_F_REPLACE
        } else {
            BPF_F_BEFORE
        };
        self.tcx(
            bpf_cmd::BPF_PROG_ATTACH,
            ifindex,
            direction,
            flags,
            old.map_or(0, Self::raw),
        )
    }

    pub fn detach_tcx(&self, ifindex: u32, direction: Direction) -> io::Result<()> {
        self.tcx(bpf_cmd::BPF_PROG_DETACH, ifindex, direction, 0, 0)
    }

    fn tcx(
        &self,
        command: bpf_cmd,
        ifindex: u32,
        direction: Direction,
        flags: u32,
        old: u32,
    ) -> io::Result<()> {
        // SAFETY: no addresses, and only integers of the union are touched.
        unsafe {
            call(command, |attr| {
                let attach = &mut attr.__bindgen_anon_5;
                attach.__bindgen_anon_1.target_ifindex = ifindex;
                attach.attach_bpf_fd = self.raw();
                attach.attach_type = tcx_hook(direction);
                attach.attach_flags = flags;
                attach.replace_bpf_fd = old;
            })
        }
        .map(drop)
    }
}

fn tcx_hook(direction: Direction) -> u32 {
    match direction {
        Direction::Ingress => BPF_TCX_INGRESS as u32,
        Direction::Egress => BPF_TCX_EGRESS as u32,
    }
}

/// A program at a TCX hook. It holds no descriptor, since a node may have a thousand.
pub struct TcxEntry {
    pub id: u32,
    pub name: String,
}

impl TcxEntry {
    pub fn open(&self) -> io::Result<Program> {
        Program::by_id(self.id)?.ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// In the order that they run.
pub fn tcx_programs(ifindex: u32, direction: Direction) -> io::Result<Vec<TcxEntry>> {
    let ids = tcx_ids(ifindex, direction)?.into_iter().flatten();
    ids.filter_map(|id| Program::by_id(id).transpose())
        .map(|found| found.map(|Program { id, name, .. }| TcxEntry { id, name }))
        .collect()
}

/// `None` if the kernel has no TCX.
///
/// Aya's query goes by the interface's name, which can change, and fails if a program has just gone.
pub fn tcx_ids(ifindex: u32, direction: Direction) -> io::Result<Option<Vec<u32>>> {
    let mut ids = [0_u32; MAX_IDS];
    // SAFETY: the buffer has the stated size.
    let answer = unsafe {
        call(bpf_cmd::BPF_PROG_QUERY, |attr| {
            attr.query.__bindgen_anon_1.target_ifindex = ifindex;
            attr.query.attach_type = tcx_hook(direction);
            attr.query.prog_ids = ids.as_mut_ptr() as u64;
            attr.query.__bindgen_anon_2.count = MAX_IDS as u32;
        })
    };
    let count = match answer {
        // SAFETY: an integer of the union.
        Ok((_, attr)) => (unsafe { attr.query.__bindgen_anon_2.count }) as usize,
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => return Ok(None),
        Err(error) if matches!(error.raw_os_error(), Some(libc::ENODEV | libc::ENOENT)) => 0,
        Err(error) => return Err(error),
    };
    Ok(Some(ids.into_iter().take(count).collect()))
}

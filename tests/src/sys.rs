//! The system calls that no library wraps for us. All of the lab's `unsafe` is here.

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use bytemuck::Pod;
use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use socket2::{Domain, Socket, Type};

pub(crate) fn set_option<T: Pod>(
    socket: &impl AsRawFd,
    level: i32,
    name: i32,
    value: T,
) -> io::Result<()> {
    let length = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel reads `length` bytes of `value`.
    Errno::result(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            name,
            (&raw const value).cast(),
            length,
        )
    })?;
    Ok(())
}

/// The bytes of `struct tcp_info`, of which libc's definition has only the oldest fields.
pub(crate) fn tcp_info(socket: &impl AsRawFd) -> io::Result<[u8; 256]> {
    let mut info = [0; 256];
    let mut length = info.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes.
    Errno::result(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_INFO,
            info.as_mut_ptr().cast(),
            &mut length,
        )
    })?;
    Ok(info)
}

/// An ioctl on a `struct ifreq` that holds a name and flags.
fn interface_ioctl(
    fd: &impl AsRawFd,
    request: libc::Ioctl,
    dev: &str,
    flags: i32,
) -> io::Result<()> {
    let mut ifreq = [0u8; size_of::<libc::ifreq>()];
    ifreq[..dev.len()].copy_from_slice(dev.as_bytes());
    ifreq[libc::IFNAMSIZ..][..2].copy_from_slice(&(flags as u16).to_ne_bytes());
    // SAFETY: both requests that we make use one `ifreq`, and follow no pointer in it.
    Errno::result(unsafe { libc::ioctl(fd.as_raw_fd(), request, ifreq.as_mut_ptr()) })?;
    Ok(())
}

/// Brings up a device that is new, and so has no other flags to keep.
pub(crate) fn set_up(dev: &str) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let multicast = if dev == "lo" { 0 } else { libc::IFF_MULTICAST };
    interface_ioctl(
        &socket,
        libc::SIOCSIFFLAGS as libc::Ioctl,
        dev,
        libc::IFF_UP | multicast,
    )
}

/// Creates a tap device, which lasts as long as the file.
pub(crate) fn open_tap_device(dev: &str) -> io::Result<File> {
    open_tun_driver(dev, libc::IFF_TAP)
}

/// The same for any of that driver's kinds of device.
pub(crate) fn open_tun_driver(dev: &str, flags: libc::c_int) -> io::Result<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .open("/dev/net/tun")?;
    interface_ioctl(&file, libc::TUNSETIFF, dev, flags | libc::IFF_NO_PI)?;
    set_up(dev)?;
    Ok(file)
}

/// Binds a packet socket to a device. With protocol 0 it receives nothing.
pub(crate) fn bind_to_link(socket: &impl AsRawFd, ifindex: u32, protocol: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: ifindex as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let length = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the kernel reads `length` bytes of `address`.
    Errno::result(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length) })?;
    Ok(())
}

/// Writes `contents` at the start of a packet socket's ring of `size` bytes.
pub(crate) fn fill_ring(socket: &impl AsFd, size: usize, contents: &[u8]) -> io::Result<()> {
    assert!(contents.len() <= size);
    let length = NonZeroUsize::new(size).ok_or(Errno::EINVAL)?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: a new mapping that holds `contents`, and that nothing else refers to.
    unsafe {
        let ring = mmap(None, length, access, MapFlags::MAP_SHARED, socket, 0)?;
        ring.cast::<u8>()
            .as_ptr()
            .copy_from(contents.as_ptr(), contents.len());
        munmap(ring, size)?;
    }
    Ok(())
}

/// Lets a thread that keeps time run ahead of other work. Without the right to, it only jitters more.
pub(crate) fn prefer_this_thread() {
    let priority = libc::sched_param { sched_priority: 1 };
    // SAFETY: the kernel only reads `priority`.
    unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) };
}

pub(crate) fn program_by_id(id: u32) -> io::Result<OwnedFd> {
    const BPF_PROG_GET_FD_BY_ID: i32 = 13;
    let attr = [id, 0, 0];
    // SAFETY: the kernel reads `attr`, and returns a descriptor that nothing else owns.
    unsafe {
        let fd = Errno::result(libc::syscall(
            libc::SYS_bpf,
            BPF_PROG_GET_FD_BY_ID,
            &attr,
            size_of_val(&attr),
        ))?;
        Ok(OwnedFd::from_raw_fd(fd as i32))
    }
}

/// The `test` member of `union bpf_attr`.
#[repr(C)]
#[derive(Default)]
pub(crate) struct TestRun {
    prog_fd: u32,
    pub retval: u32,
    data_size_in: u32,
    pub data_size_out: u32,
    data_in: u64,
    data_out: u64,
    repeat: u32,
    pub duration_ns: u32,
    ctx_size_in: u32,
    ctx_size_out: u32,
    ctx_in: u64,
    ctx_out: u64,
    flags: u32,
    unused: [u32; 3],
}

/// `BPF_PROG_TEST_RUN`. Aya's wrapper cannot pass the flag that checks CHECKSUM_COMPLETE.
pub(crate) fn test_run(
    program: &OwnedFd,
    input: &[u8],
    output: &mut [u8],
    context: &mut [u32],
    repeat: u32,
    flags: u32,
) -> io::Result<TestRun> {
    const BPF_PROG_TEST_RUN: i32 = 10;
    let (context_size, context) = (size_of_val(context) as u32, context.as_mut_ptr() as u64);
    let mut attr = TestRun {
        prog_fd: program.as_raw_fd() as u32,
        data_size_in: input.len() as u32,
        data_size_out: output.len() as u32,
        data_in: input.as_ptr() as u64,
        data_out: output.as_mut_ptr() as u64,
        repeat,
        ctx_size_in: context_size,
        ctx_size_out: context_size,
        ctx_in: context,
        ctx_out: context,
        flags,
        ..TestRun::default()
    };
    // SAFETY: each pointer in `attr` comes with the size of a buffer that outlives the call.
    Errno::result(unsafe {
        libc::syscall(
            libc::SYS_bpf,
            BPF_PROG_TEST_RUN,
            &raw mut attr,
            size_of::<TestRun>(),
        )
    })?;
    Ok(attr)
}

//! BGP's sockets: TCP-MD5 (RFC 2385), their DSCP, and the send hold timer (RFC 9687).

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use ecnctl_rules::bgp::Password;
use socket2::{Domain, SockAddr, SockAddrStorage, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

const BACKLOG: i32 = 128;
/// A peer that reads nothing for this long loses its session.
pub const SEND_HOLD_TIME: Duration = Duration::from_secs(480);
/// CS6, for network control (RFC 4594 3.2), as the whole traffic class.
const TRAFFIC_CLASS: u32 = 48 << 2;

/// The kernel's `struct tcp_md5sig`.
#[repr(C)]
struct TcpMd5Sig {
    address: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    ifindex: i32,
    key: [u8; Password::MAX_BYTES],
}

fn require_signatures(socket: &Socket, peer: IpAddr, password: &Password) -> io::Result<()> {
    let secret = password.secret();
    let mut option = TcpMd5Sig {
        address: SockAddr::from(SocketAddr::new(peer, 0)).as_storage(),
        flags: 0,
        prefix_length: 0,
        key_length: secret.len() as u16,
        ifindex: 0,
        key: [0; Password::MAX_BYTES],
    };
    option.key[..secret.len()].copy_from_slice(secret);
    // SAFETY: the pointer and the length describe `option`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_MD5SIG,
            (&raw const option).cast(),
            size_of::<TcpMd5Sig>() as libc::socklen_t,
        )
    };
    if result != 0 {
        let error = io::Error::last_os_error();
        return Err(io::Error::other(format!("cannot set TCP-MD5: {error}")));
    }
    Ok(())
}

fn new_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(
        Domain::for_address(address),
        Type::STREAM.nonblocking(),
        None,
    )?;
    // An IPv6 listener takes IPv4 too, and its connections inherit both values.
    socket.set_tos_v4(TRAFFIC_CLASS)?;
    if address.is_ipv6() {
        socket.set_tclass_v6(TRAFFIC_CLASS)?;
    }
    Ok(socket)
}

/// Where to listen, and which peers must sign their segments.
#[derive(Clone, PartialEq, Eq)]
pub struct ListenSpec {
    pub address: SocketAddr,
    pub passwords: Vec<(IpAddr, Password)>,
}

pub fn listen(spec: &ListenSpec) -> io::Result<TcpListener> {
    let socket = new_socket(spec.address)?;
    socket.set_reuse_address(true)?;
    // At boot the address may not be on its interface yet.
    if spec.address.is_ipv4() {
        socket.set_freebind_v4(true)?;
    } else {
        socket.set_freebind_v6(true)?;
        socket.set_only_v6(false)?;
    }
    // Before `listen`, so that no unsigned connection slips in.
    for (peer, password) in &spec.passwords {
        let peer = match (peer, spec.address) {
            (IpAddr::V4(peer), SocketAddr::V6(_)) => peer.to_ipv6_mapped().into(),
            _ => *peer,
        };
        require_signatures(&socket, peer, password)?;
    }
    socket.bind(&spec.address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

pub async fn connect(
    peer: SocketAddr,
    local: Option<IpAddr>,
    password: Option<&Password>,
) -> io::Result<TcpStream> {
    let socket = new_socket(peer)?;
    if let Some(password) = password {
        require_signatures(&socket, peer.ip(), password)?;
    }
    if let Some(local) = local {
        socket.bind(&SocketAddr::new(local, 0).into())?;
    }
    TcpSocket::from_std_stream(socket.into())
        .connect(peer)
        .await
}

/// Sets the options of a connected socket.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    give_up_after(stream, SEND_HOLD_TIME)
}

/// Ends the connection once the peer has acknowledged nothing for `time`.
pub fn give_up_after(stream: &TcpStream, time: Duration) -> io::Result<()> {
    SockRef::from(stream).set_tcp_user_timeout(Some(time))
}

/// Has TCP probe an idle connection, so that it ends `time` after the peer has gone.
pub fn keep_alive(stream: &TcpStream, time: Duration) -> io::Result<()> {
    let probes = TcpKeepalive::new()
        .with_time(time / 3)
        .with_interval(time / 3);
    SockRef::from(stream).set_tcp_keepalive(&probes)?;
    give_up_after(stream, time)
}

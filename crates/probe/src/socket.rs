//! Datagram sockets that set and report the IP header's fields for each packet.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant, SystemTime};

use libc::{SOL_IP, SOL_IPV6, SOL_SOCKET, c_int};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned as Told, MsgFlags, SockaddrStorage, recvmsg, sendmsg,
};
use socket2::{Domain, Protocol, Type};

use crate::address::canonical;
use crate::icmp::{Cause, Message};
use crate::{Error, Tos};

/// Holds any datagram.
pub const BUFFER_LEN: usize = 1 << 16;
const IPV6_RECVERR_RFC4884: c_int = 31;

/// An IPv6 socket needs both lists, since it may carry IPv4 too.
const REPORTS: [&[(c_int, c_int)]; 2] = [
    &[
        (SOL_SOCKET, libc::SO_TIMESTAMPNS),
        (SOL_IP, libc::IP_RECVTOS),
        (SOL_IP, libc::IP_RECVTTL),
        (SOL_IP, libc::IP_PKTINFO),
    ],
    &[
        (SOL_IPV6, libc::IPV6_RECVTCLASS),
        (SOL_IPV6, libc::IPV6_RECVHOPLIMIT),
        (SOL_IPV6, libc::IPV6_RECVPKTINFO),
    ],
];

/// Turns a socket option on, or gives it `value`.
pub fn set_option(socket: impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (fd, len) = (socket.as_fd().as_raw_fd(), size_of::<c_int>() as _);
    // SAFETY: the pointer and the length describe `value`.
    let status = unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) };
    Ok(Errno::result(status).map(drop)?)
}

/// Waits until one of `sockets` has something, or until `deadline`. Says which have.
pub fn wait<const N: usize>(
    sockets: [BorrowedFd; N],
    deadline: Option<Instant>,
) -> io::Result<[bool; N]> {
    let mut polled = sockets.map(|socket| PollFd::new(socket, PollFlags::POLLIN));
    let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).into());
    match ppoll(&mut polled, left, None) {
        Ok(_) | Err(Errno::EINTR) => Ok(polled.map(|socket| socket.any() == Some(true))),
        Err(error) => Err(error.into()),
    }
}

/// A datagram or an ICMP error, without its bytes.
pub struct Received {
    pub len: usize,
    /// For an error over IPv6, its `flowinfo` is that of the quoted header.
    pub peer: SocketAddr,
    pub at: SystemTime,
    pub tos: Tos,
    pub ttl: u8,
    /// Where it was sent. Absent for a broadcast or a multicast.
    pub local: Option<IpAddr>,
    pub error: Option<PathError>,
}

/// An entry of the socket's error queue. The bytes that come with it start at the quoted payload.
#[derive(Clone, Copy)]
pub struct PathError {
    pub details: libc::sock_extended_err,
    /// Absent where this node's own kernel refused to send.
    pub router: Option<IpAddr>,
}

impl PathError {
    fn new(details: libc::sock_extended_err, router: Option<IpAddr>) -> Self {
        let router = router.filter(|router| !router.is_unspecified());
        Self { details, router }
    }

    /// Absent where no ICMP is behind it.
    pub fn message(self) -> Option<Message> {
        let origin = self.details.ee_origin;
        matches!(origin, libc::SO_EE_ORIGIN_ICMP | libc::SO_EE_ORIGIN_ICMP6).then_some(Message {
            is_v6: origin == libc::SO_EE_ORIGIN_ICMP6,
            kind: self.details.ee_type,
            code: self.details.ee_code,
        })
    }

    /// What it means for probes to `address`, if they are all answered so.
    pub fn explain(self, address: SocketAddr) -> Option<Error> {
        let (target, errno) = (address.ip(), Errno::from_raw(self.details.ee_errno as i32));
        if errno == Errno::EMSGSIZE {
            return Some(Error::TooBig(self.details.ee_info));
        }
        let Some((router, message)) = self.router.zip(self.message()) else {
            let has_no_route = matches!(errno, Errno::ENETUNREACH | Errno::EHOSTUNREACH);
            return has_no_route.then_some(Error::NoRoute {
                target,
                router: None,
            });
        };
        Some(match message.cause()? {
            Cause::PortUnreachable if router == target => Error::ClosedPort(address),
            _ if message.is_prohibition() => Error::Prohibited { target, router },
            _ if message.is_no_route() => Error::NoRoute {
                target,
                router: Some(router),
            },
            _ => Error::Refused {
                target,
                router,
                message,
            },
        })
    }
}

pub struct Socket(socket2::Socket);

impl Socket {
    fn new(domain: Domain, kind: Type, protocol: Protocol) -> io::Result<Self> {
        let socket = socket2::Socket::new(domain, kind.nonblocking(), Some(protocol))?;
        let lists = &REPORTS[..if domain == Domain::IPV6 { 2 } else { 1 }];
        for (level, name) in lists.concat() {
            set_option(&socket, level, name, 1)?;
        }
        Ok(Self(socket))
    }

    /// One flow to `target`, never fragmented, that hears of ICMP errors.
    pub fn connect(target: SocketAddr) -> Result<Self, Error> {
        let socket = Self::new(Domain::for_address(target), Type::DGRAM, Protocol::UDP)?;
        let options: &[_] = match target {
            SocketAddr::V4(_) => &[
                (SOL_IP, libc::IP_RECVERR, 1),
                (SOL_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_DO),
            ],
            SocketAddr::V6(_) => &[
                (SOL_IPV6, libc::IPV6_RECVERR, 1),
                (SOL_IPV6, libc::IPV6_DONTFRAG, 1),
                (SOL_IPV6, IPV6_RECVERR_RFC4884, 1),
                // With this, an error tells the quoted traffic class.
                (SOL_IPV6, libc::IPV6_FLOWINFO_SEND, 1),
            ],
        };
        for &(level, name, value) in options {
            set_option(&socket, level, name, value)?;
        }
        match socket.0.connect(&target.into()) {
            Ok(()) => Ok(socket),
            // Each kind of refusing route has its own number.
            Err(error) => Err(match Errno::from_raw(error.raw_os_error().unwrap_or(0)) {
                Errno::ENETUNREACH
                | Errno::EHOSTUNREACH
                | Errno::EADDRNOTAVAIL
                | Errno::EACCES
                | Errno::EINVAL => Error::NoRoute {
                    target: target.ip(),
                    router: None,
                },
                _ => error.into(),
            }),
        }
    }

    /// `[::]` takes IPv4 too.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = Self::new(Domain::for_address(address), Type::DGRAM, Protocol::UDP)?;
        if address.is_ipv6() {
            socket.0.set_only_v6(false)?;
        }
        socket.0.bind(&address.into())?;
        Ok(socket)
    }

    /// Receives every ICMP packet of the node, with its IPv4 header.
    pub fn raw_icmp() -> io::Result<Self> {
        Self::new(Domain::IPV4, Type::RAW, Protocol::ICMPV4)
    }

    pub fn local_address(&self) -> io::Result<SocketAddr> {
        let address = self.0.local_addr()?.as_socket();
        address.ok_or_else(|| io::Error::other("the socket has no IP address"))
    }

    /// Sends a probe. One that this node drops is lost like any other.
    pub fn send(&self, target: SocketAddr, payload: &[u8], tos: Tos, ttl: Option<u8>) {
        let send = || self.send_message(payload, target, tos, ttl, None);
        // The first call may only report the ICMP error of an earlier probe.
        let _ = send().or_else(|_| send());
    }

    /// Answers `request`, from the address that it was sent to.
    pub fn reply(&self, request: &Received, payload: &[u8], tos: Tos) -> io::Result<()> {
        // RFC 8762 section 4.3 leaves the TTL open. The highest lets the sender count hops.
        self.send_message(payload, request.peer, tos, Some(u8::MAX), request.local)
    }

    fn send_message(
        &self,
        payload: &[u8],
        to: SocketAddr,
        tos: Tos,
        ttl: Option<u8>,
        from: Option<IpAddr>,
    ) -> io::Result<()> {
        let (class, hops) = (c_int::from(tos.0), ttl.map(c_int::from));
        let mut controls = Vec::new();
        if canonical(to).is_ipv4() {
            controls.push(ControlMessage::Ipv4Tos(&tos.0));
            controls.extend(hops.as_ref().map(ControlMessage::Ipv4Ttl));
        } else {
            controls.push(ControlMessage::Ipv6TClass(&class));
            controls.extend(hops.as_ref().map(ControlMessage::Ipv6HopLimit));
        }
        let (v4, v6);
        match from {
            Some(IpAddr::V4(from)) => {
                let s_addr = from.to_bits().to_be();
                v4 = libc::in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: libc::in_addr { s_addr },
                    ipi_addr: libc::in_addr { s_addr: 0 },
                };
                controls.push(ControlMessage::Ipv4PacketInfo(&v4));
            }
            Some(IpAddr::V6(from)) => {
                let s6_addr = from.octets();
                v6 = libc::in6_pktinfo {
                    ipi6_ifindex: 0,
                    ipi6_addr: libc::in6_addr { s6_addr },
                };
                controls.push(ControlMessage::Ipv6PacketInfo(&v6));
            }
            None => {}
        }
        let (fd, to) = (self.0.as_raw_fd(), SockaddrStorage::from(to));
        sendmsg(
            fd,
            &[IoSlice::new(payload)],
            &controls,
            MsgFlags::empty(),
            Some(&to),
        )?;
        Ok(())
    }

    /// The next datagram or error, if one waits.
    pub fn receive(&self, buffer: &mut [u8]) -> Option<Received> {
        // A failure other than "nothing waits" announces an entry of the error queue.
        self.receive_message(buffer, MsgFlags::empty())
            .or_else(|| self.receive_message(buffer, MsgFlags::MSG_ERRQUEUE))
    }

    fn receive_message(&self, buffer: &mut [u8], flags: MsgFlags) -> Option<Received> {
        let (mut buffers, mut controls) = ([IoSliceMut::new(buffer)], vec![0; 512]);
        let fd = self.0.as_raw_fd();
        let message =
            recvmsg::<SockaddrStorage>(fd, &mut buffers, Some(&mut controls), flags).ok()?;
        let peer = message.address.and_then(|address| {
            let v4 = address.as_sockaddr_in().map(|v4| SocketAddr::from(*v4));
            v4.or_else(|| address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)))
        });
        let mut received = Received {
            len: message.bytes,
            peer: peer.unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into()),
            at: SystemTime::now(),
            tos: Tos::default(),
            ttl: 0,
            local: None,
            error: None,
        };
        let ipv4 = |address: libc::in_addr| IpAddr::from(address.s_addr.to_ne_bytes());
        for control in message.cmsgs().ok()? {
            match control {
                Told::ScmTimestampns(time) => {
                    received.at = SystemTime::UNIX_EPOCH + Duration::from(time);
                }
                Told::Ipv4Tos(tos) => received.tos = Tos(tos),
                Told::Ipv6TClass(class) => received.tos = Tos(class as u8),
                Told::Ipv4Ttl(ttl) | Told::Ipv6HopLimit(ttl) => received.ttl = ttl as u8,
                Told::Ipv4PacketInfo(info) if info.ipi_addr.s_addr == info.ipi_spec_dst.s_addr => {
                    received.local = Some(ipv4(info.ipi_addr));
                }
                Told::Ipv6PacketInfo(info) => {
                    let local = IpAddr::from(info.ipi6_addr.s6_addr);
                    if local.to_canonical().is_ipv6() && !local.is_multicast() {
                        received.local = Some(local);
                    }
                }
                Told::Ipv4RecvErr(details, router) => {
                    let router = router.map(|router| ipv4(router.sin_addr));
                    received.error = Some(PathError::new(details, router));
                }
                Told::Ipv6RecvErr(details, router) => {
                    let router = router.map(|router| router.sin6_addr.s6_addr.into());
                    received.error = Some(PathError::new(details, router));
                }
                _ => {}
            }
        }
        Some(received)
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

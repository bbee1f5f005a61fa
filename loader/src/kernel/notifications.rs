//! The kernel's word that a link, an address, a neighbour, a qdisc or a filter has changed.
//!
//! Only each message's type and interface are read, so none can be lost to a decoder.

use std::io;
use std::os::fd::AsFd;

use netlink_sys::protocols::{NETLINK_GENERIC, NETLINK_ROUTE};
use netlink_sys::{AsyncSocket, Socket};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rtnetlink::MulticastGroup;

use super::ethtool;
use super::message::messages;
use super::socket::ImmediateSocket;

const RTM_NEWCHAIN: u16 = 100;
const RTM_DELCHAIN: u16 = 101;

/// What has changed. The new state is to be read afresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notification {
    /// The interface of this index was made, altered or deleted.
    Link(u32),
    /// An address of the interface of this index.
    Address(u32),
    /// A neighbour on the interface of this index.
    Neighbour(u32),
    /// An ethtool setting or an MPLS route, or anything at all if notifications were lost.
    Unspecified,
    /// A qdisc, class or filter on the interface of this index.
    TrafficControl(u32),
}

/// A subscription in the network namespace where it was opened.
pub struct Notifications {
    route: ImmediateSocket,
    /// A speed that `ethtool -s` sets is announced only here.
    ethtool: ImmediateSocket,
}

impl Notifications {
    /// Subscribes. Read the state after this, so that no change falls in between.
    pub fn open() -> io::Result<Self> {
        let route = ImmediateSocket::new(NETLINK_ROUTE)?;
        for group in [
            MulticastGroup::Link,
            MulticastGroup::Neigh,
            MulticastGroup::Tc,
            MulticastGroup::Ipv4Ifaddr,
            MulticastGroup::Ipv6Ifaddr,
            MulticastGroup::MplsRoute,
        ] {
            route.socket_ref().add_membership(group as u32)?;
        }
        let ethtool = ImmediateSocket::new(NETLINK_GENERIC)?;
        if let Some(group) = ethtool::monitor_group()? {
            ethtool.socket_ref().add_membership(group)?;
        }
        Ok(Self { route, ethtool })
    }

    /// Blocks until there are any, and returns all that are waiting.
    pub fn wait(&mut self) -> io::Result<Vec<Notification>> {
        let [route, ethtool] = [&self.route, &self.ethtool].map(|socket| socket.socket_ref());
        let mut waiting = Vec::new();
        while waiting.is_empty() {
            let mut sockets = [route, ethtool].map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
            match poll(&mut sockets, PollTimeout::NONE) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            drain(route, &mut waiting, notification)?;
            drain(ethtool, &mut waiting, |_, _| None)?;
        }
        Ok(waiting)
    }
}

fn drain(
    socket: &Socket,
    waiting: &mut Vec<Notification>,
    read: fn(u16, &[u8]) -> Option<Notification>,
) -> io::Result<()> {
    loop {
        match socket.recv_from_full() {
            Ok((datagram, _)) => waiting.extend(messages(&datagram).map(|message| {
                read(message.message_type(), message.payload()).unwrap_or(Notification::Unspecified)
            })),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                waiting.push(Notification::Unspecified);
            }
            Err(error) => return Err(error),
        }
    }
}

fn notification(kind: u16, payload: &[u8]) -> Option<Notification> {
    // `ifinfomsg`, `ifaddrmsg`, `ndmsg` and `tcmsg` all have it in their second word.
    let index = u32::from_ne_bytes(*payload.get(4..)?.first_chunk()?);
    Some(match kind {
        libc::RTM_NEWLINK..=libc::RTM_SETLINK => Notification::Link(index),
        libc::RTM_NEWADDR..=libc::RTM_GETADDR => Notification::Address(index),
        libc::RTM_NEWNEIGH..=libc::RTM_GETNEIGH => Notification::Neighbour(index),
        libc::RTM_NEWQDISC..=libc::RTM_GETTFILTER | RTM_NEWCHAIN | RTM_DELCHAIN => {
            Notification::TrafficControl(index)
        }
        _ => return None,
    })
}

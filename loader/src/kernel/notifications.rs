//! The kernel's word that a link, an address or a neighbour has changed.

use std::io;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use netlink_packet_core::NetlinkPayload;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_sys::AsyncSocket;
use netlink_sys::protocols::NETLINK_GENERIC;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rtnetlink::MulticastGroup;
use rtnetlink::proto::Connection;

use super::ethtool;
use super::socket::ImmediateSocket;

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
}

/// A subscription in the network namespace where it was opened.
pub struct Notifications {
    connection: Connection<Message, ImmediateSocket>,
    messages: BoxStream<'static, NetlinkPayload<Message>>,
    /// A speed that `ethtool -s` sets is announced only here. The `ethtool` crate cannot decode
    /// these messages, so only their arrival counts.
    ethtool: ImmediateSocket,
}

impl Notifications {
    /// Subscribes. Read the state after this, so that no change falls in between.
    pub fn open() -> io::Result<Self> {
        let (mut connection, _, messages) =
            rtnetlink::new_connection_with_socket::<ImmediateSocket>()?;
        let socket = connection.socket_mut().socket_ref();
        for group in [
            MulticastGroup::Link,
            MulticastGroup::Neigh,
            MulticastGroup::Ipv4Ifaddr,
            MulticastGroup::Ipv6Ifaddr,
            MulticastGroup::MplsRoute,
        ] {
            socket.add_membership(group as u32)?;
        }
        let ethtool = ImmediateSocket::new(NETLINK_GENERIC)?;
        if let Some(group) = ethtool::monitor_group()? {
            ethtool.socket_ref().add_membership(group)?;
        }
        Ok(Self {
            connection,
            messages: messages.map(|(message, _)| message.payload).boxed(),
            ethtool,
        })
    }

    /// Blocks until there are any, and returns all that are waiting.
    pub fn wait(&mut self) -> io::Result<Vec<Notification>> {
        loop {
            let sockets = [&*self.connection.socket_mut(), &self.ethtool];
            let mut sockets =
                sockets.map(|socket| PollFd::new(socket.socket_ref().as_fd(), PollFlags::POLLIN));
            match poll(&mut sockets, PollTimeout::NONE) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            let waiting = self.read()?;
            if !waiting.is_empty() {
                return Ok(waiting);
            }
        }
    }

    fn read(&mut self) -> io::Result<Vec<Notification>> {
        let mut context = Context::from_waker(Waker::noop());
        if Pin::new(&mut self.connection).poll(&mut context).is_ready() {
            return Err(io::Error::other("the netlink socket has failed"));
        }
        let mut waiting = Vec::new();
        while let Poll::Ready(Some(message)) = self.messages.poll_next_unpin(&mut context) {
            waiting.push(notification(message));
        }
        while let Poll::Ready(result) = self.ethtool.poll_recv_from_full(&mut context) {
            match result {
                Err(error) if error.raw_os_error() != Some(libc::ENOBUFS) => return Err(error),
                _ => waiting.push(Notification::Unspecified),
            }
        }
        Ok(waiting)
    }
}

fn notification(payload: NetlinkPayload<Message>) -> Notification {
    let NetlinkPayload::InnerMessage(message) = payload else {
        return Notification::Unspecified;
    };
    match message {
        Message::NewLink(link) | Message::DelLink(link) => Notification::Link(link.header.index),
        Message::NewAddress(address) | Message::DelAddress(address) => {
            Notification::Address(address.header.index)
        }
        Message::NewNeighbour(neighbour)
        | Message::DelNeighbour(neighbour)
        | Message::GetNeighbour(neighbour) => Notification::Neighbour(neighbour.header.ifindex),
        _ => Notification::Unspecified,
    }
}

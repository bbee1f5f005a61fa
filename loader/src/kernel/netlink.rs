//! rtnetlink, for callers that wait for each answer.

use std::cell::RefCell;
use std::io;
use std::os::fd::AsRawFd;

use futures_util::{Stream, StreamExt, TryStreamExt};
use netlink_packet_core::{
    DefaultNla, Emitable, ErrorMessage, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE,
    NLM_F_REQUEST, NetlinkHeader, NetlinkMessage, NetlinkPayload, NlasIterator,
};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_sys::{AsyncSocket, SocketAddr, protocols::NETLINK_ROUTE};
use nix::errno::Errno;
use rtnetlink::Handle;
use rtnetlink::proto::{self, ConnectionHandle};

use super::socket::{ImmediateSocket, complete};

const DUMP_TRIES: usize = 100;

type Connection = proto::Connection<Message, ImmediateSocket>;

/// One change, for [`Netlink::run`].
pub struct Request {
    message: Message,
    flags: u16,
}

impl Request {
    /// Fails if the thing exists.
    pub fn create(message: Message) -> Self {
        Self {
            message,
            flags: NLM_F_CREATE | NLM_F_EXCL,
        }
    }

    pub fn create_or_change(message: Message) -> Self {
        Self {
            message,
            flags: NLM_F_CREATE,
        }
    }

    /// Also displaces something else that is in its place.
    pub fn replace(message: Message) -> Self {
        Self {
            message,
            flags: NLM_F_CREATE | NLM_F_REPLACE,
        }
    }

    /// Changes or deletes, as the message says.
    pub fn existing(message: Message) -> Self {
        Self { message, flags: 0 }
    }
}

/// A connection to the network namespace in which it was opened.
pub struct Netlink {
    queries: (RefCell<Connection>, Handle),
    /// rtnetlink's handle sends one request at a time. The layer under it can send several at once.
    changes: (RefCell<Connection>, ConnectionHandle<Message>),
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let (queries, handle, _) = rtnetlink::new_connection_with_socket()?;
        let (changes, batches, _) = proto::new_connection_with_socket(NETLINK_ROUTE)?;
        Ok(Self {
            queries: (queries.into(), handle),
            changes: (changes.into(), batches),
        })
    }

    /// The number of its namespace, which no other gets until the next boot.
    pub fn namespace_cookie(&self) -> io::Result<u64> {
        let socket = self
            .queries
            .0
            .borrow_mut()
            .socket_mut()
            .socket_ref()
            .as_raw_fd();
        let (mut cookie, mut len) = (0_u64, size_of::<u64>() as libc::socklen_t);
        // SAFETY: the buffer has the stated length.
        Errno::result(unsafe {
            let value = (&raw mut cookie).cast();
            libc::getsockopt(
                socket,
                libc::SOL_SOCKET,
                libc::SO_NETNS_COOKIE,
                value,
                &mut len,
            )
        })?;
        Ok(cookie)
    }

    /// Sends the requests in one system call, so that not even `kill -9` can come between them.
    pub fn run(&self, requests: impl IntoIterator<Item = Request>) -> io::Result<()> {
        let messages: Vec<_> = requests
            .into_iter()
            .map(|Request { message, flags }| {
                let mut message = NetlinkMessage::from(message);
                message.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
                message
            })
            .collect();
        if messages.is_empty() {
            return Ok(());
        }
        let (connection, handle) = &self.changes;
        let answers = handle
            .request_batch(messages, SocketAddr::new(0, 0))
            .map_err(|error| io::Error::other(error.to_string()))?;
        complete(&mut *connection.borrow_mut(), answers.collect::<Vec<_>>())?
            .into_iter()
            .try_for_each(|answer| match answer.payload {
                NetlinkPayload::Error(answer) => Err(refusal(&answer)),
                _ => Ok(()),
            })
    }

    /// Every answer to one of rtnetlink's `get` requests, with none missing.
    pub fn dump<T, S>(&self, request: impl Fn(Handle) -> S) -> io::Result<Vec<T>>
    where
        S: Stream<Item = Result<T, rtnetlink::Error>>,
    {
        let (connection, handle) = &self.queries;
        let connection = &mut *connection.borrow_mut();
        for _ in 0..DUMP_TRIES {
            let answers = complete(connection, request(handle.clone()).try_collect::<Vec<T>>());
            let received = connection.socket_mut().received.take();
            let answers = answers?.map_err(|error| match error {
                rtnetlink::Error::NetlinkError(answer) => refusal(&answer),
                error => io::Error::other(error),
            })?;
            // An interface that was skipped in silence would be taken for deleted.
            if answers.len() < received.messages {
                if std::mem::replace(&mut connection.socket_mut().is_lenient, true) {
                    return Err(io::Error::other("the kernel's answer cannot be decoded"));
                }
            } else if !received.was_interrupted {
                return Ok(answers);
            }
        }
        Err(io::Error::other("the interfaces keep changing"))
    }
}

/// The error in an answer, with the kernel's explanation if it gave one.
pub(super) fn refusal(answer: &ErrorMessage) -> io::Error {
    const NLMSGERR_ATTR_MSG: u16 = 1;
    let error = answer.to_io();
    let attributes = answer.header.get(NetlinkHeader::default().buffer_len()..);
    let Some(text) = find_attribute(attributes.unwrap_or_default(), NLMSGERR_ATTR_MSG) else {
        return error;
    };
    let text = String::from_utf8_lossy(&text);
    io::Error::new(
        error.kind(),
        format!("{}: {error}", text.trim_end_matches('\0')),
    )
}

pub fn find_attribute(attributes: &[u8], kind: u16) -> Option<Vec<u8>> {
    NlasIterator::new(attributes)
        .map_while(Result::ok)
        .find(|nla| nla.kind() == kind)
        .map(|nla| nla.value().to_vec())
}

pub fn nested(kind: u16, inner: &[impl netlink_packet_core::Nla]) -> DefaultNla {
    let mut bytes = vec![0; inner.buffer_len()];
    inner.emit(&mut bytes);
    DefaultNla::new(kind, bytes)
}

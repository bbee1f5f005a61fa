//! A blocking rtnetlink connection.

use std::cell::Cell;
use std::io;

use netlink_packet_core::{
    DefaultNla, Emitable, ErrorMessage, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_DUMP_INTR,
    NLM_F_EXCL, NLM_F_REPLACE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload, NlasIterator,
};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

const HEADER_LEN: usize = 16;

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

pub struct Netlink {
    socket: Socket,
    sequence: Cell<u32>,
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        Ok(Self {
            socket,
            sequence: Cell::new(0),
        })
    }

    /// Sends the requests in one system call, so that not even `kill -9` can come between them.
    pub fn run(&self, requests: impl IntoIterator<Item = Request>) -> io::Result<()> {
        let mut bytes = Vec::new();
        let mut unanswered = 0;
        for Request { message, flags } in requests {
            bytes.extend(self.encode(message, flags | NLM_F_ACK));
            unanswered += 1;
        }
        if unanswered > 0 {
            self.socket.send(&bytes, 0)?;
        }
        let mut outcome = Ok(());
        while unanswered > 0 {
            for answer in self.receive()? {
                if let NetlinkPayload::Error(answer) = answer.payload {
                    unanswered -= 1;
                    outcome = outcome.and(refusal(&answer));
                }
            }
        }
        outcome
    }

    pub fn dump(&self, request: &Message) -> io::Result<Vec<Message>> {
        // A dump that a change interrupts may have gaps.
        for _ in 0..100 {
            self.socket
                .send(&self.encode(request.clone(), NLM_F_DUMP), 0)?;
            let (mut messages, mut is_whole, mut is_done) = (Vec::new(), true, false);
            while !is_done {
                for answer in self.receive()? {
                    is_whole &= answer.header.flags & NLM_F_DUMP_INTR == 0;
                    match answer.payload {
                        NetlinkPayload::InnerMessage(message) => messages.push(message),
                        NetlinkPayload::Error(answer) => refusal(&answer)?,
                        NetlinkPayload::Done(_) => is_done = true,
                        _ => {}
                    }
                }
            }
            if is_whole {
                return Ok(messages);
            }
        }
        Err(io::Error::other("the interfaces keep changing"))
    }

    fn encode(&self, message: Message, flags: u16) -> Vec<u8> {
        let mut message = NetlinkMessage::from(message);
        message.header.flags = NLM_F_REQUEST | flags;
        message.header.sequence_number = self.sequence.replace(self.sequence.get() + 1);
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        bytes
    }

    fn receive(&self) -> io::Result<Vec<NetlinkMessage<Message>>> {
        // The kernel fills no more than 32 KiB at a time, unless one message is longer.
        let mut bytes = Vec::with_capacity(1 << 18);
        self.socket.recv(&mut bytes, 0)?;
        let mut messages = Vec::new();
        let mut rest = bytes.as_slice();
        while !rest.is_empty() {
            let message = NetlinkMessage::<Message>::deserialize(rest).map_err(io::Error::other)?;
            rest = rest
                .get((message.header.length as usize).next_multiple_of(4)..)
                .unwrap_or_default();
            messages.push(message);
        }
        Ok(messages)
    }
}

/// The error in an acknowledgement, with the kernel's explanation if it gave one.
fn refusal(answer: &ErrorMessage) -> io::Result<()> {
    const NLMSGERR_ATTR_MSG: u16 = 1;
    if answer.code.is_none() {
        return Ok(());
    }
    let error = answer.to_io();
    let Some(text) = find_attribute(
        answer.header.get(HEADER_LEN..).unwrap_or_default(),
        NLMSGERR_ATTR_MSG,
    ) else {
        return Err(error);
    };
    Err(io::Error::new(
        error.kind(),
        format!(
            "{}: {error}",
            String::from_utf8_lossy(&text).trim_end_matches('\0')
        ),
    ))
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

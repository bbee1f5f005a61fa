//! Runs the asynchronous netlink crates on the calling thread, with no runtime.
//!
//! The kernel answers a request before `send` returns, and refills a dump inside `recv`, so there
//! is never anything to wait for.

use std::cell::Cell;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use bytes::BufMut;
use netlink_packet_core::NLM_F_DUMP_INTR;
use netlink_sys::{AsyncSocket, Socket, SocketAddr};

use super::message::{messages, without_undecodable};

/// What has arrived on a socket. rtnetlink hides both from its callers.
#[derive(Clone, Copy, Default)]
pub struct Received {
    /// Without acknowledgements and other control messages.
    pub messages: usize,
    /// A change came in the middle of a dump, which may therefore have gaps.
    pub was_interrupted: bool,
}

/// A socket for [`complete`].
pub struct ImmediateSocket {
    socket: Socket,
    pub received: Cell<Received>,
    /// Leave out what cannot be decoded. That costs a second decoding of everything.
    pub is_lenient: bool,
}

impl ImmediateSocket {
    fn receive(&self) -> Poll<io::Result<(Vec<u8>, SocketAddr)>> {
        // The kernel fills no more than 32 KiB at a time, unless one message is longer.
        let mut datagram = Vec::with_capacity(1 << 18);
        match self.socket.recv_from(&mut datagram, 0) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
            Err(error) => Poll::Ready(Err(error)),
            Ok((_, from)) => {
                self.count(&datagram);
                if self.is_lenient {
                    datagram = without_undecodable(&datagram);
                }
                Poll::Ready(Ok((datagram, from)))
            }
        }
    }

    fn count(&self, datagram: &[u8]) {
        let mut received = self.received.get();
        for message in messages(datagram) {
            let is_control = i32::from(message.message_type()) < libc::NLMSG_MIN_TYPE;
            received.messages += usize::from(!is_control);
            received.was_interrupted |= message.flags() & NLM_F_DUMP_INTR != 0;
        }
        self.received.set(received);
    }
}

impl AsyncSocket for ImmediateSocket {
    fn socket_ref(&self) -> &Socket {
        &self.socket
    }

    fn socket_mut(&mut self) -> &mut Socket {
        &mut self.socket
    }

    fn new(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        socket.set_non_blocking(true)?;
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        Ok(Self {
            socket,
            received: Cell::default(),
            is_lenient: false,
        })
    }

    fn poll_send(&self, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_send_to(context, bytes, &SocketAddr::new(0, 0))
    }

    fn poll_send_to(
        &self,
        context: &mut Context<'_>,
        bytes: &[u8],
        to: &SocketAddr,
    ) -> Poll<io::Result<usize>> {
        // The answer is there as soon as this returns.
        context.waker().wake_by_ref();
        Poll::Ready(self.socket.send_to(bytes, to, 0))
    }

    fn poll_recv<B: BufMut>(
        &self,
        context: &mut Context<'_>,
        buffer: &mut B,
    ) -> Poll<io::Result<()>> {
        self.poll_recv_from(context, buffer).map_ok(drop)
    }

    fn poll_recv_from<B: BufMut>(
        &self,
        _: &mut Context<'_>,
        buffer: &mut B,
    ) -> Poll<io::Result<SocketAddr>> {
        self.receive().map_ok(|(datagram, from)| {
            buffer.put_slice(&datagram);
            from
        })
    }

    fn poll_recv_from_full(&self, _: &mut Context<'_>) -> Poll<io::Result<(Vec<u8>, SocketAddr)>> {
        self.receive()
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Runs `work` to its end, with the connection that carries its requests.
pub fn complete<T>(
    connection: &mut (impl Future<Output = ()> + Unpin),
    work: impl Future<Output = T>,
) -> io::Result<T> {
    let woken = Arc::new(Woken(AtomicBool::new(true)));
    let waker = Waker::from(woken.clone());
    let mut context = Context::from_waker(&waker);
    let mut work = pin!(work);
    while woken.0.swap(false, Ordering::Relaxed) {
        if let Poll::Ready(result) = work.as_mut().poll(&mut context) {
            return Ok(result);
        }
        if Pin::new(&mut *connection).poll(&mut context).is_ready() {
            break;
        }
    }
    Err(io::Error::other("no answer from netlink could be read"))
}

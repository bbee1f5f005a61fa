//! UDP flows, whose receiver sees each packet's ECN field, order and one-way delay.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use bytemuck::Zeroable;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

use super::datagram::{Feedback, Sender, Stamp};
use super::{Delays, Flow, Sample, Worker, scalable};
use crate::frame::Ecn;
use crate::{Node, sys};

#[derive(Default)]
struct Received {
    bytes: u64,
    expected: u64,
    reordered: u64,
    by_ecn: [u64; 4],
    delays: Vec<Duration>,
}

impl Received {
    fn packets(&self) -> u64 {
        self.by_ecn.iter().sum()
    }

    /// Waits a moment for a datagram, and records it.
    fn take_one(record: &Mutex<Self>, socket: &UdpSocket) -> Option<Feedback> {
        let mut stamp = Stamp::zeroed();
        let mut control = nix::cmsg_space!(libc::timespec, libc::c_int);
        let mut buffers = [IoSliceMut::new(bytemuck::bytes_of_mut(&mut stamp))];
        let message = recvmsg::<()>(
            socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::MSG_TRUNC,
        )
        .ok()?;
        let (length, mut traffic_class, mut arrived) = (message.bytes, 0, Duration::ZERO);
        for control in message.cmsgs().expect("room for metadata") {
            match control {
                ControlMessageOwned::Ipv4Tos(tos) => traffic_class = tos,
                ControlMessageOwned::Ipv6TClass(class) => traffic_class = class as u8,
                ControlMessageOwned::ScmTimestampns(time) => arrived = time.into(),
                _ => {}
            }
        }
        let mut record = record.lock().expect("a sound record");
        record.bytes += length as u64;
        record.by_ecn[usize::from(traffic_class & 3)] += 1;
        record.reordered += u64::from(stamp.sequence < record.expected);
        record.expected = record.expected.max(stamp.sequence + 1);
        record
            .delays
            .push(arrived.saturating_sub(Duration::from_nanos(stamp.sent_ns)));
        Some(Feedback {
            expected: record.expected,
            packets: record.packets(),
            marks: record.by_ecn[Ecn::Ce as usize],
            echoed_ns: stamp.sent_ns,
        })
    }
}

/// Two sockets connected to each other, the first sending with `traffic_class`.
fn connect(
    sender: &Node,
    receiver: &Node,
    to: SocketAddr,
    traffic_class: u8,
) -> io::Result<(UdpSocket, UdpSocket)> {
    let (any, level, send_class, receive_class) = match to {
        SocketAddr::V4(_) => (
            "0.0.0.0:0",
            libc::IPPROTO_IP,
            libc::IP_TOS,
            libc::IP_RECVTOS,
        ),
        SocketAddr::V6(_) => (
            "[::]:0",
            libc::IPPROTO_IPV6,
            libc::IPV6_TCLASS,
            libc::IPV6_RECVTCLASS,
        ),
    };
    let sink = receiver.enter(|| UdpSocket::bind(to))?;
    sys::set_option(&sink, level, receive_class, 1)?;
    sys::set_option(&sink, libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, 1)?;
    sys::set_option(&sink, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 32 << 20)?;
    sink.set_read_timeout(Some(Worker::POLL))?;
    let source = sender.enter(|| UdpSocket::bind(any))?;
    sys::set_option(&source, level, send_class, i32::from(traffic_class))?;
    // A queue holds packets against their socket, and a small buffer would slow the flow down.
    sys::set_option(&source, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, 64 << 20)?;
    sys::set_option(&source, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 4 << 20)?;
    source.set_nonblocking(true)?;
    source.connect(sink.local_addr()?)?;
    Ok((source, sink))
}

pub struct UdpFlow {
    sender: Option<Worker>,
    _receiver: Worker,
    sent: Arc<AtomicU64>,
    received: Arc<Mutex<Received>>,
    started: Instant,
}

impl UdpFlow {
    /// The payload of a scalable flow's datagrams.
    pub const SCALABLE_PAYLOAD: usize = 1448;

    /// A paced ECT(1) flow that answers marks as Prague does.
    pub fn scalable(sender: &Node, receiver: &Node, address: IpAddr) -> Self {
        let (source, sink) = connect(sender, receiver, (address, 0).into(), Ecn::Ect1 as u8)
            .expect("open UDP sockets");
        sink.connect(source.local_addr().expect("a bound socket"))
            .expect("a route back");
        Self::start(source, sink, Self::SCALABLE_PAYLOAD, |sender| {
            let mut control = scalable::Control::new(sender);
            Worker::punctual(move || control.step())
        })
    }

    /// Sends `payload` bytes (16 or more) at a fixed rate whatever happens: a flood or, if slow, a probe.
    pub fn fixed(
        sender: &Node,
        receiver: &Node,
        address: IpAddr,
        ecn: Ecn,
        payload: usize,
        per_second: u32,
    ) -> Self {
        Self::fixed_to(
            sender,
            receiver,
            (address, 0).into(),
            ecn as u8,
            payload,
            per_second,
        )
    }

    /// As [`UdpFlow::fixed`], to a given port and with a whole traffic class (DSCP and ECN).
    pub fn fixed_to(
        sender: &Node,
        receiver: &Node,
        to: SocketAddr,
        traffic_class: u8,
        payload: usize,
        per_second: u32,
    ) -> Self {
        let (source, sink) =
            connect(sender, receiver, to, traffic_class).expect("open UDP sockets");
        let interval = Duration::from_secs(1) / per_second;
        let mut due = Instant::now();
        Self::start(source, sink, payload, |mut sender| {
            Worker::new(move || match due.checked_duration_since(Instant::now()) {
                Some(early) => thread::sleep(early.min(Worker::POLL)),
                None => {
                    sender.send();
                    // Make up for a late wake-up, but not for a stall.
                    due = (due + interval).max(Instant::now() - Worker::POLL);
                }
            })
        })
    }

    /// Sends full frames as fast as a socket with the usual buffer lets it, like `iperf3 -u -b 0`.
    pub fn blocking(sender: &Node, receiver: &Node, address: IpAddr, ecn: Ecn) -> Self {
        /// The kernel doubles it to its default.
        const HALF_BUFFER: i32 = 106_496;
        let (source, sink) =
            connect(sender, receiver, (address, 0).into(), ecn as u8).expect("open UDP sockets");
        sys::set_option(&source, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, HALF_BUFFER)
            .expect("set the buffer");
        source
            .set_nonblocking(false)
            .expect("make the socket block");
        Self::start(source, sink, Self::SCALABLE_PAYLOAD, |mut sender| {
            Worker::new(move || sender.send())
        })
    }

    /// A `sink` that is connected answers each datagram.
    fn start(
        source: UdpSocket,
        sink: UdpSocket,
        payload: usize,
        drive: impl FnOnce(Sender) -> Worker,
    ) -> Self {
        let (sent, received) = (
            Arc::<AtomicU64>::default(),
            Arc::<Mutex<Received>>::default(),
        );
        let record = Arc::clone(&received);
        let answers = sink.peer_addr().is_ok();
        let receive = move || {
            if let Some(feedback) = Received::take_one(&record, &sink).filter(|_| answers) {
                let _ = sink.send(bytemuck::bytes_of(&feedback));
            }
        };
        let receiver = if answers {
            Worker::punctual(receive)
        } else {
            Worker::new(receive)
        };
        let sender = drive(Sender {
            socket: source,
            datagram: vec![0; payload],
            sent: Arc::clone(&sent),
        });
        Self {
            sender: Some(sender),
            _receiver: receiver,
            sent,
            received,
            started: Instant::now(),
        }
    }

    fn received(&self) -> MutexGuard<'_, Received> {
        self.received.lock().expect("a sound record")
    }

    /// Stops sending, waits until no more arrives, and gives the totals with every missing packet as a loss.
    pub fn finish(&mut self) -> Sample {
        self.sender = None;
        loop {
            let before = self.sample();
            let missing = self.sent().saturating_sub(before.packets);
            if missing > 0 {
                thread::sleep(crate::patience(Duration::from_millis(200)));
            }
            if self.sample().packets == before.packets {
                return Sample {
                    losses: missing,
                    ..before
                };
            }
        }
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    /// Packets that have arrived with a codepoint.
    pub fn arrived_with(&self, ecn: Ecn) -> u64 {
        self.received().by_ecn[ecn as usize]
    }

    /// Packets that have arrived after a later one, or twice.
    pub fn reordered(&self) -> u64 {
        self.received().reordered
    }

    /// The one-way delays since the last call.
    pub fn take_delays(&self) -> Delays {
        Delays::new(std::mem::take(&mut self.received().delays))
    }
}

impl Flow for UdpFlow {
    fn sample(&self) -> Sample {
        let received = self.received();
        Sample {
            from: self.started,
            to: Instant::now(),
            bytes: received.bytes,
            packets: received.packets(),
            marks: received.by_ecn[Ecn::Ce as usize],
            losses: received.expected.saturating_sub(received.packets()),
        }
    }
}

//! Bulk transfer by the kernel's TCP.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::{Delays, Flow, Sample, Worker};
use crate::{Node, patience, sys};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tcp {
    /// Negotiates ECN and sends ECT(0).
    CubicEcn,
    CubicNotEct,
    /// Negotiates ECN, and takes no notice of marks.
    BbrEcn,
    BbrNotEct,
    /// See [`crate::Need::Dctcp`].
    Dctcp,
}

/// Offsets in `struct tcp_info`.
mod info {
    pub const OPTIONS: usize = 5;
    pub const OPTION_ECN: u8 = 8;
    pub const RTT_US: usize = 68;
    pub const TOTAL_RETRANS: usize = 100;
    pub const BYTES_ACKED: usize = 120;
    pub const MIN_RTT_US: usize = 148;
    pub const DELIVERED: usize = 192;
    pub const DELIVERED_CE: usize = 196;
}

pub struct TcpFlow {
    socket: Arc<Socket>,
    started: Instant,
    delays: Arc<Mutex<Vec<Duration>>>,
    _workers: [Worker; 3],
}

/// Lets a timeout pass, and fails the flow on any other error.
fn check(result: io::Result<usize>) {
    if let Err(error) = result {
        assert!(
            matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted),
            "TCP failed: {error}"
        );
    }
}

fn connect(
    sender: &Node,
    receiver: &Node,
    address: IpAddr,
    kind: Tcp,
) -> io::Result<(Socket, Socket)> {
    let algorithm: &[u8] = match kind {
        Tcp::CubicEcn | Tcp::CubicNotEct => b"cubic",
        Tcp::BbrEcn | Tcp::BbrNotEct => b"bbr",
        Tcp::Dctcp => b"dctcp",
    };
    let listener = Socket::from(receiver.enter(|| TcpListener::bind((address, 0)))?);
    listener.set_tcp_congestion(algorithm)?;
    // ECN has no socket option: the namespace's setting counts at the moment of connecting.
    sender.sysctl(
        "net.ipv4.tcp_ecn",
        if matches!(kind, Tcp::CubicNotEct | Tcp::BbrNotEct) {
            2
        } else {
            1
        },
    );
    sender.sysctl("net.ipv4.tcp_ecn_fallback", 0);
    sender.sysctl("net.ipv4.tcp_no_metrics_save", 1);
    let domain = Domain::for_address(SocketAddr::new(address, 0));
    let client = sender.enter(|| Socket::new(domain, Type::STREAM, None))?;
    client.set_tcp_congestion(algorithm)?;
    client.connect_timeout(&listener.local_addr()?, patience(Duration::from_secs(10)))?;
    listener.set_read_timeout(Some(patience(Duration::from_secs(10))))?;
    let (server, _) = listener.accept()?;
    client.set_write_timeout(Some(Worker::POLL))?;
    // Closing must end the traffic at once, and not after the send buffer has drained.
    client.set_linger(Some(Duration::ZERO))?;
    server.set_read_timeout(Some(Worker::POLL))?;
    Ok((client, server))
}

fn info<T: bytemuck::Pod>(socket: &Socket, offset: usize) -> T {
    let info = sys::tcp_info(socket).expect("read TCP_INFO");
    bytemuck::pod_read_unaligned(&info[offset..][..size_of::<T>()])
}

impl TcpFlow {
    /// Connects to `address`, which is the receiver's, and sends as fast as TCP allows.
    #[track_caller]
    pub fn start(sender: &Node, receiver: &Node, address: IpAddr, kind: Tcp) -> Self {
        let (client, mut server) =
            connect(sender, receiver, address, kind).expect("open a TCP connection");
        let socket = Arc::new(client);
        let writer = Arc::clone(&socket);
        let (data, mut sink) = (vec![0x5a; 1 << 17], vec![0; 1 << 18]);
        let delays = Arc::<Mutex<Vec<Duration>>>::default();
        let (watched, samples) = (Arc::clone(&socket), Arc::clone(&delays));
        let workers = [
            Worker::new(move || {
                std::thread::sleep(Duration::from_millis(10));
                let [now, least] =
                    [info::RTT_US, info::MIN_RTT_US].map(|at| info::<u32>(&watched, at));
                let queued = Duration::from_micros(now.saturating_sub(least).into());
                samples.lock().expect("sound samples").push(queued);
            }),
            Worker::new(move || check(writer.send(&data))),
            Worker::new(move || {
                // The sender's reset ends the flow.
                if !matches!(server.read(&mut sink), Ok(1..)) {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }),
        ];
        Self {
            socket,
            started: Instant::now(),
            delays,
            _workers: workers,
        }
    }

    fn info<T: bytemuck::Pod>(&self, offset: usize) -> T {
        info(&self.socket, offset)
    }

    /// How far TCP's round trip has been above its least, sampled since the last call.
    pub fn take_delays(&self) -> Delays {
        Delays::new(std::mem::take(
            &mut self.delays.lock().expect("sound samples"),
        ))
    }

    pub fn negotiated_ecn(&self) -> bool {
        self.info::<u8>(info::OPTIONS) & info::OPTION_ECN != 0
    }

    /// TCP's smoothed estimate.
    pub fn round_trip(&self) -> Duration {
        Duration::from_micros(self.info::<u32>(info::RTT_US).into())
    }
}

impl Flow for TcpFlow {
    fn sample(&self) -> Sample {
        Sample {
            from: self.started,
            to: Instant::now(),
            bytes: self.info(info::BYTES_ACKED),
            packets: self.info::<u32>(info::DELIVERED).into(),
            marks: self.info::<u32>(info::DELIVERED_CE).into(),
            losses: self.info::<u32>(info::TOTAL_RETRANS).into(),
        }
    }
}

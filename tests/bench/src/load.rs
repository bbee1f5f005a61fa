//! Traffic that finds out how fast a path is.

use std::io::IoSliceMut;
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::Node;
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac};
use ecnctl_tests::topology::{Bench, address_host, receiver_address};
use ecnctl_tests::traffic::{Generator, Sample, Tcp, TcpFlow, measure, on_cpus};
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg};
use socket2::Socket;

/// Ethernet, IPv4, and TCP with timestamps or UDP.
pub const TCP_HEADERS: u64 = 14 + 20 + 32;
pub const UDP_HEADERS: u64 = 14 + 20 + 8;
/// Fills Ethernet's shortest frame.
const SMALL_PAYLOAD: [u8; 18] = [0; 18];
const PORT: u16 = 4791;
const SPAN: Duration = Duration::from_millis(25);

pub fn small_packet(dst: IpAddr, source_port: u16) -> Ip {
    let packet = Ip::new(Family::V4, Ecn::Ect0).udp(source_port, PORT);
    Ip {
        dst,
        ..packet.payload(&SMALL_PAYLOAD)
    }
}

/// Two hosts on one link.
pub fn host_pair() -> Bench {
    let pair = Bench::new(1);
    address_host(&pair.node, 1);
    address_host(&pair.peer, 2);
    pair
}

/// Two hosts, and how the sender reaches the receiver.
#[derive(Clone, Copy)]
pub struct Path<'a> {
    pub sender: &'a Node,
    pub receiver: &'a Node,
    pub address: IpAddr,
    pub next_hop: Mac,
}

impl<'a> Path<'a> {
    pub fn on_one_subnet(sender: &'a Node, receiver: &'a Node) -> Self {
        let (address, next_hop) = (receiver_address(Family::V4), receiver.mac("eth0"));
        Self {
            sender,
            receiver,
            address,
            next_hop,
        }
    }

    pub fn of(pair: &'a Bench) -> Self {
        Self::on_one_subnet(&pair.node, &pair.peer)
    }

    fn sink(&self) -> UdpSocket {
        self.receiver
            .enter(|| UdpSocket::bind(("0.0.0.0", PORT)))
            .expect("bind a socket")
    }

    /// Thousands a second of ready-made packets that reach a socket. It is full, and only counts them.
    pub fn generated(&self, packets: &[Ip]) -> f64 {
        let sink = Socket::from(self.sink());
        sink.set_recv_buffer_size(0).expect("shrink a buffer");
        let header = Ethernet::new(self.next_hop, self.sender.mac("eth0"));
        let frames: Vec<_> = packets.iter().map(|packet| header.ip(packet)).collect();
        let generator = Generator::frames(self.sender, "eth0", frames);
        let before = self.receiver.snmp("UdpRcvbufErrors");
        let (_, took) = on_cpus(1, |_| generator.run(SPAN, || ()))[0];
        let arrived = self.receiver.snmp("UdpRcvbufErrors") - before;
        assert!(arrived > 0, "no packet crossed the path");
        arrived as f64 / took.as_secs_f64() / 1e3
    }

    /// Thousands a second of small packets from a generator on one CPU.
    pub fn small_generated(&self) -> f64 {
        self.generated(&[small_packet(self.address, PORT)])
    }

    /// Thousands a second of small packets that `cpus` generators send. They are addressed to nobody,
    /// since a socket that all CPUs share would be the bottleneck.
    pub fn small_sent(&self, cpus: usize) -> f64 {
        let frame =
            Ethernet::new(Mac::local(2), Mac::local(1)).ip(&small_packet(self.address, PORT));
        let generators: Vec<_> = (0..cpus)
            .map(|_| Generator::frames(self.sender, "eth0", vec![frame.clone()]))
            .collect();
        let runs = on_cpus(cpus, |cpu| generators[cpu].run(SPAN, || ()));
        runs.iter()
            .map(|(sent, took)| *sent as f64 / took.as_secs_f64() / 1e3)
            .sum()
    }

    /// Thousands a second of small datagrams that one CPU both writes and reads.
    pub fn small_between_sockets(&self) -> f64 {
        let sink = self.sink();
        let source = self
            .sender
            .enter(|| UdpSocket::bind("0.0.0.0:0"))
            .expect("bind a socket");
        source.connect((self.address, PORT)).expect("a route");
        let generator = Generator::new(source.into(), vec![SMALL_PAYLOAD.to_vec()]);
        on_cpus(1, |_| {
            let mut headers = MultiHeaders::<()>::preallocate(Generator::BATCH, None);
            let mut buffers = [SMALL_PAYLOAD; Generator::BATCH];
            let mut arrived = 0;
            let (_, took) = generator.run(SPAN, || {
                let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
                arrived += recvmmsg(
                    sink.as_raw_fd(),
                    &mut headers,
                    &mut slices,
                    MsgFlags::MSG_DONTWAIT,
                    None,
                )
                .map_or(0, Iterator::count);
            });
            assert!(arrived > 0, "no packet crossed the path");
            arrived as f64 / took.as_secs_f64() / 1e3
        })[0]
    }

    /// One Cubic flow, once it has got going.
    pub fn bulk(&self, span: Duration) -> Sample {
        let flow = TcpFlow::start(self.sender, self.receiver, self.address, Tcp::CubicEcn);
        sleep(span / 3);
        measure([&flow], span)[0]
    }
}

pub type SmallPackets = fn(&Path) -> f64;

pub const SMALL_PACKETS: [(&str, SmallPackets); 2] = [
    ("from a generator", |path| path.small_generated()),
    ("between sockets", |path| path.small_between_sockets()),
];

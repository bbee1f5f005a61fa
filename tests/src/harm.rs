//! A router with a NIC, loads that fill its link, and the light flows that live beside them.

use std::fmt;
use std::fs::File;
use std::net::IpAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::frame::{Ecn, Ethernet, Family, Ip, Mac, ethertype};
use crate::routed::address;
use crate::tap::sending_socket;
use crate::traffic::{Delays, Flow, Sample, Tcp, TcpFlow, UdpFlow, Worker};
use crate::{DelayLine, Node, sys, wire};

/// A full frame of the UDP loads.
const FRAME_BYTES: u32 = UdpFlow::SCALABLE_PAYLOAD as u32 + 42;

/// `sender ─ eth0 router eth1 ─ receiver`. The router's `eth1` reports a speed and has a FIFO of
/// that speed as its wire. It is one of two macvlans on a tap, whose speed can be set.
pub struct Uplink {
    _delays: Vec<DelayLine>,
    _tap: File,
    _holder: Node,
    pub sender: Node,
    second_sender: Option<Node>,
    pub router: Node,
    pub receiver: Node,
    pub kbit: u32,
}

/// Who sends the load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The router itself.
    Local,
    Forwarded,
    /// See [`Uplink::with_second_sender`].
    Second,
}

/// What fills the link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// This many flows.
    Tcp(Tcp, usize),
    /// One flow that answers marks as Prague does.
    Scalable,
    /// UDP that only its socket holds back.
    Blocking(Ecn),
    /// UDP at this multiple of the link's rate.
    Flood(Ecn, f64),
    /// Small packets, each of a new flow, this many a second.
    NewFlows(Ecn, u32),
    /// Small packets of so many flows in turn, this many a second in all.
    SlowFlows(u32, u32),
    /// ARP requests, this many a second.
    Arp(u32),
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |ecn| ["Not-ECT", "ECT(1)", "ECT(0)", "CE"][ecn as usize];
        match *self {
            Self::Tcp(kind, flows) => {
                let kind = match kind {
                    Tcp::CubicEcn => "Cubic with ECN",
                    Tcp::CubicNotEct => "Cubic",
                    Tcp::BbrEcn => "BBR with ECN",
                    Tcp::BbrNotEct => "BBR",
                    Tcp::Dctcp => "DCTCP",
                };
                write!(f, "{flows} {kind}")
            }
            Self::Scalable => f.write_str("1 scalable"),
            Self::Blocking(ecn) => write!(f, "blocking UDP, {}", name(ecn)),
            Self::Flood(ecn, times) => write!(f, "{times} × flood, {}", name(ecn)),
            Self::NewFlows(ecn, rate) => write!(f, "{rate} new flows/s, {}", name(ecn)),
            Self::SlowFlows(flows, _) => write!(f, "{flows} slow flows"),
            Self::Arp(rate) => write!(f, "{rate} ARP/s"),
        }
    }
}

impl Uplink {
    pub const ROUND_TRIP: Duration = Duration::from_millis(20);
    /// How much the wire's FIFO holds.
    pub const FIFO_MS: u32 = 50;

    pub fn new(kbit: u32) -> Self {
        Self::with_round_trip(kbit, Self::ROUND_TRIP)
    }

    pub fn with_round_trip(kbit: u32, round_trip: Duration) -> Self {
        let [holder, sender, router, receiver] =
            ["wire", "sender", "router", "receiver"].map(Node::new);
        let tap = holder
            .enter(|| sys::open_tap_device("tap0"))
            .expect("create a tap device");
        holder.run(format!(
            "ethtool -s tap0 speed {} duplex full",
            kbit.div_ceil(1000)
        ));
        for (node, dev) in [(&router, "eth1"), (&receiver, "eth0")] {
            holder.run(format!(
                "ip link add link tap0 name {dev} netns {} type macvlan mode bridge",
                node.name()
            ));
            node.run(format!("ip link set {dev} up"));
        }
        wire(&sender, "eth0", &router, "eth0");
        let ends = [
            (&sender, "eth0"),
            (&router, "eth0"),
            (&router, "eth1"),
            (&receiver, "eth0"),
        ];
        for (place, (node, dev)) in ends.into_iter().enumerate() {
            let (other, other_dev) = ends[place ^ 1];
            let host = |place: usize| address(Family::V4, place / 2, 1 + place as u8 % 2);
            node.add_address(dev, &format!("{}/24", host(place)));
            node.add_neighbor(dev, host(place ^ 1), other.mac(other_dev));
            node.sysctl("net.ipv4.tcp_wmem", "4096 16384 33554432");
            node.sysctl("net.ipv4.tcp_rmem", "4096 131072 33554432");
        }
        router.sysctl("net.ipv4.ip_forward", 1);
        sender.run(format!(
            "ip route add default via {}",
            address(Family::V4, 0, 2)
        ));
        receiver.run(format!(
            "ip route add default via {}",
            address(Family::V4, 1, 1)
        ));
        let burst = (kbit / 8).max(2 * FRAME_BYTES);
        let limit = (kbit / 8 * Self::FIFO_MS).max(8 * FRAME_BYTES);
        router.run(format!(
            "tc qdisc add dev eth1 root tbf rate {kbit}kbit burst {burst} limit {limit}"
        ));
        Self {
            _delays: vec![DelayLine::new(&receiver, "eth0", round_trip)],
            second_sender: None,
            _tap: tap,
            _holder: holder,
            sender,
            router,
            receiver,
            kbit,
        }
    }

    /// Adds another host at the router's `eth2`, whose round trip is longer by `further`.
    pub fn with_second_sender(mut self, further: Duration) -> Self {
        let (sender, router) = (Node::new("second"), &self.router);
        wire(&sender, "eth0", router, "eth2");
        let [near, far] = [2, 1].map(|host| address(Family::V4, 2, host));
        router.add_address("eth2", &format!("{near}/24"));
        sender.add_address("eth0", &format!("{far}/24"));
        router.add_neighbor("eth2", far, sender.mac("eth0"));
        sender.add_neighbor("eth0", near, router.mac("eth2"));
        sender.sysctl("net.ipv4.tcp_wmem", "4096 16384 33554432");
        sender.run(format!("ip route add default via {near}"));
        self._delays.push(DelayLine::new(router, "eth2", further));
        self.second_sender = Some(sender);
        self
    }

    /// Lets the wire's FIFO hold 240 ms.
    pub fn with_deep_fifo(self) -> Self {
        let (kbit, limit) = (self.kbit, self.kbit * 30);
        (self.router).run(format!(
            "tc qdisc change dev eth1 root tbf rate {kbit}kbit burst 3000 limit {limit}"
        ));
        self
    }

    /// Makes ecnctl the bottleneck in the wire's place. `flags` follow its rate.
    pub fn shaped(self, flags: &str) -> Self {
        self.router.run("tc qdisc del dev eth1 root");
        let flags = format!("--rate {}kbit {flags}", self.kbit);
        self.attached(&flags)
    }

    /// Attaches ahead of the wire.
    pub fn attached(self, flags: &str) -> Self {
        self.router.ecnctl(format!("attach eth1 {flags}"));
        self
    }

    pub fn receiver_address() -> IpAddr {
        address(Family::V4, 1, 2)
    }

    /// A forwarded flow of small datagrams, like BFD's.
    pub fn light_flow(&self, ecn: Ecn, per_second: u32) -> UdpFlow {
        UdpFlow::fixed(
            &self.sender,
            &self.receiver,
            Self::receiver_address(),
            ecn,
            32,
            per_second,
        )
    }

    pub fn start(&self, origin: Origin, load: Load) -> Running {
        let sender = match origin {
            Origin::Local => &self.router,
            Origin::Forwarded => &self.sender,
            Origin::Second => self.second_sender.as_ref().expect("a second sender"),
        };
        let (receiver, to) = (&self.receiver, Self::receiver_address());
        let mut running = Running::default();
        match load {
            Load::Tcp(kind, flows) => {
                (running.tcp).extend((0..flows).map(|_| TcpFlow::start(sender, receiver, to, kind)))
            }
            Load::Scalable => running.udp = Some(UdpFlow::scalable(sender, receiver, to)),
            Load::Blocking(ecn) => running.udp = Some(UdpFlow::blocking(sender, receiver, to, ecn)),
            Load::Flood(ecn, times) => {
                let per_second = times * f64::from(self.kbit) * 125.0 / f64::from(FRAME_BYTES);
                let payload = UdpFlow::SCALABLE_PAYLOAD;
                running.udp = Some(UdpFlow::fixed(
                    sender,
                    receiver,
                    to,
                    ecn,
                    payload,
                    per_second as u32,
                ));
            }
            Load::NewFlows(ecn, per_second) => {
                running.frames = Some(self.send_flows(ecn, u32::MAX, per_second))
            }
            Load::SlowFlows(flows, per_second) => {
                running.frames = Some(self.send_flows(Ecn::NotEct, flows, per_second))
            }
            Load::Arp(per_second) => {
                let template = Self::stray().payload(ethertype::ARP, &[0; 46]);
                running.frames = Some(self.send_frames(per_second, template, 38, u32::MAX));
            }
        }
        running
    }

    fn stray() -> Ethernet {
        Ethernet::new(Mac::local(98), Mac::local(99))
    }

    fn send_flows(&self, ecn: Ecn, flows: u32, per_second: u32) -> Worker {
        let template = Self::stray().ip(&Ip::new(Family::V4, ecn).udp(0, 0).sized(46));
        // The ports, of a datagram that no host will take.
        self.send_frames(per_second, template, 34, flows)
    }

    /// Each frame has its number at `number_at`. There are so many `numbers`.
    fn send_frames(
        &self,
        per_second: u32,
        mut frame: Vec<u8>,
        number_at: usize,
        numbers: u32,
    ) -> Worker {
        let (socket, start, mut sent) =
            (sending_socket(&self.router, "eth1"), Instant::now(), 0_u32);
        sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, 128 << 20)
            .expect("set the buffer");
        Worker::new(move || {
            let due = (start.elapsed().as_secs_f64() * f64::from(per_second)) as u32;
            // It makes up for a late wake-up, but not for a stall.
            for number in sent.max(due.saturating_sub(per_second / 100))..due {
                frame[number_at..][..4].copy_from_slice(&(number % numbers).to_be_bytes());
                let _ = socket.send(&frame);
            }
            sent = due;
            sleep(Duration::from_micros(200));
        })
    }

    /// Starts a light Not-ECT and a light ECT(1) flow and then the loads, lets them settle, and
    /// watches for `span`.
    pub fn watch(&self, loads: &[(Origin, Load)], settle: Duration, span: Duration) -> Outcome {
        // Together they stay under a fifth of the slowest link.
        let per_second = (self.kbit / 8).clamp(20, 200);
        let light = [Ecn::NotEct, Ecn::Ect1].map(|ecn| self.light_flow(ecn, per_second));
        let running: Vec<Running> = loads
            .iter()
            .map(|&(origin, load)| self.start(origin, load))
            .collect();
        sleep(settle);
        let sample = || {
            let light = light
                .each_ref()
                .map(|flow| (flow.sample(), flow.take_delays()));
            let loads: Vec<_> = running
                .iter()
                .map(|load| (load.samples(), load.take_delays()))
                .collect();
            (light, loads)
        };
        let (light_before, loads_before) = sample();
        sleep(span);
        let (light_after, loads_after) = sample();

        let mut outcome = Outcome::default();
        for ((before, _), (after, delays)) in light_before.iter().zip(light_after) {
            let sample = after.since(before);
            let loss = sample.losses as f64 / (sample.losses + sample.packets) as f64;
            outcome.light_loss =
                outcome
                    .light_loss
                    .max(if sample.packets == 0 { 1.0 } else { loss });
            if sample.packets > 0 {
                outcome.light_p99 = outcome.light_p99.max(delays.percentile(99));
            }
        }
        outcome.light_reordered = light.iter().map(UdpFlow::reordered).sum();
        for ((before, _), (after, delays)) in loads_before.iter().zip(loads_after) {
            let mut load = Served {
                share: 0.0,
                marks: 0,
                loss: 0.0,
                delays,
            };
            for ((after, headers), (before, _)) in after.iter().zip(before) {
                let sample = after.since(before);
                load.share += sample.rate_with_overhead(*headers) * 1e3 / f64::from(self.kbit);
                load.marks += sample.marks;
                load.loss = load
                    .loss
                    .max(sample.losses as f64 / (sample.losses + sample.packets).max(1) as f64);
            }
            outcome.loads.push(load);
        }
        outcome
    }
}

/// A load, until it is dropped.
#[derive(Default)]
pub struct Running {
    tcp: Vec<TcpFlow>,
    udp: Option<UdpFlow>,
    frames: Option<Worker>,
}

impl Running {
    /// Each with the bytes of its headers.
    fn samples(&self) -> Vec<(Sample, u64)> {
        let tcp = self.tcp.iter().map(|flow| (flow.sample(), 66));
        tcp.chain(self.udp.iter().map(|flow| (flow.sample(), 42)))
            .collect()
    }

    fn take_delays(&self) -> Option<Delays> {
        (self.udp.as_ref().map(UdpFlow::take_delays)).or(self.tcp.first().map(TcpFlow::take_delays))
    }
}

/// What became of one load.
pub struct Served {
    /// Of the link's rate.
    pub share: f64,
    pub marks: u64,
    /// The share of its packets that was lost, in its worst flow.
    pub loss: f64,
    /// Of its first flow.
    pub delays: Option<Delays>,
}

/// What the hosts saw. The figures of the light flows are those of the worse one.
#[derive(Default)]
pub struct Outcome {
    pub light_loss: f64,
    pub light_p99: Duration,
    pub light_reordered: u64,
    pub loads: Vec<Served>,
}

impl Outcome {
    /// The share of the link that the loads got together.
    pub fn bulk(&self) -> f64 {
        self.loads.iter().map(|load| load.share).sum()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (loss, p99, reordered) = (
            100.0 * self.light_loss,
            self.light_p99,
            self.light_reordered,
        );
        write!(
            f,
            "light: {loss:.2}% lost, p99 {p99:.2?}, {reordered} reordered"
        )?;
        for load in &self.loads {
            let (share, loss, marks) = (100.0 * load.share, 100.0 * load.loss, load.marks);
            write!(
                f,
                "; load: {share:.1}% of the link, {loss:.1}% lost, {marks} marks"
            )?;
            if let Some(delays) = load
                .delays
                .as_ref()
                .filter(|delays| !delays.sorted().is_empty())
            {
                write!(f, ", p99 {:.1?}", delays.percentile(99))?;
            }
        }
        Ok(())
    }
}

//! Flows that compete for one link, and what their hosts see.

use std::net::IpAddr;
use std::thread::sleep;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::topology::{Line, bridged, receiver_address};
use ecnctl_tests::traffic::{Delays, Flow, Sample, Tcp, TcpFlow, UdpFlow};
use ecnctl_tests::{DelayLine, Node};

use crate::load::{TCP_HEADERS, UDP_HEADERS};

/// Two hosts and a bridge, whose `eth1` is to be the bottleneck.
pub struct Bottleneck {
    _delay: DelayLine,
    line: Line<1>,
    mbit: u32,
    address: IpAddr,
}

impl Bottleneck {
    pub fn new(mbit: u32, round_trip_ms: u64) -> Self {
        let line = bridged();
        // The default buffers are too small for 500 Mbit/s over 80 ms.
        line.sender
            .sysctl("net.ipv4.tcp_wmem", "4096 16384 67108864");
        line.receiver
            .sysctl("net.ipv4.tcp_rmem", "4096 131072 67108864");
        let delay = DelayLine::new(&line.receiver, "eth0", Duration::from_millis(round_trip_ms));
        Self {
            _delay: delay,
            line,
            mbit,
            address: receiver_address(Family::V4),
        }
    }

    pub fn bridge(&self) -> &Node {
        &self.line.nodes[0]
    }

    pub fn with_ecnctl(self, queue: &str) -> Self {
        self.bridge().ecnctl(format!(
            "attach eth1 --queue {queue} --rate {}mbit",
            self.mbit
        ));
        self
    }

    pub fn with_fifo(self, milliseconds: u32) -> Self {
        let (mbit, burst) = (self.mbit, self.mbit * 125);
        let limit = burst * milliseconds;
        self.bridge().run(format!(
            "tc qdisc add dev eth1 root tbf rate {mbit}mbit burst {burst} limit {limit}"
        ));
        self
    }

    /// Cubic flows with ECN, and scalable ones.
    pub fn start(&self, cubic: usize, scalable: usize) -> Flows {
        let Line {
            sender, receiver, ..
        } = &self.line;
        Flows {
            mbit: self.mbit,
            classic: (0..cubic)
                .map(|_| TcpFlow::start(sender, receiver, self.address, Tcp::CubicEcn))
                .collect(),
            l4s: (0..scalable)
                .map(|_| UdpFlow::scalable(sender, receiver, self.address))
                .collect(),
        }
    }

    /// ECT(1) at twice the link's rate, whatever happens to it.
    pub fn flood(&self) -> Flows {
        const FRAME: u32 = 1500;
        let Line {
            sender, receiver, ..
        } = &self.line;
        let (payload, per_second) = (
            FRAME as usize - UDP_HEADERS as usize,
            2 * self.mbit * 125_000 / FRAME,
        );
        let flood = UdpFlow::fixed(
            sender,
            receiver,
            self.address,
            Ecn::Ect1,
            payload,
            per_second,
        );
        Flows {
            mbit: self.mbit,
            classic: Vec::new(),
            l4s: vec![flood],
        }
    }
}

pub struct Flows {
    mbit: u32,
    classic: Vec<TcpFlow>,
    l4s: Vec<UdpFlow>,
}

impl Flows {
    /// Lets the flows settle, and then watches three windows in a row.
    pub fn watch(self, settle_seconds: u64, window_seconds: u64) -> [Window; 3] {
        sleep(Duration::from_secs(settle_seconds));
        [(); 3].map(|()| self.window(Duration::from_secs(window_seconds)))
    }

    fn window(&self, span: Duration) -> Window {
        let delays = || {
            [
                Milliseconds::of(self.classic.iter().map(TcpFlow::take_delays)),
                Milliseconds::of(self.l4s.iter().map(UdpFlow::take_delays)),
            ]
        };
        delays();
        let before = (samples(&self.classic), samples(&self.l4s));
        sleep(span);
        let classic_mbit = rate(&self.classic, &before.0, TCP_HEADERS);
        let l4s_mbit = rate(&self.l4s, &before.1, UDP_HEADERS);
        let [classic, l4s] = delays();
        Window {
            classic,
            l4s,
            link_used: (classic_mbit + l4s_mbit) / f64::from(self.mbit) * 100.0,
            l4s_over_classic: l4s_mbit / classic_mbit,
        }
    }
}

fn samples(flows: &[impl Flow]) -> Vec<Sample> {
    flows.iter().map(Flow::sample).collect()
}

/// Mbit/s of frames since `before`.
fn rate(flows: &[impl Flow], before: &[Sample], headers: u64) -> f64 {
    let flows = flows.iter().zip(before);
    flows
        .map(|(flow, before)| flow.sample().since(before).rate_with_overhead(headers))
        .sum()
}

pub struct Window {
    pub classic: Milliseconds,
    pub l4s: Milliseconds,
    /// Percent.
    pub link_used: f64,
    pub l4s_over_classic: f64,
}

/// One-way delays, sorted.
pub struct Milliseconds(Vec<f64>);

impl Milliseconds {
    fn of(flows: impl Iterator<Item = Delays>) -> Self {
        let delays = flows.flat_map(|delays| delays.sorted().to_vec());
        Self::sorted(delays.map(|delay| delay.as_secs_f64() * 1e3).collect())
    }

    pub fn together(parts: [&Self; 3]) -> Self {
        Self::sorted(parts.iter().flat_map(|part| &part.0).copied().collect())
    }

    fn sorted(mut delays: Vec<f64>) -> Self {
        delays.sort_by(f64::total_cmp);
        Self(delays)
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    pub fn percentile(&self, percent: f64) -> f64 {
        assert!(!self.0.is_empty(), "no packet arrived");
        self.0[((self.0.len() - 1) as f64 * percent / 100.0) as usize]
    }
}

//! Real traffic between two nodes. A flow runs until dropped, and for two minutes at most.

mod contest;
mod datagram;
mod generator;
mod scalable;
mod tcp;
mod udp;
mod worker;

use std::time::{Duration, Instant};

pub use contest::{Contest, Standing};
pub use generator::{Generator, on_cpus};
pub use tcp::{Tcp, TcpFlow};
pub use udp::UdpFlow;
pub(crate) use worker::Worker;

/// No traffic outlasts this, even if its test hangs.
fn longest_flow() -> Duration {
    crate::patience(Duration::from_secs(if crate::is_soak() {
        3600
    } else {
        120
    }))
}

/// What a flow has done in a span of time.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub from: Instant,
    pub to: Instant,
    /// Payload delivered.
    pub bytes: u64,
    /// Data packets delivered.
    pub packets: u64,
    /// Packets delivered with CE. Classic TCP repeats its echo for a round trip, and so counts more.
    pub marks: u64,
    /// Retransmissions for TCP, gaps in the sequence for UDP.
    pub losses: u64,
}

impl Sample {
    /// The part that came after `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            from: earlier.to,
            to: self.to,
            bytes: self.bytes - earlier.bytes,
            packets: self.packets - earlier.packets,
            marks: self.marks - earlier.marks,
            losses: self.losses.saturating_sub(earlier.losses),
        }
    }

    /// Payload rate.
    pub fn mbit_per_second(&self) -> f64 {
        self.rate_with_overhead(0)
    }

    /// The rate in Mbit/s, counting `header_bytes` for each packet.
    pub fn rate_with_overhead(&self, header_bytes: u64) -> f64 {
        (self.bytes + self.packets * header_bytes) as f64 * 8e-6
            / (self.to - self.from).as_secs_f64()
    }
}

pub trait Flow {
    /// Totals since the flow started.
    fn sample(&self) -> Sample;
}

/// What each flow does in the coming `span`.
pub fn measure<const N: usize>(flows: [&dyn Flow; N], span: Duration) -> [Sample; N] {
    let before = flows.map(Flow::sample);
    std::thread::sleep(span);
    std::array::from_fn(|index| flows[index].sample().since(&before[index]))
}

/// One-way delays, sorted.
#[derive(Clone, Debug)]
pub struct Delays(Vec<Duration>);

impl Delays {
    fn new(mut delays: Vec<Duration>) -> Self {
        delays.sort();
        Self(delays)
    }

    pub fn sorted(&self) -> &[Duration] {
        &self.0
    }

    pub fn mean(&self) -> Duration {
        assert!(!self.0.is_empty(), "no packet arrived");
        self.0.iter().sum::<Duration>() / self.0.len() as u32
    }

    pub fn percentile(&self, percent: usize) -> Duration {
        assert!(!self.0.is_empty(), "no packet arrived");
        self.0[(self.0.len() - 1) * percent / 100]
    }
}

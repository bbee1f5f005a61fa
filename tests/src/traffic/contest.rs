//! Classic and scalable flows competing for one bottleneck.

use std::net::IpAddr;
use std::time::Duration;

use super::{Delays, Sample, Tcp, TcpFlow, UdpFlow, measure};
use crate::Node;

/// A Cubic flow and a scalable flow.
pub struct Contest {
    classic: TcpFlow,
    scalable: UdpFlow,
}

/// What the hosts saw of one flow.
pub struct Standing {
    pub sample: Sample,
    /// One way from socket to socket, or for TCP what the queue adds to its round trip.
    pub delays: Delays,
    /// Mbit/s as Ethernet frames over IPv4, before any encapsulation.
    pub frame_rate: f64,
}

impl Contest {
    /// Ethernet, IPv4, and TCP with timestamps or UDP.
    const TCP_HEADERS: u64 = 14 + 20 + 32;
    const UDP_HEADERS: u64 = 14 + 20 + 8;

    pub fn start(sender: &Node, receiver: &Node, address: IpAddr, classic: Tcp) -> Self {
        Self {
            classic: TcpFlow::start(sender, receiver, address, classic),
            scalable: UdpFlow::scalable(sender, receiver, address),
        }
    }

    /// The Classic and the scalable flow over the coming `span`.
    pub fn measure(&self, span: Duration) -> [Standing; 2] {
        let delays = || [self.classic.take_delays(), self.scalable.take_delays()];
        delays();
        let [classic, scalable] = measure([&self.classic, &self.scalable], span);
        let [classic_delays, scalable_delays] = delays();
        let standing = |sample: Sample, delays, headers| Standing {
            sample,
            delays,
            frame_rate: sample.rate_with_overhead(headers),
        };
        [
            standing(classic, classic_delays, Self::TCP_HEADERS),
            standing(scalable, scalable_delays, Self::UDP_HEADERS),
        ]
    }
}

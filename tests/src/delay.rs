//! Propagation delay for kernels without netem.

use std::collections::VecDeque;
use std::io::Read;
use std::time::{Duration, Instant};

use crate::tap::{readable, sending_socket};
use crate::traffic::Worker;
use crate::{Node, sys};

/// Holds back all that a host sends on an interface. Put it on the receiver of a flow:
/// its jitter then falls on the acknowledgements and not on the queue under test.
pub struct DelayLine {
    _worker: Worker,
}

impl DelayLine {
    /// `dev` must have no clsact qdisc yet, and sends nothing once the line is dropped.
    pub fn new(node: &Node, dev: &str, delay: Duration) -> Self {
        let name = format!("delay{}", node.ifindex(dev));
        let mut diverted = node
            .enter(|| sys::open_tap_device(&name))
            .expect("create a tap device");
        node.run(format!("ip link set {name} txqueuelen 20000"));
        node.run(format!("tc qdisc add dev {dev} clsact"));
        node.run(format!("tc filter add dev {dev} egress u32 match u32 0 0 action mirred egress redirect dev {name}"));
        let link = sending_socket(node, dev);
        // Bypassing the qdisc also bypasses the filter, which would divert the frame again.
        sys::set_option(&link, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, 1)
            .expect("bypass the qdisc");

        let mut held: VecDeque<(Instant, Vec<u8>)> = VecDeque::new();
        let mut buffer = vec![0; 1 << 14];
        let step = move || {
            while let Some((_, frame)) = held.pop_front_if(|(due, _)| *due <= Instant::now()) {
                // A frame that the link refuses is lost, as on a wire.
                let _ = link.send(&frame);
            }
            let idle = held.front().map_or(Worker::POLL, |(due, _)| {
                due.saturating_duration_since(Instant::now())
            });
            if readable(&diverted, idle) {
                let length = diverted
                    .read(&mut buffer)
                    .expect("read from the tap device");
                held.push_back((Instant::now() + delay, buffer[..length].to_vec()));
            }
        };
        Self {
            _worker: Worker::punctual(step),
        }
    }
}

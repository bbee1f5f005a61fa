//! How long a failure interrupts traffic.

use std::thread;
use std::time::{Duration, Instant};

use super::Fabric;
use crate::frame::{Ecn, Ethernet, Family, Ip, Mac, ethertype};

const FLOWS: u16 = 16;
const INTERVAL: Duration = Duration::from_millis(2);
const BEFORE: Duration = Duration::from_millis(500);
const AFTER: Duration = Duration::from_millis(1500);
/// The discard service, on a host that is not there, so that nothing answers.
const PORT: u16 = 9;
const NOBODY: u8 = 250;

/// The longest silence of any unicast flow, and of the broadcasts.
pub struct Gaps {
    pub unicast: Duration,
    pub broadcast: Duration,
}

/// A datagram whose source port is `flow`, and whose last bytes are `flow` and `serial`.
pub fn flow_frame(header: &Ethernet, flow: u16, serial: u16) -> Vec<u8> {
    let packet = Ip {
        dst: Family::V4.host(NOBODY),
        ..Ip::new(Family::V4, Ecn::Ect0).udp(flow, PORT)
    };
    let payload = [[0; 2]; 8]
        .into_iter()
        .chain([flow, serial].map(u16::to_be_bytes));
    header.ip(&packet.payload(&payload.flatten().collect::<Vec<u8>>()))
}

impl Fabric {
    /// The header of frames from one host to another, whose place the switches then know.
    pub fn introduce(&self, from: usize, to: usize) -> Ethernet {
        let [sender, receiver] = [from, to].map(|host| &self.hosts[host]);
        let hello = Ethernet::new(Mac::BROADCAST, receiver.mac("eth0"));
        let hello = hello.payload(ethertype::EXPERIMENTAL, &[0; 46]);
        let (near, far) = (sender.tap("eth0"), receiver.tap("eth0"));
        crate::wait_until("a broadcast to cross", || {
            far.send(&hello);
            near.drain().contains(&hello)
        });
        Ethernet::new(receiver.mac("eth0"), sender.mac("eth0"))
    }

    /// Sends from the first host to the second, and has `fail` happen meanwhile.
    pub fn gaps(&self, fail: impl FnOnce()) -> Gaps {
        let (unicast, source) = (self.introduce(0, 1), self.hosts[0].mac("eth0"));
        let mut frames = vec![flow_frame(&Ethernet::new(Mac::BROADCAST, source), 0, 0)];
        frames.extend((1..=FLOWS).map(|flow| flow_frame(&unicast, flow, 0)));
        let [near, far] = [0, 1].map(|host| self.hosts[host].tap("eth0"));
        let start = Instant::now();
        let exchange = || {
            let mut flows = vec![(start, Duration::ZERO); frames.len()];
            while start.elapsed() < BEFORE + AFTER {
                frames.iter().for_each(|frame| near.send(frame));
                thread::sleep(INTERVAL);
                let (arrived, now) = (far.pending(), Instant::now());
                for (frame, (last, longest)) in frames.iter().zip(&mut flows) {
                    *longest = (now - *last).max(*longest);
                    if arrived.contains(frame) {
                        *last = now;
                    }
                }
            }
            flows
        };
        let flows = thread::scope(|scope| {
            let traffic = scope.spawn(exchange);
            thread::sleep(BEFORE);
            fail();
            traffic.join().expect("the traffic runs")
        });
        Gaps {
            broadcast: flows[0].1,
            unicast: flows[1..]
                .iter()
                .map(|flow| flow.1)
                .max()
                .unwrap_or_default(),
        }
    }
}

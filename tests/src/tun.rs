//! Devices whose other side is this process: links without Ethernet, and a virtual machine's tap.

use std::fs::File;
use std::io::{Read, Write};
use std::time::Duration;

use crate::tap::readable;
use crate::traffic::Worker;
use crate::{Node, sys};

/// A tun or tap device, which lasts as long as this.
pub struct Tun(File);

impl Tun {
    /// One whose packets start with their IP header.
    pub fn new(node: &Node, dev: &str) -> Self {
        Self::open(node, dev, libc::IFF_TUN)
    }

    /// A tap whose frames follow a `struct virtio_net_hdr`.
    pub fn of_a_guest(node: &Node, dev: &str) -> Self {
        Self::open(node, dev, libc::IFF_TAP | libc::IFF_VNET_HDR)
    }

    fn open(node: &Node, dev: &str, flags: libc::c_int) -> Self {
        Self(
            node.enter(|| sys::open_tun_driver(dev, flags))
                .expect("create a tun device"),
        )
    }

    /// Has a packet arrive on the device.
    pub fn send(&self, packet: &[u8]) {
        (&self.0).write_all(packet).expect("write to a tun device");
    }

    /// The next packet that the node sends, if one comes within `limit`.
    pub fn recv_within(&self, limit: Duration) -> Option<Vec<u8>> {
        let mut packet = vec![0; 2048];
        let length = readable(&self.0, limit).then(|| (&self.0).read(&mut packet))?;
        packet.truncate(length.expect("read from a tun device"));
        Some(packet)
    }
}

/// Two nodes joined by tun devices named `eth0`, as by a VPN.
pub struct TunLink {
    _workers: [Worker; 2],
}

impl TunLink {
    pub fn new(a: &Node, b: &Node) -> Self {
        let ends = [a, b].map(|node| std::sync::Arc::new(Tun::new(node, "eth0")));
        let carry = |from: usize| {
            let (from, to) = (ends[from].clone(), ends[1 - from].clone());
            Worker::punctual(move || {
                from.recv_within(Worker::POLL)
                    .inspect(|packet| to.send(packet));
            })
        };
        Self {
            _workers: [carry(0), carry(1)],
        }
    }
}

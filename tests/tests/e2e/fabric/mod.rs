//! Following the kernel's routes, and living with failures and loops.

mod daemons;
mod faults;
mod floods;
mod paths;

use ecnctl_tests::fabric::flow_frame;
use ecnctl_tests::frame::{Ecn, Ethernet, Family, Mac, Trill, ethertype};
use ecnctl_tests::topology::{Bench, CORE_MTU};
use ecnctl_tests::{Node, Tap, wait_until};

const HERE: u16 = 0x0101;
const FAR: u16 = 0x0102;
const LOCAL: Mac = Mac::local(0xa1);
const REMOTE: Mac = Mac::local(0xb1);

/// The routers at the far ends of `eth1` and `eth2`.
const fn neighbour(port: usize) -> Mac {
    Mac::local(0x100 + port as u32)
}

/// One node. `eth0` is for hosts, `eth1` and `eth2` lead to two spines, and `eth3` to the rest.
struct Leaf {
    bench: Bench,
    taps: [Tap; 4],
}

impl Leaf {
    const PORTS: &str = "[interfaces]\neth0.trill = 'access'\n\
                         eth1.trill = 'trunk'\neth2.trill = 'trunk'\n";
    /// As `ip route` takes them: `FAR`'s locator, and both ways there.
    const LOCATOR: &str = "fd00:7::102";
    const BOTH: &str = "nexthop via fe80::1 dev eth1 nexthop via fe80::1 dev eth2";

    /// Each spine is fe80::1, and 198.18.N.1 on ethN.
    fn unconfigured() -> Self {
        let bench = Bench::new(4);
        bench.node.forward();
        let mut lines = "address add fd00:7::101 dev lo\naddress add 10.7.1.1 dev lo\n".to_owned();
        for port in 1..4 {
            let (dev, mac) = (format!("eth{port}"), neighbour(port));
            bench.peer.set_mtu(&dev, CORE_MTU);
            bench
                .node
                .sysctl(&format!("net/ipv6/conf/{dev}/disable_ipv6"), 0);
            lines += &format!(
                "link set {dev} mtu {CORE_MTU}\naddress add 198.18.{port}.2/24 dev {dev}
                 neigh add fe80::1 lladdr {mac} dev {dev}\nneigh add 198.18.{port}.1 lladdr {mac} dev {dev}\n"
            );
        }
        bench.node.ip_batch(&lines);
        let taps = ["eth0", "eth1", "eth2", "eth3"].map(|dev| bench.peer.tap(dev));
        Self { bench, taps }
    }

    /// With locators, and knowing that `REMOTE` is behind `FAR`.
    fn new() -> Self {
        let leaf = Self::unconfigured();
        leaf.configure("locators = 'fd00:7::/112'");
        leaf.route(Self::LOCATOR, Self::BOTH);
        leaf.meet_remote();
        leaf
    }

    fn node(&self) -> &Node {
        &self.bench.node
    }

    fn configure(&self, trill: &str) {
        let ports = Self::PORTS;
        self.node()
            .apply(&format!("{ports}[trill]\nnickname = {HERE}\n{trill}"));
    }

    fn route(&self, to: &str, hops: &str) {
        self.node().run(format!("ip route replace {to} {hops}"));
    }

    fn meet_remote(&self) {
        let inner = flow_frame(&Ethernet::new(LOCAL, REMOTE).vlan(1), 0, 0);
        self.taps[1].send(&self.outer(1).trill(&Trill::unicast(FAR, HERE), &inner));
        self.taps[0].recv();
    }

    /// Of unicast that arrives on a port.
    fn outer(&self, port: usize) -> Ethernet {
        Ethernet::new(self.node().mac(&format!("eth{port}")), neighbour(port))
    }

    /// Sends frames into a port, and gives those of [`flow_frame`] that leave each port.
    fn exchange(&self, port: usize, frames: &[Vec<u8>]) -> [Vec<Vec<u8>>; 4] {
        frames.iter().for_each(|frame| self.taps[port].send(frame));
        self.taps.each_ref().map(flow_frames)
    }

    /// How many of a hundred frames from `LOCAL` to `REMOTE` leave each port.
    fn send_hundred(&self) -> [usize; 4] {
        let header = Ethernet::new(REMOTE, LOCAL);
        let frames: Vec<_> = (0..100).map(|flow| flow_frame(&header, flow, 0)).collect();
        self.exchange(0, &frames).map(|frames| frames.len())
    }
}

/// What has arrived, less the kernels' own chatter.
fn flow_frames(tap: &Tap) -> Vec<Vec<u8>> {
    let mut frames = tap.drain();
    let is_to_discard = |frame: &Vec<u8>| frame[frame.len() - 26..][..4] == [0, 9, 0, 28];
    frames.retain(is_to_discard);
    frames
}

/// The flow and the serial number of a [`flow_frame`].
fn numbers(frame: &[u8]) -> (u16, u16) {
    let [a, b, c, d] = *frame.last_chunk().unwrap();
    (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]))
}

/// On all ports, at both hooks.
fn drops(node: &Node) -> std::collections::BTreeMap<String, u64> {
    let (stats, mut sums) = (node.ecnctl_json("stats"), std::collections::BTreeMap::new());
    for interface in stats["interfaces"].as_object().unwrap().values() {
        for hook in ["ingress", "egress"] {
            for (reason, count) in interface[hook]["drops"].as_object().unwrap() {
                *sums.entry(reason.clone()).or_default() += count.as_u64().unwrap();
            }
        }
    }
    sums.retain(|_, count| *count > 0);
    sums
}

#[track_caller]
fn assert_drops(node: &Node, expected: &[(&str, u64)]) {
    let found = drops(node);
    let found: Vec<_> = found
        .iter()
        .map(|(it, count)| (it.as_str(), *count))
        .collect();
    assert_eq!(found, expected);
}

/// Sets the far end of a link down or up, and waits until the node has heard.
fn plug(bench: &Bench, dev: &str, is_plugged: bool) {
    let state = if is_plugged { "up" } else { "down" };
    bench.peer.run(format!("ip link set {dev} {state}"));
    wait_until("the carrier to change", || {
        bench
            .node
            .run(format!("ip link show {dev}"))
            .contains("state UP")
            == is_plugged
    });
}

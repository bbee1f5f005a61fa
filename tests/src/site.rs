//! A router that takes its rules from a BGP controller.
//!
//! ```text
//!                      controller 192.0.2.1, 192.0.2.3, 2001:db8::1
//!                          | mgmt 192.0.2.2, 2001:db8::2
//! sender ------- eth0 - router - eth1 ------- receiver 203.0.113.2, 2001:db8:2::2
//! 198.51.100.2             | eth2
//! 2001:db8:1::2         detour 10.0.0.2, 2001:db8:3::2
//! ```

use std::time::Duration;
use std::{panic, thread};

use serde_json::Value;

use crate::frame::{Ecn, Ethernet, Family, Ip};
use crate::topology::Bench;
use crate::{Node, Process, Tap, patience, wait_for, wait_until, wire};

/// A link of the router, named for what is at its far end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Sender,
    Receiver,
    Detour,
}

/// IP packets that left the router.
pub type Departures = Vec<(Exit, Vec<u8>)>;

const LINKS: [(Exit, &str, &str, &str); 3] = [
    (Exit::Sender, "eth0", "198.51.100.", "2001:db8:1::"),
    (Exit::Receiver, "eth1", "203.0.113.", "2001:db8:2::"),
    (Exit::Detour, "eth2", "10.0.0.", "2001:db8:3::"),
];
const MARKER_ADDRESS: &str = "10.0.0.2";
const ETHERNET_BYTES: usize = 14;

pub struct Site {
    pub router: Node,
    pub controller: Node,
    taps: [Tap; 3],
    towards_router: Ethernet,
    _hosts: Node,
}

impl Default for Site {
    fn default() -> Self {
        let Bench {
            node: router,
            peer: hosts,
        } = Bench::new(LINKS.len());
        router.forward();
        for (_, dev, v4, v6) in LINKS {
            for (network, length) in [(v4, 24), (v6, 64)] {
                router.add_address(dev, &format!("{network}1/{length}"));
                let host = format!("{network}2").parse().expect("an address");
                router.add_neighbor(dev, host, hosts.mac(dev));
            }
        }
        let controller = Node::new("controller");
        wire(&router, "mgmt", &controller, "mgmt");
        for address in ["192.0.2.2/24", "2001:db8::2/64"] {
            router.add_address("mgmt", address);
        }
        for address in ["192.0.2.1/24", "192.0.2.3/24", "2001:db8::1/64"] {
            controller.add_address("mgmt", address);
        }
        Self {
            taps: LINKS.map(|(_, dev, ..)| hosts.tap(dev)),
            towards_router: Ethernet::new(router.mac("eth0"), hosts.mac("eth0")),
            router,
            controller,
            _hosts: hosts,
        }
    }
}

impl Site {
    /// A passive iBGP peer at the controller's first address.
    pub const ONE_PEER: &str = "peers = [{ address = '192.0.2.1', asn = 64512, passive = true }]";

    /// The router's file, in AS 64512. `rest` continues its `[bgp]` table.
    pub fn config(rest: &str) -> String {
        format!(
            "[interfaces.eth0]\nqueue = 'off'\n[interfaces.eth1]\nqueue = 'off'\n\
             [bgp]\nasn = 64512\nrouter-id = '192.0.2.2'\nlisten = '[::]:179'\n\
             connect-retry = '1s'\n{rest}"
        )
    }

    /// Starts `serve` on the router with [`Site::config`].
    pub fn serve(&self, rest: &str) -> Process {
        self.router.serve(&Self::config(rest))
    }

    /// UDP from the sender to the receiver's port 5000.
    pub fn packet(family: Family, ecn: Ecn) -> Ip {
        let packet = Ip::new(family, ecn).udp(40000, 5000);
        match family {
            Family::V4 => packet.between("198.51.100.2", "203.0.113.2"),
            Family::V6 => packet.between("2001:db8:1::2", "2001:db8:2::2"),
        }
    }

    /// `packet` as a router sends it on.
    pub fn routed(exit: Exit, packet: &Ip) -> Departures {
        vec![(exit, packet.clone().ttl(packet.ttl - 1).bytes())]
    }

    /// Sends `packets` from the sender, and gives all that the router sent because of them.
    pub fn send(&self, packets: &[Ip]) -> Departures {
        // Once a packet that no rule matches has come through, what is missing was dropped.
        let marker = Ip::new(Family::V4, Ecn::NotEct).between("198.51.100.2", MARKER_ADDRESS);
        for packet in packets.iter().chain([&marker]) {
            self.taps[0].send(&self.towards_router.ip(packet));
        }
        let marker = &Self::routed(Exit::Detour, &marker)[0];
        let mut departures = Departures::new();
        wait_until("the marker packet", || {
            self.collect(&mut departures);
            departures.contains(marker)
        });
        self.collect(&mut departures);
        departures.retain(|departure| departure != marker);
        departures
    }

    fn collect(&self, departures: &mut Departures) {
        for ((exit, ..), tap) in LINKS.iter().zip(&self.taps) {
            let frames = std::iter::from_fn(|| tap.recv_within(Duration::ZERO));
            // The router's own multicast listener reports are of no interest.
            let unicast = frames.filter(|frame| frame[0] & 1 == 0);
            departures.extend(unicast.map(|frame| (*exit, frame[ETHERNET_BYTES..].to_vec())));
        }
    }

    /// Sends `packet` until the router answers it with `expected`.
    #[track_caller]
    pub fn wait_for_effect(&self, packet: &Ip, expected: &Departures) {
        wait_until(&format!("{packet:?} to leave as {expected:02x?}"), || {
            self.send(std::slice::from_ref(packet)) == *expected
        });
    }

    #[track_caller]
    pub fn wait_until_untouched(&self, packet: &Ip) {
        self.wait_for_effect(packet, &Self::routed(Exit::Receiver, packet));
    }

    #[track_caller]
    pub fn wait_until_marked(&self, packet: &Ip) {
        let marked = packet.clone().ecn(Ecn::Ce);
        self.wait_for_effect(packet, &Self::routed(Exit::Receiver, &marked));
    }

    #[track_caller]
    pub fn wait_until_dropped(&self, packet: &Ip) {
        self.wait_for_effect(packet, &Departures::new());
    }

    /// Keeps sending `packet` while `work` runs, and fails if it ever comes through.
    #[track_caller]
    pub fn while_dropping<T: Send>(&self, packet: &Ip, work: impl FnOnce() -> T + Send) -> T {
        thread::scope(|scope| {
            let work = scope.spawn(work);
            loop {
                let is_last = work.is_finished();
                assert_eq!(
                    self.send(std::slice::from_ref(packet)),
                    [],
                    "it came through"
                );
                if is_last {
                    return work
                        .join()
                        .unwrap_or_else(|cause| panic::resume_unwind(cause));
                }
                thread::sleep(patience(Duration::from_millis(2)));
            }
        })
    }
}

impl Node {
    /// Starts `ecnctl serve` with `config`, kept in `serve.toml`, and waits until it is ready.
    #[track_caller]
    pub fn serve(&self, config: &str) -> Process {
        let mut serve = self.spawn_ecnctl(["serve", "-f", &self.write("serve.toml", config)]);
        wait_until("serve to start", || {
            assert!(serve.is_running(), "serve ended");
            serve.stderr().contains("serving")
        });
        serve
    }

    /// Waits until `status` shows a BGP peer of which `holds` is true, and gives its entry.
    #[track_caller]
    pub fn wait_for_peer(&self, address: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(&format!("a change in peer {address}"), || {
            let status = self.ecnctl_json("status");
            let mut peers = status["serve"]["peers"].as_array()?.iter();
            peers
                .find(|peer| peer["address"] == address && holds(peer))
                .cloned()
        })
    }

    /// What `status` finds with this code, each as `INTERFACE: message`, with its fix.
    #[track_caller]
    pub fn findings(&self, code: &str) -> Vec<(String, String)> {
        let status = self.ecnctl_json("status");
        let interfaces = status["interfaces"].as_object().into_iter().flatten();
        let places = interfaces.map(|(name, it)| (format!("{name}: "), it));
        let mut found = Vec::new();
        for (prefix, place) in places.chain([(String::new(), &status)]) {
            let findings = place["findings"].as_array().into_iter().flatten();
            found.extend(findings.filter(|it| it["code"] == code).map(|it| {
                let text = |key: &str| it[key].as_str().unwrap_or_default().to_owned();
                (format!("{prefix}{}", text("message")), text("fix"))
            }));
        }
        found
    }

    /// The codes of what `status` finds about the node as a whole.
    #[track_caller]
    pub fn finding_codes(&self) -> Vec<String> {
        let status = self.ecnctl_json("status");
        let findings = status["findings"].as_array().into_iter().flatten();
        findings
            .filter_map(|finding| Some(finding["code"].as_str()?.to_owned()))
            .collect()
    }

    /// Waits until `rule list` shows `count` rules, and gives them.
    #[track_caller]
    pub fn wait_for_rules(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} rules"), || {
            let rules = self.ecnctl_json("rule list")["rules"].as_array()?.clone();
            (rules.len() == count).then_some(rules)
        })
    }
}

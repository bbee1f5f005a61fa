//! Switches under a real routing daemon, each set up as `docs/fabric.md` prints it.

mod outage;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::thread;

use crate::topology::{CORE_MTU, address_host};
use crate::{Node, Process, wait_until, wire};

pub use outage::{Gaps, flow_frame};

const GUIDE: &str = include_str!("../../../docs/fabric.md");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Daemon {
    Bird,
    Frr,
}

pub struct Switch {
    pub node: Node,
    /// Its nickname's hexadecimal digits: 101 stands for 0x0101.
    pub number: u16,
    /// The switches at the far ends of `swp1` and up, by position.
    pub neighbours: Vec<usize>,
}

impl Switch {
    /// The trunk that leads to the switch at this position.
    pub fn port_to(&self, other: usize) -> String {
        let index = self.neighbours.iter().position(|&it| it == other);
        format!("swp{}", index.expect("a neighbour") + 1)
    }

    /// The guide's `nth` block in this language, with this switch's number and ports.
    fn block(&self, language: &str, nth: usize) -> String {
        let fenced = GUIDE.split("```").skip(1).step_by(2);
        let mut bodies = fenced.filter_map(|it| it.strip_prefix(language)?.strip_prefix('\n'));
        let ports: Vec<String> = self.neighbours.iter().map(|&it| self.port_to(it)).collect();
        (bodies.nth(nth).expect("a block in the guide"))
            .replace("101", &self.number.to_string())
            .replace("swp1 swp2", &ports.join(" "))
    }

    /// The guide's file, with more lines for the trunks' table.
    pub fn configure(&self, trunks: &str) {
        let role = "trill = \"trunk\"\n";
        let file = self.block("toml", 0);
        self.node
            .apply(&file.replace(role, &format!("{role}{trunks}\n")));
    }
}

/// In the order of dropping: the daemons end before their namespaces.
pub struct Fabric {
    _daemons: Vec<Process>,
    pub switches: Vec<Switch>,
    /// One on `tap0` of each of the first switches, as hosts 1 and up of `Family::host`.
    pub hosts: Vec<Node>,
    /// Each joins two switches, by position.
    pub cables: Vec<[usize; 2]>,
    /// Every cable is a bridge here, so that it can fall silent and keep its carrier.
    panel: Node,
}

impl Fabric {
    /// Positions in [`Fabric::leaf_spine`].
    pub const LEAVES: Range<usize> = 0..3;
    pub const SPINES: Range<usize> = 3..5;

    pub fn leaf_spine(daemon: Daemon) -> Self {
        let cables = Self::LEAVES.flat_map(|leaf| Self::SPINES.map(move |spine| [leaf, spine]));
        Self::new(&[101, 102, 103, 201, 202], 3, cables.collect(), daemon)
    }

    /// Returns once the routes have settled.
    pub fn new(numbers: &[u16], hosts: u8, cables: Vec<[usize; 2]>, daemon: Daemon) -> Self {
        let switch = |&number| Switch {
            node: Node::new(&format!("switch{number}")),
            number,
            neighbours: Vec::new(),
        };
        let mut switches: Vec<Switch> = numbers.iter().map(switch).collect();
        let panel = Node::new("panel");
        for (index, &[a, b]) in cables.iter().enumerate() {
            panel.run(format!(
                "ip link add cable{index} up type bridge mcast_snooping 0"
            ));
            for (near, far) in [(a, b), (b, a)] {
                switches[near].neighbours.push(far);
                let (node, port) = (&switches[near].node, switches[near].port_to(far));
                let end = format!("c{index}s{near}");
                wire(node, &port, &panel, &end);
                panel.run(format!(
                    "ip link set {end} mtu {CORE_MTU} master cable{index}"
                ));
                node.sysctl(&format!("net/ipv6/conf/{port}/disable_ipv6"), 0);
            }
        }
        let host = |(number, switch): (u8, &Switch)| {
            let host = Node::new(&format!("host{number}"));
            wire(&host, "eth0", &switch.node, "tap0");
            address_host(&host, number);
            host
        };
        let hosts = (1..=hosts).zip(&switches).map(host).collect();
        let daemons = thread::scope(|scope| {
            let start = |switch| scope.spawn(move || start(switch, numbers, daemon));
            let starting: Vec<_> = switches.iter().map(start).collect();
            let started = starting.into_iter().map(|thread| thread.join());
            started
                .flat_map(|it| it.expect("a switch starts"))
                .collect()
        });
        let fabric = Self {
            _daemons: daemons,
            switches,
            hosts,
            cables,
            panel,
        };
        fabric.settle(&BTreeSet::new());
        fabric
    }

    /// Takes the carrier from both ends of a cable, or gives it back.
    pub fn pull(&self, cable: usize, is_pulled: bool) {
        let state = if is_pulled { "down" } else { "up" };
        let ends = self.cables[cable].map(|end| format!("link set c{cable}s{end} {state}\n"));
        self.panel.ip_batch(&ends.concat());
    }

    /// Has cables carry nothing while they keep their carrier, or ends that.
    pub fn silence(&self, cables: &BTreeSet<usize>, is_silent: bool) {
        let state = if is_silent { "down" } else { "up" };
        let lines = cables
            .iter()
            .map(|it| format!("link set cable{it} {state}\n"));
        self.panel.ip_batch(&lines.collect::<String>());
    }

    pub fn cables_of(&self, switch: usize) -> BTreeSet<usize> {
        let cables = 0..self.cables.len();
        cables
            .filter(|&it| self.cables[it].contains(&switch))
            .collect()
    }

    fn neighbours_without(&self, broken: &BTreeSet<usize>, switch: usize) -> Vec<usize> {
        let whole = &self.cables_of(switch) - broken;
        let ends = whole.into_iter().flat_map(|cable| self.cables[cable]);
        ends.filter(|&end| end != switch).collect()
    }

    /// How many hops each switch that can be reached lies from this one.
    pub fn distances(&self, broken: &BTreeSet<usize>, from: usize) -> BTreeMap<usize, usize> {
        let (mut distances, mut reached) = (BTreeMap::from([(from, 0)]), vec![from]);
        for hops in 1..self.switches.len() {
            let next = reached
                .iter()
                .flat_map(|&it| self.neighbours_without(broken, it));
            reached = next.filter(|it| !distances.contains_key(it)).collect();
            distances.extend(reached.iter().map(|&it| (it, hops)));
        }
        distances
    }

    /// A BFD session comes up a moment after its BGP session, and watches nothing until then.
    fn wait_for_bfd(&self, broken: &BTreeSet<usize>) {
        /// Over IPv6, in RFC 5880's layout: the state Up with no flags, and an interval of 50 ms.
        fn is_watching(frame: &[u8]) -> bool {
            frame.len() == 86
                && frame[56..58] == 3784_u16.to_be_bytes()
                && frame[63] == 0xc0
                && frame[74..78] == 50_000_u32.to_be_bytes()
        }
        let whole = (0..self.cables.len()).filter(|cable| !broken.contains(cable));
        let ends = whole.flat_map(|cable| self.cables[cable].map(|end| format!("c{cable}s{end}")));
        let taps: Vec<_> = ends.map(|end| self.panel.tap(&end)).collect();
        for tap in &taps {
            wait_until("BFD", || tap.pending().iter().any(|it| is_watching(it)));
        }
        // Closing a packet socket waits for the kernel's readers, so all wait together.
        thread::scope(|scope| {
            taps.into_iter()
                .for_each(|tap| _ = scope.spawn(|| drop(tap)))
        });
    }

    /// Waits until every kernel has all the shortest paths that are left, and no others, and BFD
    /// watches each.
    #[track_caller]
    pub fn settle(&self, broken: &BTreeSet<usize>) {
        let all = 0..self.switches.len();
        let distances: Vec<_> = all.map(|from| self.distances(broken, from)).collect();
        let shortest = |(from, switch): (usize, &Switch)| -> BTreeSet<(String, String)> {
            let mut ways = BTreeSet::new();
            for next in self.neighbours_without(broken, from) {
                for (to, hops) in &distances[next] {
                    if hops + 1 == distances[from][to] {
                        let locator = format!("fd00:7::{}", self.switches[*to].number);
                        ways.insert((locator, switch.port_to(next)));
                    }
                }
            }
            ways
        };
        let expected: Vec<_> = self.switches.iter().enumerate().map(shortest).collect();
        wait_until("the routes to settle", || {
            let mut switches = self.switches.iter().zip(&expected);
            switches.all(|(switch, expected)| ways_of(&switch.node) == *expected)
        });
        self.wait_for_bfd(broken);
    }
}

/// Each locator with each trunk that leads to it.
fn ways_of(node: &Node) -> BTreeSet<(String, String)> {
    let routes = node.try_run("ip -j -6 route show root fd00:7::/112").json();
    let mut ways = BTreeSet::new();
    for route in routes.as_array().expect("a list") {
        let hops = route["nexthops"].as_array().into_iter().flatten();
        let devs = hops.chain([route]).filter_map(|hop| hop["dev"].as_str());
        let to = route["dst"].as_str().expect("a destination");
        ways.extend(
            devs.filter(|&dev| dev != "lo")
                .map(|dev| (to.to_owned(), dev.to_owned())),
        );
    }
    ways
}

fn start(switch: &Switch, numbers: &[u16], daemon: Daemon) -> Vec<Process> {
    let node = &switch.node;
    let shell = |nth| node.run(["sh", "-ec", &switch.block("sh", nth)]);
    // The guide has a line for each of two neighbours, and the first is the model for all.
    let with_neighbours = |config: String| -> String {
        let for_each = |line: &str| -> String {
            let lines = switch.neighbours.iter().map(|&far| {
                let line = line.replace("swp1", &switch.port_to(far));
                line.replace("201", &numbers[far].to_string())
            });
            lines.collect()
        };
        let lines = config
            .split_inclusive('\n')
            .filter(|line| !line.contains("swp2"));
        lines
            .map(|line| {
                if line.contains("swp1") {
                    for_each(line)
                } else {
                    line.to_owned()
                }
            })
            .collect()
    };
    shell(0);
    switch.configure("");
    match daemon {
        Daemon::Bird => {
            shell(1);
            let file = node.write("bird.conf", with_neighbours(switch.block("bird", 0)));
            let socket = node.path("bird.ctl");
            node.run(format!("bird -p -c {file}"));
            vec![node.spawn(format!("bird -f -c {file} -s {socket}"))]
        }
        Daemon::Frr => {
            // As vtysh would hand each daemon its part.
            let config = with_neighbours(switch.block("frr", 0));
            let (bfd, bgp) = config.split_at(config.find("router bgp").expect("BGP's part"));
            let parts = [("zebra", ""), ("bfdd", bfd), ("bgpd", bgp)];
            let daemons = parts.map(|(name, part)| node.start_frr(name, part));
            daemons.into_iter().rev().collect()
        }
    }
}

//! Ready-made networks. In each, `eth0` faces the sender and `eth1` the receiver; hosts have only `eth0`.

use std::net::IpAddr;
use std::thread;

use crate::frame::Family;
use crate::{Node, wire};

/// An MTU with room for any encapsulation of a 1500-byte packet.
pub const CORE_MTU: u32 = 1600;

/// A line of nodes between two hosts, without addresses. Links between the nodes have [`CORE_MTU`].
pub struct Line<const N: usize> {
    pub sender: Node,
    pub nodes: [Node; N],
    pub receiver: Node,
}

impl<const N: usize> Line<N> {
    pub fn new(roles: [&str; N]) -> Self {
        let line = Self {
            sender: Node::new("sender"),
            nodes: roles.map(Node::new),
            receiver: Node::new("receiver"),
        };
        wire(&line.sender, "eth0", &line.nodes[0], "eth0");
        for pair in line.nodes.windows(2) {
            wire(&pair[0], "eth1", &pair[1], "eth0");
            pair[0].set_mtu("eth1", CORE_MTU);
            pair[1].set_mtu("eth0", CORE_MTU);
        }
        wire(&line.nodes[N - 1], "eth1", &line.receiver, "eth0");
        line
    }

    /// Puts the hosts on one subnet of each family, as hosts 1 and 2 of [`Family::host`].
    pub fn on_one_subnet(self) -> Self {
        address_host(&self.sender, 1);
        address_host(&self.receiver, 2);
        self
    }
}

/// Has one CPU take all that arrives on each node's `eth0`. Otherwise a veth hands a packet to the
/// backlog of whichever CPU sent it, and now and then reorders a flow, also without ecnctl.
pub fn keep_in_order<'a>(nodes: impl IntoIterator<Item = &'a Node>) {
    for node in nodes {
        node.run([
            "sh",
            "-c",
            "echo 1 >/sys/class/net/eth0/queues/rx-0/rps_cpus",
        ]);
    }
}

/// Makes `eth0` host `number` of [`Family::host`], in both families.
pub fn address_host(host: &Node, number: u8) {
    host.add_address("eth0", &format!("{}/24", Family::V4.host(number)));
    host.add_address("eth0", &format!("{}/64", Family::V6.host(number)));
}

/// The receiver's address in [`Line::on_one_subnet`], [`bridged`] and [`Campus`].
pub fn receiver_address(family: Family) -> IpAddr {
    family.host(2)
}

/// Two hosts on one subnet, with a Linux bridge between them.
pub fn bridged() -> Line<1> {
    let line = Line::new(["bridge"]).on_one_subnet();
    line.nodes[0].bridge(&["eth0", "eth1"]);
    line
}

/// Lines of TOML to add to a campus's configuration.
#[derive(Clone, Copy, Default)]
pub struct CampusSettings<'a> {
    /// For the transit's `[interfaces.eth1]`, the port towards the egress.
    pub bottleneck: &'a str,
    /// For the end of each node's file, which is inside its `[trill]` table.
    pub ingress: &'a str,
    pub transit: &'a str,
    pub egress: &'a str,
}

/// sender, ingress, transit, egress and receiver, with the hosts on one subnet.
pub struct Campus {
    pub sender: Node,
    pub ingress: Node,
    pub transit: Node,
    pub egress: Node,
    pub receiver: Node,
}

impl Campus {
    pub const INGRESS: u16 = 0x0a01;
    pub const TRANSIT: u16 = 0x0a02;
    pub const EGRESS: u16 = 0x0a03;

    pub fn new(settings: CampusSettings) -> Self {
        let campus = Self::unconfigured();
        campus.configure(settings);
        campus
    }

    /// Wired and addressed, with ecnctl nowhere.
    pub fn unconfigured() -> Self {
        let Line {
            sender,
            nodes: [ingress, transit, egress],
            receiver,
        } = Line::new(["ingress", "transit", "egress"]).on_one_subnet();
        Self {
            sender,
            ingress,
            transit,
            egress,
            receiver,
        }
    }

    /// Moves the sender's end of its link into the ingress, as `host0`, so that the ingress's own
    /// packets enter the campus.
    pub fn host_on_ingress(&self) {
        let ingress = self.ingress.name();
        (self.sender).run(format!("ip link set eth0 netns {ingress} name host0 up"));
        for (family, length) in [(Family::V4, 24), (Family::V6, 64)] {
            (self.ingress).add_address("host0", &format!("{}/{length}", family.host(1)));
        }
        self.ingress.wait_running("eth0");
    }

    pub fn configure(&self, settings: CampusSettings) {
        thread::scope(|scope| {
            for (node, config) in [&self.ingress, &self.transit, &self.egress]
                .into_iter()
                .zip(self.configs(settings))
            {
                scope.spawn(move || node.apply(&config));
            }
        });
    }

    /// The files of the ingress, the transit and the egress. No port but the bottleneck has a queue.
    pub fn configs(&self, settings: CampusSettings) -> [String; 3] {
        let route = |nickname: u16, dev: &str, next: &Node| {
            let via = next.mac(if dev == "eth1" { "eth0" } else { "eth1" });
            format!(r#"{{ nickname = {nickname:#06x}, dev = "{dev}", via = "{via}" }}"#)
        };
        let config = |roles: [&str; 2],
                      eth1: &str,
                      nickname: u16,
                      routes: [String; 2],
                      more: &str| {
            let trunks = ["eth0", "eth1"]
                .into_iter()
                .zip(roles)
                .filter(|(_, role)| *role == "trunk");
            let trunks: Vec<&str> = trunks.map(|(dev, _)| dev).collect();
            format!(
                "[interfaces.eth0]\ntrill = {:?}\n{NO_QUEUE}\n\n[interfaces.eth1]\ntrill = {:?}\n{eth1}\n\n\
                 [trill]\nnickname = {nickname:#06x}\nroutes = [{}]\ntree = {{ root = {:#06x}, devs = {trunks:?} }}\n{more}\n",
                roles[0],
                roles[1],
                routes.join(", "),
                Self::TRANSIT,
            )
        };
        const NO_QUEUE: &str = r#"queue = "off""#;
        let bottleneck = if settings.bottleneck.is_empty() {
            NO_QUEUE
        } else {
            settings.bottleneck
        };
        let onward =
            [Self::TRANSIT, Self::EGRESS].map(|nickname| route(nickname, "eth1", &self.transit));
        let both = [
            route(Self::INGRESS, "eth0", &self.ingress),
            route(Self::EGRESS, "eth1", &self.egress),
        ];
        let back =
            [Self::INGRESS, Self::TRANSIT].map(|nickname| route(nickname, "eth0", &self.transit));
        [
            config(
                ["access", "trunk"],
                NO_QUEUE,
                Self::INGRESS,
                onward,
                settings.ingress,
            ),
            config(
                ["trunk", "trunk"],
                bottleneck,
                Self::TRANSIT,
                both,
                settings.transit,
            ),
            config(
                ["trunk", "access"],
                NO_QUEUE,
                Self::EGRESS,
                back,
                settings.egress,
            ),
        ]
    }
}

/// A node under test whose every port, `eth0` and up, leads to a silent peer.
pub struct Bench {
    pub node: Node,
    /// Holds the far ends, under the same names.
    pub peer: Node,
}

impl Bench {
    pub fn new(ports: usize) -> Self {
        let bench = Self {
            node: Node::new("node"),
            peer: Node::new("peer"),
        };
        for port in 0..ports {
            let dev = format!("eth{port}");
            wire(&bench.node, &dev, &bench.peer, &dev);
        }
        bench
    }

    /// Sets the MTU at both ends of a link.
    pub fn set_mtu(&self, dev: &str, mtu: u32) {
        self.node.set_mtu(dev, mtu);
        self.peer.set_mtu(dev, mtu);
    }
}

//! A label-switched path of three nodes, switched by ecnctl or by the kernel.

use std::thread;

use crate::Node;
use crate::frame::{Family, Mac};
use crate::topology::{Line, address_host, receiver_address};

/// Next hops exist only as permanent neighbour entries, so every node can use the same ones.
pub const WEST_HOP: [&str; 2] = ["203.0.113.1", "fe80::1"];
pub const EAST_HOP: [&str; 2] = ["203.0.113.2", "fe80::2"];

const SENDER: [&str; 2] = ["198.51.100.1", "2001:db8:1::1"];
const SENDER_NETS: [&str; 2] = ["198.51.100.0/24", "2001:db8:1::/64"];
const RECEIVER_NETS: [&str; 2] = ["192.0.2.0/24", "2001:db8::/64"];
const NO_QUEUE: &str = r#"queue = "off""#;

impl Node {
    /// Runs lines of `ip` in one process.
    #[track_caller]
    pub fn ip_batch(&self, lines: &str) {
        self.run(["ip", "-batch", &self.write("batch", lines)]);
    }

    /// Routes an IPv4 and an IPv6 prefix to the neighbour `mac`, under the names in `hops`.
    #[track_caller]
    pub fn route_via(&self, prefixes: [&str; 2], dev: &str, hops: [&str; 2], mac: Mac) {
        self.sysctl(&format!("net/ipv6/conf/{dev}/disable_ipv6"), 0);
        let ([v4, v6], [hop4, hop6]) = (prefixes, hops);
        self.ip_batch(&format!(
            "neigh replace {hop4} lladdr {mac} dev {dev} nud permanent
             neigh replace {hop6} lladdr {mac} dev {dev} nud permanent
             route add {v4} via {hop4} dev {dev} onlink
             route add {v6} via {hop6} dev {dev}\n"
        ));
    }

    /// Has the kernel push `labels`, such as `100/200`, on what it routes east.
    #[track_caller]
    pub fn push_in_kernel(&self, prefixes: [&str; 2], labels: &str) {
        let ([v4, v6], [hop4, hop6]) = (prefixes, EAST_HOP);
        self.ip_batch(&format!(
            "route replace {v4} encap mpls {labels} via {hop4} dev eth1 onlink
             route replace {v6} encap mpls {labels} via {hop6} dev eth1\n"
        ));
    }

    /// Has the kernel switch what arrives on `eth0`. A route is as `ip -f mpls route` takes it,
    /// with `east` for the next hop on `eth1`.
    #[track_caller]
    pub fn switch_in_kernel(&self, routes: &[&str]) {
        self.sysctl("net.mpls.platform_labels", 1000);
        self.sysctl("net.mpls.conf.eth0.input", 1);
        self.sysctl("net.mpls.conf.lo.input", 1);
        let east = format!("via inet {} dev eth1", EAST_HOP[0]);
        let lines = routes
            .iter()
            .map(|route| format!("route replace {}\n", route.replace("east", &east)));
        let batch = self.write("batch", lines.collect::<String>());
        self.run(["ip", "-f", "mpls", "-batch", &batch]);
    }
}

/// Lines of TOML for a path's configuration.
#[derive(Clone, Copy, Default)]
pub struct LspSettings<'a> {
    /// For every node's `[mpls]`.
    pub mpls: &'a str,
    /// For `[interfaces.eth1]` of the ingress and of the transit. By default they have no queue.
    pub first_hop: &'a str,
    pub second_hop: &'a str,
}

/// sender, ingress, transit, egress and receiver. The path carries label 100 and then 200 towards
/// [`receiver_address`]; replies come back as plain IP.
pub struct Lsp {
    pub sender: Node,
    pub ingress: Node,
    pub transit: Node,
    pub egress: Node,
    pub receiver: Node,
}

impl Lsp {
    /// On ecnctl's data plane.
    pub fn new(settings: LspSettings) -> Self {
        let lsp = Self::routed();
        let push = RECEIVER_NETS
            .map(|prefix| format!(r#"{{ prefix = "{prefix}", dev = "eth1", labels = [100] }}"#));
        let via = lsp.egress.mac("eth0");
        lsp.apply(
            settings,
            [
                &format!("push = [{}]", push.join(", ")),
                &format!(
                    r#"labels = [{{ label = 100, swap = 200, dev = "eth1", via = "{via}" }}]"#
                ),
                r#"labels = [{ label = 200, pop = "ip" }]"#,
            ],
        );
        lsp
    }

    /// On the kernel's data plane, with ecnctl as its companion.
    pub fn in_kernel(settings: LspSettings) -> Self {
        let lsp = Self::routed();
        lsp.ingress.push_in_kernel(RECEIVER_NETS, "100");
        lsp.transit.switch_in_kernel(&["100 as 200 east"]);
        lsp.egress.switch_in_kernel(&["200 dev lo"]);
        lsp.apply(settings, [""; 3]);
        lsp
    }

    /// The sender's address.
    pub fn source(family: Family) -> &'static str {
        SENDER[usize::from(family == Family::V6)]
    }

    /// The transit has no IP route to the receiver, so only labelled packets get there.
    fn routed() -> Self {
        let Line {
            sender,
            nodes: [ingress, transit, egress],
            receiver,
        } = Line::new(["ingress", "transit", "egress"]);
        sender.add_address("eth0", &format!("{}/24", SENDER[0]));
        sender.add_address("eth0", &format!("{}/64", SENDER[1]));
        address_host(&receiver, 2);
        sender.route_via(RECEIVER_NETS, "eth0", EAST_HOP, ingress.mac("eth0"));
        ingress.route_via(RECEIVER_NETS, "eth1", EAST_HOP, transit.mac("eth0"));
        // These prefixes lead nowhere; the transit needs only the next hop.
        let unused = ["203.0.113.128/25", "2001:db8:ffff::/64"];
        transit.route_via(unused, "eth1", EAST_HOP, egress.mac("eth0"));
        let receivers = Family::ALL.map(|family| receiver_address(family).to_string());
        let receivers = receivers.each_ref().map(String::as_str);
        egress.route_via(receivers, "eth1", EAST_HOP, receiver.mac("eth0"));

        ingress.route_via(SENDER_NETS, "eth0", WEST_HOP, sender.mac("eth0"));
        for (node, west) in [
            (&transit, &ingress),
            (&egress, &transit),
            (&receiver, &egress),
        ] {
            node.route_via(SENDER_NETS, "eth0", WEST_HOP, west.mac("eth1"));
        }
        for node in [&ingress, &transit, &egress] {
            node.forward();
        }
        Self {
            sender,
            ingress,
            transit,
            egress,
            receiver,
        }
    }

    fn apply(&self, settings: LspSettings, switching: [&str; 3]) {
        let nodes = [
            (&self.ingress, settings.first_hop),
            (&self.transit, settings.second_hop),
            (&self.egress, ""),
        ];
        thread::scope(|scope| {
            for ((node, queue), switching) in nodes.into_iter().zip(switching) {
                let queue = if queue.is_empty() { NO_QUEUE } else { queue };
                let config = format!(
                    "[interfaces.eth0]\n{NO_QUEUE}\n[interfaces.eth1]\n{queue}\n[mpls]\n{}\n{switching}\n",
                    settings.mpls
                );
                scope.spawn(move || node.apply(&config));
            }
        });
    }
}

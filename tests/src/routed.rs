//! Two hosts with Linux routers between them, whose nftables can break ECN.
//!
//! Link `n` is `198.18.n.0/24` and `2001:db8:n::/64`, from 0 at the sender. Its end towards the
//! sender is host 1, and the other is host 2. So hop `n` answers from host 2 of link `n - 1`.

use std::net::IpAddr;

use crate::frame::Family;
use crate::topology::Line;
use crate::{Args, Node, Process, wait_until};

/// A direction through a router.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// Towards the receiver.
    Forward,
    /// Towards the sender.
    Reverse,
}

/// The address of `host`, which is 1 or 2, on `link`.
pub fn address(family: Family, link: usize, host: u8) -> IpAddr {
    let text = match family {
        Family::V4 => format!("198.18.{link}.{host}"),
        Family::V6 => format!("2001:db8:{link}::{host}"),
    };
    text.parse().expect("an address")
}

/// The address from which hop `number` answers the sender.
pub fn hop(family: Family, number: usize) -> IpAddr {
    address(family, number - 1, 2)
}

/// A line of `N` routers. The receiver is hop `N + 1`.
pub fn routed<const N: usize>() -> Line<N> {
    let line = Line::new(["router"; N]);
    let nodes = [&line.sender]
        .into_iter()
        .chain(&line.nodes)
        .chain([&line.receiver]);
    let nodes: Vec<&Node> = nodes.collect();
    let east_dev = |place| if place == 0 { "eth0" } else { "eth1" };
    for (place, node) in nodes.iter().enumerate() {
        let mut batch = String::new();
        // Neighbours are permanent, so that no first packet waits for one.
        let mut join = |dev: &str, link, own, mac, routes: &dyn Fn(Family, u8) -> Vec<String>| {
            node.sysctl(&format!("net/ipv6/conf/{dev}/disable_ipv6"), 0);
            for (family, length) in [(Family::V4, 24), (Family::V6, 64)] {
                let [own, other] = [own, 3 - own].map(|host| address(family, link, host));
                batch += &format!("address add {own}/{length} dev {dev}\n");
                batch += &format!("neigh replace {other} lladdr {mac} dev {dev} nud permanent\n");
                for prefix in routes(family, length) {
                    batch += &format!("route add {prefix} via {other}\n");
                }
            }
        };
        let networks = |links: std::ops::Range<usize>| {
            move |family, length| {
                let network = |link| format!("{}/{length}", address(family, link, 0));
                links.clone().map(network).collect()
            }
        };
        if let Some(west) = place.checked_sub(1) {
            join(
                "eth0",
                west,
                2,
                nodes[west].mac(east_dev(west)),
                &networks(0..west),
            );
        }
        if let Some(east) = nodes.get(place + 1) {
            join(
                east_dev(place),
                place,
                1,
                east.mac("eth0"),
                &networks(place + 1..N + 1),
            );
        }
        node.ip_batch(&batch);
        // The limit on ICMP errors would couple one trace to the one before.
        node.sysctl("net.ipv4.icmp_ratemask", 0);
        node.sysctl("net.ipv6.icmp.ratelimit", 0);
    }
    line.nodes.iter().for_each(Node::forward);
    line
}

/// An nftables rule for IPv4 and one for IPv6, from one in which `IP` stands for `ip` and `ip6`.
pub fn both_families(rule: &str) -> String {
    // Linux 7.3 skips the one-byte store that `ip6 ecn set` compiles to, so this one has two.
    let mut ipv6 = rule.to_owned();
    for (bits, name) in ["not-ect", "ect1", "ect0", "ce"].into_iter().enumerate() {
        let store = format!("@nh,0,16 set @nh,0,16 & 0xffcf | {:#x}", bits << 4);
        ipv6 = ipv6.replace(&format!("IP ecn set {name}"), &store);
    }
    format!(
        "meta nfproto ipv4 {}\nmeta nfproto ipv6 {}\n",
        rule.replace("IP", "ip"),
        ipv6.replace("IP", "ip6")
    )
}

impl Node {
    /// Makes `rules` the only nftables rules of this node, at `hook`.
    #[track_caller]
    pub fn nftables(&self, hook: &str, rules: &str) {
        let ruleset = format!(
            "flush ruleset\ntable inet lab {{\nchain lab {{\ntype filter hook {hook} priority 0\n{rules}\n}}\n}}\n"
        );
        self.run(["nft", "-f", &self.write("rules.nft", ruleset)]);
    }

    /// Applies `rules` to the UDP that this router forwards one way, in [`both_families`].
    #[track_caller]
    pub fn tamper(&self, way: Way, rules: &[&str]) {
        let dev = if way == Way::Forward { "eth0" } else { "eth1" };
        let lines = rules
            .iter()
            .map(|rule| both_families(&format!("iifname {dev} meta l4proto udp {rule}")));
        self.nftables("forward", &lines.collect::<String>());
    }

    /// Starts `ecnctl reflect --json` with `args`, and waits until it listens.
    #[track_caller]
    pub fn reflect(&self, args: impl Args) -> Process {
        let reflector = self.spawn_ecnctl(["reflect --json".words(), args.words()].concat());
        wait_until("the reflector", || reflector.stderr().contains("listening"));
        reflector
    }

    /// Starts a reflector that answers everyone, as fast as tests ask.
    #[track_caller]
    pub fn reflect_all(&self) -> Process {
        self.reflect("--allow 0.0.0.0/0,::/0 --rate 10000")
    }
}

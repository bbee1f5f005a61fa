//! FlowSpec rules in the kernel.

mod actions;
mod analysis;
mod arrival;
mod captures;
mod cnp;
mod commands;
mod encapsulated;
mod exabgp_vectors;
mod limits;
mod matching;
mod next_hops;
mod property;
mod reference;
mod replacement;
mod soft_roce;
mod thresholds;

use ecnctl_tests::frame::{Ethernet, Family, Ip, Mac};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node, Verdict};
use serde_json::Value;

const PLAIN_PORT: &str = "[interfaces.eth0]\nqueue = \"off\"\n";

/// A node with ecnctl on `eth0`, and rules named `r0` and up. `settings` go into `[flowspec]`.
fn bench_with(settings: &str, rules: &[&str]) -> Bench {
    let bench = Bench::new(1);
    bench
        .node
        .apply(&format!("{PLAIN_PORT}[flowspec]\n{settings}"));
    add_rules(&bench.node, rules);
    bench
}

fn add_rules(node: &Node, rules: &[&str]) {
    for (number, rule) in rules.iter().enumerate() {
        node.ecnctl(format!("rule add r{number} {rule}"));
    }
}

fn ethernet() -> Ethernet {
    Ethernet::new(Mac::local(2), Mac::local(1))
}

/// What the program at a hook of `eth0` makes of each frame: `None` is a drop.
fn outcomes(node: &Node, hook: Hook, frames: &[Vec<u8>]) -> Vec<Option<Vec<u8>>> {
    let runs = node.program("eth0", hook).run_all(frames);
    runs.into_iter()
        .map(|run| match run.verdict {
            Verdict::Pass => Some(run.frame),
            Verdict::Drop => None,
            other => panic!("unexpected verdict {other:?}"),
        })
        .collect()
}

/// Checks whole packets at both hooks.
#[track_caller]
fn assert_outcomes(node: &Node, cases: &[(Ip, Option<Ip>)]) {
    let frames: Vec<Vec<u8>> = cases
        .iter()
        .map(|(packet, _)| ethernet().ip(packet))
        .collect();
    for hook in [Hook::Ingress, Hook::Egress] {
        for ((packet, expected), actual) in cases.iter().zip(outcomes(node, hook, &frames)) {
            let expected = expected
                .as_ref()
                .map(|packet| hex::encode(ethernet().ip(packet)));
            assert_eq!(actual.map(hex::encode), expected, "{hook:?} {packet:?}");
        }
    }
}

fn listed(node: &Node) -> Vec<Value> {
    node.ecnctl_json("rule list")["rules"]
        .as_array()
        .expect("a list of rules")
        .clone()
}

fn counter(node: &Node, rule: &str, name: &str) -> u64 {
    let rules = listed(node);
    let row = rules
        .iter()
        .find(|row| row["name"] == rule)
        .expect("the rule is listed");
    row[name].as_u64().expect("a counter")
}

fn effect(node: &Node, name: &str) -> u64 {
    node.ecnctl_json("rule list")["effects"][name]
        .as_u64()
        .expect("a counter")
}

/// A router between 192.0.2.0/24 and 2001:db8::/64 on `eth0`, and [`far_host`]s on the other ports.
/// The neighbour on port N has the address `Mac::local(N + 1)`.
fn router(ports: u8) -> Bench {
    let bench = Bench::new(ports.into());
    bench.node.forward();
    bench.node.add_address("eth0", "192.0.2.254/24");
    bench.node.add_address("eth0", "2001:db8::fe/64");
    for port in 0..ports {
        let dev = format!("eth{port}");
        if port > 0 {
            bench.node.add_address(&dev, &format!("10.0.{port}.254/24"));
            bench
                .node
                .add_address(&dev, &format!("2001:db8:{port}::fe/64"));
        }
        for family in Family::ALL {
            let host = if port == 0 {
                family.host(1)
            } else {
                far_host(family, port)
            };
            bench
                .node
                .add_neighbor(&dev, host, Mac::local(u32::from(port) + 1));
        }
    }
    bench
}

fn far_host(family: Family, port: u8) -> std::net::IpAddr {
    match family {
        Family::V4 => [10, 0, port, 2].into(),
        Family::V6 => [0x2001, 0xdb8, port.into(), 0, 0, 0, 0, 2].into(),
    }
}

/// What arrived, without the multicast that IPv6 sends by itself.
fn unicast(tap: &ecnctl_tests::Tap) -> Vec<Vec<u8>> {
    tap.drain()
        .into_iter()
        .filter(|frame| frame[0] & 1 == 0)
        .collect()
}

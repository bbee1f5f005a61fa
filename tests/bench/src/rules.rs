//! FlowSpec rules against the same rules in nftables, as a chain and as a set.

use std::collections::BTreeMap;
use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::{AsFd, AsRawFd};

use ecnctl_tests::Node;
use ecnctl_tests::frame::Ip;
use ecnctl_tests::topology::Bench;

use crate::commands::wall_time;
use crate::load::{Path, host_pair, small_packet};
use crate::plot::{Axis, Plot};
use crate::report::{Report, Target};
use crate::series::{Series, alternate};

const COUNTS: [usize; 3] = [10, 1000, 10_000];
const MOST: usize = COUNTS[2];
/// How many different packets are sent.
const FLOWS: usize = 1024;

/// Each rule marks UDP from one port to one address of RFC 2544's range.
fn rule(number: usize) -> (IpAddr, u16) {
    let address = Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 1).to_bits() + 3 * number as u32);
    (address.into(), 1024 + 3 * number as u16)
}

#[derive(Clone, Copy)]
enum Filter {
    Ecnctl,
    Chain,
    Set,
}

impl Filter {
    /// Writes a file with `count` rules, and gives the command that makes them the only ones.
    fn command(self, node: &Node, count: usize) -> String {
        let each =
            |line: fn((IpAddr, u16)) -> String| (0..count).map(rule).map(line).collect::<String>();
        let nft = |set: &str, rules: &str| {
            let chain = format!(
                "chain marks {{\ntype filter hook ingress device eth0 priority 0\n{rules}}}"
            );
            let script = format!("flush ruleset\ntable netdev bench {{\n{set}\n{chain}\n}}\n");
            format!("nft -f {}", node.write(&format!("{count}.nft"), script))
        };
        match self {
            Self::Ecnctl => {
                let rules = each(|(dst, port)| {
                    format!(
                        "[[rules]]\nname = \"r{port}\"\nmatch = {{ dst = \"{dst}/32\", proto = \"udp\", sport = \"{port}\" }}\n\
                     then = {{ mark-ecn = \"ce\" }}\n"
                    )
                });
                format!(
                    "ecnctl apply -f {}",
                    node.write(
                        &format!("{count}.toml"),
                        format!("[interfaces.eth0]\n{rules}")
                    )
                )
            }
            Self::Chain => nft(
                "",
                &each(|(dst, port)| {
                    format!("ip daddr {dst} udp sport {port} counter ip ecn set ce accept\n")
                }),
            ),
            Self::Set => {
                let elements = each(|(dst, port)| format!("{dst} . {port},\n"));
                let set = format!(
                    "set flows {{\ntype ipv4_addr . inet_service\ncounter\nelements = {{\n{elements}}}\n}}"
                );
                nft(&set, "ip daddr . udp sport @flows ip ecn set ce accept\n")
            }
        }
    }

    /// Gives the milliseconds that it took.
    fn install(self, node: &Node, count: usize) -> f64 {
        wall_time(node, &self.command(node, count))
    }
}

/// Spread evenly over the rules. One that matches none has one rule's address and another's port.
fn packets(count: usize, matching: bool) -> Vec<Ip> {
    let packet = |flow: usize| {
        let number = flow * 7919 % count;
        let other = if matching {
            number
        } else {
            (number + 1) % count
        };
        small_packet(rule(number).0, rule(other).1)
    };
    (0..FLOWS).map(packet).collect()
}

/// The nanoseconds that ecnctl, a chain and a set each add to a packet.
fn added_costs(pairs: &[Bench; 4], count: usize, matching: bool) -> [Series; 3] {
    let packets = packets(count, matching);
    let marked = || pairs.each_ref().map(|pair| pair.peer.snmp("IpExtInCEPkts"));
    let before = marked();
    let [bare, filtered @ ..] = alternate(101, pairs.each_ref().map(Path::of), |path| {
        1e6 / path.generated(&packets)
    });
    for (before, after) in before.iter().zip(marked()).skip(1) {
        assert_eq!(
            after > *before,
            matching,
            "the rules mark what matches, and no more"
        );
    }
    filtered.map(|cost| cost.minus(&bare))
}

/// The bytes that the kernel charges for each BPF map on the machine, by id.
fn map_sizes() -> BTreeMap<u32, f64> {
    let size = |map: aya::maps::MapInfo| {
        let fd = map.fd().ok()?;
        let info =
            fs::read_to_string(format!("/proc/self/fdinfo/{}", fd.as_fd().as_raw_fd())).ok()?;
        let bytes = info
            .lines()
            .find_map(|line| line.strip_prefix("memlock:"))?;
        Some((map.id(), bytes.trim().parse().ok()?))
    };
    aya::maps::loaded_maps()
        .flatten()
        .filter_map(size)
        .collect()
}

fn installation(report: &mut Report) {
    let (before, ours, peer) = (map_sizes(), Bench::new(1), Bench::new(1));
    Filter::Ecnctl.install(&ours.node, MOST);
    let added = map_sizes()
        .into_iter()
        .filter(|(id, _)| !before.contains_key(id));
    let megabytes = Series::from_iter([added.map(|(_, bytes)| bytes).sum::<f64>() / 1e6]);
    report.figure(
        "All maps of a node with 10000 rules, MB",
        &megabytes,
        None,
        Target::AtMost(256.0),
    );

    for earlier in [10, 0] {
        let [ours, chain] = alternate(
            5,
            [(Filter::Ecnctl, &ours.node), (Filter::Chain, &peer.node)],
            |&(filter, node)| {
                filter.install(node, earlier);
                filter.install(node, MOST)
            },
        );
        let measure = format!("Installing 10000 rules in place of {earlier}, ms");
        report.ratio(
            &measure,
            &ours,
            ("`nft -f`, chain", &chain),
            Target::AtMost(2.0),
        );
    }

    // The node takes 10,000, so this replaces one.
    let add = |dscp| format!("ecnctl rule add r1024 dst 198.18.0.0/15 then mark-dscp {dscp}");
    let times = (1..=5).map(|dscp| wall_time(&ours.node, &add(dscp)));
    let measure = "`rule add` among 10000 rules, with its analysis, ms";
    report.figure(measure, &times.collect(), None, Target::AtMost(1000.0));
}

pub fn run() -> Report {
    let pairs = [(); 4].map(|()| host_pair());
    for pair in &pairs {
        pair.peer.run("ip route add local 198.18.0.0/15 dev lo");
    }
    let costs = COUNTS.map(|count| {
        for (filter, pair) in [Filter::Ecnctl, Filter::Chain, Filter::Set]
            .into_iter()
            .zip(&pairs[1..])
        {
            filter.install(&pair.peer, count);
        }
        [true, false].map(|matching| added_costs(&pairs, count, matching))
    });

    let mut report = Report::of_comparisons();
    for (kind, traffic) in ["matching one", "matching none"].into_iter().enumerate() {
        for (count, costs) in COUNTS.iter().zip(&costs) {
            let [ours, chain, set] = &costs[kind];
            let measure = format!("{count} rules, {traffic}: ns added");
            report.figure(
                &measure,
                ours,
                Some((&format!("set: {set}; chain"), chain)),
                Target::None,
            );
        }
        for (count, costs) in COUNTS.iter().zip(&costs).skip(1) {
            let [ours, _, set] = &costs[kind];
            let measure = format!("{count} rules over a set, {traffic}");
            report.figure(&measure, &ours.over(set), None, Target::AtMost(1.0));
        }
        let ([ten, ..], [thousand, chain, _]) = (&costs[0][kind], &costs[1][kind]);
        report.figure(
            &format!("1000 rules over 10, {traffic}"),
            &thousand.over(ten),
            None,
            Target::AtMost(2.0),
        );
        let measure = format!("Chain over ecnctl at 1000 rules, {traffic}");
        report.figure(&measure, &chain.over(thousand), None, Target::AtLeast(50.0));
    }
    installation(&mut report);

    let curve = |filter: Filter| {
        let points = COUNTS.iter().zip(&costs);
        points
            .map(|(&count, [matching, _])| (count as f64, matching[filter as usize].median() / 1e3))
            .collect()
    };
    report.plots.push(Plot {
        file: "performance-rules.svg",
        title: "Cost against rule count, for packets that match one rule",
        x: Axis {
            title: "rules",
            ticks: &[10.0, 100.0, 1000.0, 10_000.0],
            is_logarithmic: true,
        },
        y: Axis {
            title: "µs added to a packet",
            ticks: &[0.01, 0.1, 1.0, 10.0, 100.0, 1000.0],
            is_logarithmic: true,
        },
        lines: [
            ("nftables, chain", curve(Filter::Chain)),
            ("nftables, set", curve(Filter::Set)),
            ("ecnctl", curve(Filter::Ecnctl)),
        ],
    });
    report
}

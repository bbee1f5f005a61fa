//! The wall time of commands, and how it grows with the node.

use std::process::Command;
use std::time::Instant;

use ecnctl_tests::{Args, Node, Output, ecnctl_path};

use crate::report::{Report, Target};
use crate::series::alternate;

/// Milliseconds from start to exit. The command starts inside the namespace, without `ip netns exec`.
pub fn wall_time(node: &Node, line: &str) -> f64 {
    let in_full = |word: String| {
        if word == "ecnctl" {
            ecnctl_path()
        } else {
            word
        }
    };
    let words: Vec<String> = line.words().into_iter().map(in_full).collect();
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    node.enter(|| {
        let start = Instant::now();
        Output::of(&mut command).text();
        start.elapsed().as_secs_f64() * 1e3
    })
}

/// A node with this many veth ends.
pub fn node_with_links(interfaces: usize) -> Node {
    let node = Node::new("node");
    let links: String = (0..interfaces)
        .step_by(2)
        .map(|n| {
            format!(
                "link add eth{n} type veth peer eth{0}\nlink set eth{n} up\nlink set eth{0} up\n",
                n + 1
            )
        })
        .collect();
    node.run(["ip", "-batch", &node.write("links", links)]);
    node
}

/// The same, all attached.
fn node_with(interfaces: usize) -> Node {
    let node = node_with_links(interfaces);
    node.apply(
        &(0..interfaces)
            .map(|n| format!("[interfaces.eth{n}]\n"))
            .collect::<String>(),
    );
    node
}

pub fn run() -> Report {
    let mut report = Report::of_comparisons();
    let [two, twenty, many] = [2, 20, 200].map(node_with);
    for (node, interfaces) in [(&two, 2), (&many, 200)] {
        let [ours, tc] = alternate(
            21,
            ["ecnctl stats eth0", "tc -s qdisc show dev eth0"],
            |line| wall_time(node, line),
        );
        let measure = format!("`stats` for one of {interfaces} interfaces, ms");
        let (peer, target) = (("`tc -s qdisc show dev`", &tc), Target::AtMost(5.0));
        match interfaces {
            2 => report.figure(&measure, &ours, Some(peer), target),
            _ => report.ratio(&measure, &ours, peer, target),
        }
    }
    let [few, ours] = alternate(9, [&twenty, &many], |node| {
        node.ecnctl("detach eth0");
        wall_time(node, "ecnctl attach eth0")
    });
    report.ratio(
        "`attach` of the 200th interface, ms",
        &ours,
        ("the 20th", &few),
        Target::AtMost(10.0),
    );
    let [few, ours] = alternate(9, [&twenty, &many], |node| wall_time(node, "ecnctl status"));
    report.ratio(
        "`status` of 200 interfaces, ms",
        &ours,
        ("of 20", &few),
        Target::AtMost(10.0),
    );
    report
}

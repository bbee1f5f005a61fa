//! "Find the congestion", followed on the fabric of the demo.

use std::net::SocketAddr;

use ecnctl_tests::fabric::{Daemon, Fabric};
use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::traffic::{Tcp, TcpFlow, UdpFlow};
use ecnctl_tests::{Node, Prometheus, wait_for, wait_until, wire};

ecnctl_tests::tests! {
    the_guide_leads_from_an_alert_to_the_flow: [Tool("prometheus"), Tool("bird"), RealTime],
}

const GUIDE: &str = include_str!("../../../../docs/congestion.md");

fn blocks(language: &str) -> impl Iterator<Item = &str> {
    let fenced = GUIDE.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Runs the guide's command. Each line that it shows must come, but for figures and their units.
fn follow(node: &Node, block: &str) {
    let (command, shown) = block.split_once('\n').unwrap();
    let output = node.ecnctl(command.split_once("$ ecnctl ").unwrap().1);
    let is_figure = |word: &str| {
        let is_unit = word.ends_with("bit/s") || ["us", "ms", "ms,", "us,"].contains(&word);
        is_unit || (word.contains(|c: char| c.is_ascii_digit()) && !word.starts_with("0x"))
    };
    let fixed = |word: &str| match word.parse::<SocketAddr>() {
        Ok(address) => Some(address.ip().to_string()),
        Err(_) => (!is_figure(word)).then(|| word.to_owned()),
    };
    let words = |line: &str| -> Vec<String> { line.split_whitespace().filter_map(fixed).collect() };
    for line in shown.lines().filter(|line| line.trim() != "…") {
        let is_there = output.lines().any(|other| words(other) == words(line));
        assert!(is_there, "nothing like {line:?} in\n{output}");
    }
}

fn the_guide_leads_from_an_alert_to_the_flow() {
    let (fabric, monitor) = (Fabric::leaf_spine(Daemon::Bird), Node::new("monitor"));
    let (hosts, spines) = (&fabric.hosts, &fabric.switches[Fabric::SPINES]);
    let (names, mut targets, mut daemons) = (["spine1", "spine2"], Vec::new(), Vec::new());
    for (net, (spine, name)) in spines.iter().zip(names).enumerate() {
        wire(&spine.node, "mgmt", &monitor, name);
        spine.node.add_address("mgmt", &format!("10.0.{net}.1/24"));
        monitor.add_address(name, &format!("10.0.{net}.2/24"));
        spine.node.ecnctl("set swp2 --rate 10mbit");
        let (config, address) = (spine.node.ecnctl("show"), format!("10.0.{net}.1:9600"));
        daemons.push((spine.node).serve(&format!("{config}\n[metrics]\nlisten = '{address}'")));
        targets.push((name, address));
    }
    let (receiver, address) = (&hosts[1], Family::V4.host(2));
    fabric.introduce(2, 1);
    let _flood = UdpFlow::fixed_to(
        &hosts[2],
        receiver,
        (address, 5001).into(),
        Ecn::Ect0 as u8,
        1400,
        2500,
    );
    let prometheus = Prometheus::start(&monitor, &targets);

    // It is pending, and would fire after some minutes.
    let alerts = || prometheus.query(r#"ALERTS{alertname="EcnQueueOverloaded"}"#);
    let (alert, _) = wait_for("the alert", || alerts().pop());
    assert_eq!(alert["interface"], "swp2");
    let position = names.iter().position(|name| alert["instance"] == *name);
    let spine = &spines[position.unwrap()].node;
    let _victim = wait_for("a TCP flow that takes the same spine", || {
        let flow = TcpFlow::start(&hosts[0], receiver, address, Tcp::CubicEcn);
        spine
            .ecnctl("top swp2 --for 200ms")
            .contains(" 0x0101 ")
            .then_some(flow)
    });
    let query = blocks("promql").next().unwrap();
    let (worst, _) = prometheus.query(query).pop().expect("a rate");
    for label in ["instance", "interface"] {
        assert_eq!(worst[label], alert[label]);
    }
    let flows = &spine.ecnctl_json("top swp2 --for 1s")["flows"];
    let mut rows = flows.as_array().unwrap().iter();
    let cause = rows
        .clone()
        .max_by_key(|flow| flow["dropped"].as_u64())
        .unwrap();
    assert!(
        cause["nickname"] == "0x0103" && cause["dport"] == 5001,
        "{flows:#}"
    );
    assert!(rows.any(|flow| flow["proto"] == "tcp"), "{flows:#}");

    for block in blocks("console") {
        let node = match block.split_once('$').unwrap().0 {
            "spine" => spine,
            "egress" => &fabric.switches[1].node,
            _ => &fabric.switches[2].node,
        };
        follow(node, block);
    }
    wait_until("the overload to end", || {
        !spine.ecnctl("status swp2").contains("overloaded")
    });
}

//! Each command, flag, JSON key and metric of a release still exists.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::site::Site;
use ecnctl_tests::{Node, Release, wait_until};

use super::{leaves, releases};
use crate::bgp::script::{MARK_CE, Script, to_port};

ecnctl_tests::tests! {
    every_command_flag_and_keyword_remains: [Releases, NativeSpeed],
    every_json_key_exit_code_and_metric_remains: [Releases, NativeSpeed],
}

#[track_caller]
fn assert_kept(theirs: &BTreeSet<String>, ours: &BTreeSet<String>, at_least: usize) {
    assert!(theirs.len() >= at_least, "too few were found: {theirs:?}");
    let gone: Vec<_> = theirs.difference(ours).collect();
    assert!(gone.is_empty(), "no longer there: {gone:#?}");
}

/// From the help of `command` and all below it: lines such as `set --aqm` and `set --aqm red`.
fn grammar(binary: &Release, node: &Node, command: &str) -> BTreeSet<String> {
    let help = binary.try_run(node, format!("{command} -h")).text();
    let mut found = BTreeSet::from([command.to_owned()]);
    let (mut lists_commands, mut flag) = (false, "");
    for line in help.lines() {
        let Some(item) = line.strip_prefix("  ") else {
            lists_commands = line == "Commands:";
            continue;
        };
        let mut words = item.split([' ', ',']).filter(|word| !word.is_empty());
        if lists_commands {
            let below = words.next().filter(|&name| name != "help");
            found.extend(
                below
                    .into_iter()
                    .flat_map(|it| grammar(binary, node, &format!("{command} {it}"))),
            );
            continue;
        }
        for name in words.take_while(|word| word.starts_with('-')) {
            flag = name;
            found.insert(format!("{command} {flag}"));
        }
        if let Some((_, values)) = item.split_once("[possible values: ") {
            let values = values.trim_end_matches(']').split(", ");
            found.extend(values.map(|value| format!("{command} {flag} {value}")));
        }
    }
    found
}

fn every_command_flag_and_keyword_remains() {
    let node = &Node::new("node");
    let ours = grammar(&Release::current(), node, "");
    for release in releases() {
        assert_kept(&grammar(&release, node, ""), &ours, 150);
    }
}

/// What scripts see of a router with a queue, a local rule and a peer's.
fn reports(binary: &Release) -> BTreeSet<String> {
    let site = Site::default();
    let router = &site.router;
    let rule = "[[rules]]\nname = 'all'\nmatch = { proto = 'udp' }\nthen = { sample = true }";
    let config = Site::config(&format!("{}\n{rule}", Site::ONE_PEER));
    let file = router.write("serve.toml", config);
    let packet = Site::packet(Family::V4, Ecn::Ect0);
    let mut seen = BTreeSet::new();
    let mut run = |command: &str| {
        let output = binary.try_run(router, format!("{command} --json"));
        let name = command.replace(&file, "FILE");
        seen.insert(format!("{name}: exit status {:?}", output.code));
        for report in serde_json::Deserializer::from_str(&output.stdout).into_iter() {
            for path in leaves(&report.unwrap()).into_keys() {
                // The place of an item in a list is not promised.
                let keys = path.split('/').filter(|key| key.parse::<u32>().is_err());
                let keys: Vec<&str> = keys.collect();
                seen.insert(format!("{name}: {}", keys.join("/")));
            }
        }
    };

    run(&format!("check {file}"));
    run(&format!("apply -f {file} --diff"));
    site.send(std::slice::from_ref(&packet));
    run("log");
    let serve = router.spawn(binary.command("serve"));
    wait_until("serve", || serve.stderr().contains("serving"));
    let mut peer = Script::establish(&site, "192.0.2.1");
    peer.announce(Family::V4, &to_port(5000), MARK_CE);
    site.wait_until_marked(&packet);
    run("set eth1 --queue shaped --rate 100mbit --pcn-excess-rate 1mbit --check");
    run("set eth1 --queue shaped --rate 100mbit");
    run("attach eth2 --queue virtual --rate 1gbit");
    // A histogram has keys only once a packet has passed, and this sends one through `eth2` too.
    site.send(&[packet, Site::packet(Family::V4, Ecn::NotEct)]);
    for command in [
        "rule add web proto tcp dport 80 then rate-limit 1mbit",
        "rule list",
        "rule encode dst 203.0.113.0/24 ecn ce then discard",
        "rule decode --nlri 050118cb0071",
        "show",
        "status",
        "stats",
        "doctor eth1",
        "upgrade",
        "stats missing0",
        "set eth1 --rate fast",
        "rule del web",
        "detach eth2",
    ] {
        run(command);
    }

    let mut page = String::new();
    let mut stream = router
        .enter(|| TcpStream::connect("127.0.0.1:9600"))
        .unwrap();
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    for line in page.lines().filter(|line| line.starts_with("ecnctl_")) {
        let (name, labels) = line.split_once(['{', ' ']).unwrap();
        let labels = labels.split(',').filter_map(|pair| pair.split_once('='));
        seen.extend(labels.map(|(label, _)| format!("{name} {label}")));
        seen.insert(name.to_owned());
    }
    seen.extend(
        page.lines()
            .filter(|it| it.starts_with("# TYPE"))
            .map(str::to_owned),
    );
    seen
}

fn every_json_key_exit_code_and_metric_remains() {
    let ours = reports(&Release::current());
    for release in releases() {
        assert_kept(&reports(&release), &ours, 500);
    }
}

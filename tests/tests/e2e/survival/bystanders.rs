//! Other namespaces and other devices neither harm ecnctl nor are harmed by it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Output, ecnctl_path, wire};
use serde_json::json;

use super::assert_healthy;

ecnctl_tests::tests! {
    a_port_that_moves_takes_no_state_along: [Tcx],
    a_renamed_interface_keeps_its_name_when_its_address_changes: [NativeSpeed],
    what_other_devices_hold_stops_no_command,
    commands_need_no_descriptor_for_each_port: [Tcx, NativeSpeed],
    doctor_names_missing_btf: [NativeSpeed],
}

fn a_port_that_moves_takes_no_state_along() {
    for settings in ["rate = '10mbit'", "hook = 'tcx'"] {
        let (Bench { node, .. }, other) = (&Bench::new(2), Node::new("other"));
        node.apply(&format!(
            "[interfaces.eth0]\n[interfaces.eth1]\n{settings}\n\
             [[rules]]\nname = 'no'\nmatch = {{ proto = 'udp' }}\nthen = {{ discard = true }}"
        ));
        let shown = node.ecnctl("show");
        node.run(format!("ip link set eth1 netns {}", other.name()));
        assert_eq!(other.ecnctl_json("show"), json!({}), "{settings}");
        other.ecnctl("attach eth1");
        assert_healthy(&other);
        other.ecnctl("detach --all");
        assert_eq!(node.ecnctl("show"), shown, "{settings}");
        node.ecnctl("status eth0 --json");
    }
}

fn a_renamed_interface_keeps_its_name_when_its_address_changes() {
    let Bench { node, .. } = &Bench::new(1);
    node.ecnctl("attach eth0 --rate 10mbit");
    node.ip_batch("link set eth0 down\nlink set eth0 name wan0 up");
    node.apply("interfaces.wan0.rate = '10mbit'");
    node.run("ip link set wan0 address 02:00:00:00:00:07");
    node.ecnctl("upgrade");
    let expected = json!({ "interfaces": { "wan0": { "rate": "10mbit" } } });
    assert_eq!(node.ecnctl_json("show"), expected);
    assert_healthy(node);
}

fn what_other_devices_hold_stops_no_command() {
    let Bench { node, peer } = &Bench::new(2);
    wire(node, "eth2", peer, "eth2");
    // Linux 6.1 renames no link that is up.
    node.run("ip link set eth2 down");
    // Latin-1, where the kernel takes any bytes.
    for (command, text) in [
        ("ip link set eth0 alias", &b"B\xfcro"[..]),
        ("ip link property add dev eth1 altname", b"B\xfcro"),
        ("ip address add 192.0.2.9/24 dev eth1 label", b"eth1:\xfc"),
        ("ip link set eth2 name", b"\xfc"),
    ] {
        Output::of(node.command(command).arg(OsStr::from_bytes(text))).text();
    }
    node.apply("trill.nickname = 1\ninterfaces = { 'eth*'.trill = 'access', '*' = {} }");
    let stats = node.ecnctl_json("stats");
    let attached: Vec<_> = stats["interfaces"].as_object().unwrap().keys().collect();
    assert_eq!(attached, ["eth0", "eth1"]);
    assert_healthy(node);
    assert_eq!(node.ecnctl_json("detach --all")["changed"], true);
}

fn commands_need_no_descriptor_for_each_port() {
    let node = Node::new("node");
    let pairs = (0..50).map(|n| format!("link add a{n} type veth peer name b{n}\n"));
    node.ip_batch(&pairs.collect::<String>());
    let file = node.write("file", "[interfaces.'*']\nhook = 'tcx'");
    for command in [
        &format!("apply -f {file}"),
        "status --check",
        "stats",
        "detach --all",
    ] {
        node.run(format!("prlimit --nofile=128 {} {command}", ecnctl_path()));
    }
}

fn doctor_names_missing_btf() {
    // `ip netns exec` has a mount namespace, and a /sys, of its own.
    let script = r#"mount -t tmpfs none /sys/kernel/btf && exec "$0" doctor"#;
    let output = Node::new("node").try_run(["sh", "-c", script, &ecnctl_path()]);
    assert!(
        output.code == Some(1) && output.stdout.contains("CONFIG_DEBUG_INFO_BTF"),
        "{output:?}"
    );
}

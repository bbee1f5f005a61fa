//! `attach`, `set`, `detach`, `apply` and `show`.

use std::fs::File;

use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Output, ecnctl_path};
use serde_json::json;

ecnctl_tests::tests! {
    changed_is_true_once,
    check_changes_nothing_and_diff_shows_the_edit,
    show_is_valid_input_to_apply,
    files_as_people_save_them_change_nothing,
    attach_takes_the_files_settings_under_the_flags,
    set_keeps_other_keys_and_drops_those_of_the_old_aqm,
}

const NODE: &str = r#"[interfaces.eth0]
trill = "access"
vlan = 10

[interfaces.eth1]
trill = "trunk"
rate = "100mbit"
alpha = 0.16

[interfaces.eth2]

[trill]
nickname = 0x0a01
routes = [{ nickname = 0x0a03, dev = "eth1", via = "02:00:00:00:0a:01" }]

[mpls]
classes = [{ unmarked = 2, marked = 3 }]
push = [{ prefix = "203.0.113.0/24", dev = "eth2", labels = [100] }]

[tunnels]
srv6 = ["2001:db8:5::/64"]
"#;

fn bench() -> Bench {
    let bench = Bench::new(3);
    bench.set_mtu("eth1", 1600);
    bench.set_mtu("eth2", 1600);
    bench
}

fn changed(node: &Node, args: &str) -> bool {
    node.ecnctl_json(args)["changed"].as_bool().unwrap()
}

fn changed_is_true_once() {
    let Bench { node, peer: _peer } = bench();
    for args in [
        "attach eth0 eth1",
        "set eth0 eth1 --target 5ms",
        "set eth0 --unset target",
        "detach eth1",
        "detach --all",
    ] {
        assert!(changed(&node, args), "{args}");
        assert!(!changed(&node, args), "{args}, again");
        assert!(!changed(&node, "upgrade"), "upgrade after {args}");
    }
}

fn check_changes_nothing_and_diff_shows_the_edit() {
    let Bench { node, peer: _peer } = bench();
    let kernel = || node.run("tc qdisc show") + &node.links();
    let (before, path) = (kernel(), node.write("node.toml", NODE));
    let report = node.ecnctl_json(["apply", "--check", "-f", &path]);
    assert_eq!(
        (&report["changed"], &report["before"]),
        (&json!(true), &json!({}))
    );
    assert_eq!(report["after"]["interfaces"]["eth1"]["rate"], "100mbit");
    assert_eq!(kernel(), before);

    node.apply(NODE);
    let path = node.write("slower.toml", NODE.replace("100mbit", "20mbit"));
    let text = node.ecnctl(["apply", "--check", "--diff", "-f", &path]);
    assert!(
        text.contains("-rate = \"100mbit\"\n+rate = \"20mbit\"\n")
            && text.ends_with("would change\n"),
        "{text}"
    );
    assert_eq!(node.ecnctl("show"), NODE);
}

fn show_is_valid_input_to_apply() {
    let Bench { node, peer: _peer } = bench();
    node.apply(&format!("{NODE}[[rules]]\nname = 'a \"b\"'\nmatch = {{ proto = 'udp' }}\nthen = {{ mark-ecn = 'ce' }}"));
    for show in ["show", "show --json"] {
        let shown = node.ecnctl(show);
        let input = File::open(node.write("shown", &shown)).unwrap();
        let mut apply = node.command([&ecnctl_path(), "apply", "--json", "-f", "-"]);
        assert_eq!(
            Output::of(apply.stdin(input)).json()["changed"],
            false,
            "{shown}"
        );
    }
}

fn files_as_people_save_them_change_nothing() {
    let Bench { node, peer: _peer } = bench();
    node.apply(NODE);
    let windows = format!("\u{feff}{}", NODE.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let respelled = NODE
        .replace("100mbit", "0.1Gbit")
        .replace("02:00:00:00:0a:01", "02-00-00-00-0A-01");
    for bytes in [windows.into_bytes(), utf16, respelled.into_bytes()] {
        assert!(!changed(
            &node,
            &format!("apply -f {}", node.write("saved.toml", bytes))
        ));
    }
}

fn attach_takes_the_files_settings_under_the_flags() {
    let Bench { node, peer: _peer } = bench();
    let path = node.write("node.toml", NODE);
    node.ecnctl(["attach", "eth1", "-f", &path, "--rate", "20mbit"]);
    let shown = node.ecnctl_json("show");
    assert_eq!(
        shown["interfaces"],
        json!({ "eth1": { "trill": "trunk", "rate": "20mbit", "alpha": 0.16 } })
    );
    assert_eq!(shown["trill"]["routes"][0]["dev"], "eth1");
    assert_eq!(shown["tunnels"], json!({ "srv6": ["2001:db8:5::/64"] }));
    assert!(shown["mpls"]["push"].is_null(), "eth2 is not attached yet");

    node.ecnctl(["attach", "eth0", "eth1", "eth2", "-f", &path]);
    assert_eq!(node.ecnctl_json("show")["mpls"]["push"][0]["dev"], "eth2");
    assert!(!changed(&node, &format!("apply -f {path}")));

    node.ecnctl("detach eth1");
    assert_eq!(
        node.ecnctl_json("show")["trill"],
        json!({ "nickname": 0x0a01 })
    );
}

fn set_keeps_other_keys_and_drops_those_of_the_old_aqm() {
    let Bench { node, peer: _peer } = bench();
    node.ecnctl("attach eth0 --rate 10Mbit --target 5ms");
    node.ecnctl("set eth0 --aqm step --threshold 30kb");
    let expected = json!({ "rate": "10mbit", "aqm": "step", "threshold": "30kb" });
    assert_eq!(node.ecnctl_json("show")["interfaces"]["eth0"], expected);
    assert_eq!(
        node.ecnctl_json("stats")["interfaces"]["eth0"]["queue"]["aqm"],
        "step"
    );
}

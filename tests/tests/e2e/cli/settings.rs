//! Keys, flags and the manual agree, and values read as people write them.

use std::fs;

use ecnctl_tests::Node;
use ecnctl_tests::topology::Bench;
use serde_json::json;

use super::assert_refused;

ecnctl_tests::tests! {
    the_manuals_tables_are_current: [NativeSpeed],
    flags_take_lists_words_and_printed_rates: [NativeSpeed],
    an_interface_and_a_rule_read_a_rate_alike: [NativeSpeed],
    an_empty_file_is_named: [NativeSpeed],
}

fn the_manuals_tables_are_current() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/configuration.md");
    let page = fs::read_to_string(page).unwrap();
    let node = Node::new("manual");
    let copy = node.write("configuration.md", page.replace("| `limit` |", "| stale |"));
    node.ecnctl(["generate", "settings", &node.path("")]);
    assert!(
        fs::read_to_string(copy).unwrap() == page,
        "run `cargo run -- generate settings docs`"
    );
}

fn flags_take_lists_words_and_printed_rates() {
    let Bench { node, peer: _peer } = Bench::new(2);
    node.apply("trill.nickname = 1\npcn.dscp = [46]\ninterfaces.eth1.trill = 'trunk'");
    node.ecnctl("attach eth0 --trill Access --vlans 7,20-29 --vlans 40 --rate 100Mbit/s --l4s false --pcn-excess-rate 1e3kbit");
    assert_eq!(
        node.ecnctl_json("show")["interfaces"]["eth0"],
        json!({
            "trill": "access", "vlans": [7, "20-29", 40], "rate": "100mbit", "l4s": false,
            "pcn": { "excess-rate": "1mbit" },
        })
    );
    assert_refused(&node.try_ecnctl("set eth0 --limit -1"), 2, "--limit");
}

fn an_interface_and_a_rule_read_a_rate_alike() {
    let Bench { node, .. } = &Bench::new(1);
    for (written, printed) in [
        ("64kibit", "65536bit"),
        ("1e3mbit", "1gbit"),
        ("100Mbit/s", "100mbit"),
    ] {
        let rule =
            format!("{{ name = 'a', match = {{ proto = 'udp' }}, then.rate-limit = '{written}' }}");
        let config = node.apply(&format!(
            "interfaces.eth0.rate = '{written}'\nrules = [{rule}]"
        ))["after"]
            .take();
        assert_eq!(config["interfaces"]["eth0"]["rate"], printed);
        assert_eq!(config["rules"][0]["then"]["rate-limit"], printed);
    }
}

fn an_empty_file_is_named() {
    let node = Node::new("empty");
    for empty in ["", " \r\n", "\u{feff}", "# Written by a template\n"] {
        let file = node.write("node.toml", empty);
        for command in ["apply -f", "apply --check -f", "check"] {
            let output = node.try_ecnctl(format!("{command} {file}"));
            assert!(output.stderr.contains("node.toml is empty"), "{output:?}");
        }
    }
    assert_eq!(
        node.try_apply("log.rate = 5")
            .stderr
            .matches("empty")
            .count(),
        0
    );
}

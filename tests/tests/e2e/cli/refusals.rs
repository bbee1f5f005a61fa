//! Bad input gets one line that names the cause, and changes nothing.

use std::io::pipe;

use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Output, ecnctl_path};
use serde_json::{Value, json};

use super::{assert_refused, unprivileged};

ecnctl_tests::tests! {
    bad_flags_change_nothing,
    an_unknown_interface_is_named,
    missing_privilege_is_named: [Tool("setpriv")],
    a_bad_file_is_refused_with_its_line_also_in_json,
    only_the_start_of_an_oversize_key_or_value_is_quoted: [NativeSpeed],
    a_closed_pipe_is_no_error,
}

fn bad_flags_change_nothing() {
    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0 --rate 10mbit");
    let before = node.ecnctl("show");
    for (args, cause) in [
        ("set eth0 --rate 100mbps", "\"100mbit\""),
        ("set eth0 --target 5", "not a time"),
        ("set eth0 --target 5s", "target: 5s is outside"),
        ("set eth0 --aqm codel", "dualpi2, red, step"),
        (
            "set eth0 --aqm red --target 5ms",
            "applies only with aqm = \"dualpi2\"",
        ),
        ("set eth0 --probability 1.5", "outside 0 to 1"),
        ("set eth0 --probability NaN", "not a number"),
        ("set eth0 --traget 5ms", "--target"),
        ("set eth0 --unset traget", "did you mean \"target\""),
        ("set eth0", "nothing to set"),
        ("attach eth0 --trill access", "nickname"),
        ("attach a-name-that-is-too-long", "1 to 15 bytes"),
        ("detach eth0 --all", "--all"),
        ("apply -f /nonexistent", "/nonexistent: No such file"),
        ("stats --interval 0s", "10ms"),
    ] {
        assert_refused(&node.try_ecnctl(args), 2, cause);
    }
    assert_eq!(node.ecnctl("show"), before);
}

fn an_unknown_interface_is_named() {
    let Bench { node, peer: _peer } = Bench::new(1);
    for command in [
        "attach eth0",
        "detach",
        "set --target 5ms",
        "status",
        "stats",
        "doctor",
    ] {
        assert_refused(&node.try_ecnctl(format!("{command} eth9")), 1, "eth9");
    }
    assert_refused(&node.try_ecnctl("set eth0 --target 5ms"), 1, "not attached");
    let escape = node.try_ecnctl(["detach", "a\n\u{1b}[2J"]);
    assert_refused(&escape, 1, "a\\n");
    assert!(!escape.stderr.contains('\u{1b}'));
    assert_eq!(node.ecnctl("show"), "");
    assert!(!node.run("tc qdisc show").contains("clsact"));
}

fn missing_privilege_is_named() {
    let Bench { node, peer: _peer } = Bench::new(2);
    assert_refused(&node.try_run(unprivileged("attach eth0")), 1, "root");
    assert!(!node.run("tc qdisc show").contains("clsact"));

    node.ecnctl("attach eth0");
    for args in [
        "attach eth1",
        "detach --all",
        "show",
        "status",
        "stats",
        "log",
    ] {
        assert_refused(&node.try_run(unprivileged(args)), 1, "root");
    }
    assert_eq!(node.ecnctl("show"), "[interfaces.eth0]\n");
}

fn a_bad_file_is_refused_with_its_line_also_in_json() {
    let Bench { node, peer: _peer } = Bench::new(2);
    let path = node.write(
        "bad.toml",
        "[interfaces.eth0]\n\n[interfaces.eth1]\ntraget = '5ms'\n",
    );
    let output = node.try_ecnctl(["apply", "-f", &path, "--json"]);
    let message =
        format!("{path}:4: interfaces.eth1.traget: unknown key; did you mean \"target\"?");
    assert_refused(&output, 2, &message);
    assert_eq!(
        serde_json::from_str::<Value>(&output.stdout).unwrap(),
        json!({ "error": message, "file": path, "line": 4, "key": "interfaces.eth1.traget" })
    );
    assert_eq!(node.ecnctl("show"), "");

    let usage: Value = serde_json::from_str(&node.try_ecnctl("attach --json").stdout).unwrap();
    assert!(usage["error"].as_str().unwrap().contains("IFACE"));
}

fn a_closed_pipe_is_no_error() {
    let node = Node::new("node");
    node.ecnctl("attach lo");
    for args in [
        "show",
        "status",
        "stats --json",
        "stats --watch --interval 10ms",
        "log --follow",
        "--help",
    ] {
        let (reader, writer) = pipe().unwrap();
        drop(reader);
        let output = Output::of(
            node.command(format!("{} {args}", ecnctl_path()))
                .stdout(writer),
        );
        assert_eq!(
            (output.code, output.stderr.as_str()),
            (Some(0), ""),
            "{args}"
        );
    }
}

fn only_the_start_of_an_oversize_key_or_value_is_quoted() {
    let node = Node::new("node");
    let assert_short = |output: Output, what: &str| {
        assert!(
            output.stdout.len() + output.stderr.len() < 16_000,
            "{what}: {:.600}",
            output.stderr
        );
        assert!(!output.succeeded(), "{what}: {output:?}");
    };
    for filler in ["x", "x ", "x` `", "é"] {
        let big = filler.repeat(20_000);
        for text in [
            "'BIG' = 1",
            "BIG",
            "[interfaces.'BIG']",
            "interfaces.lo.'BIG' = 1",
            "interfaces.lo.rate = 'BIG'",
            "interfaces.lo.aqm = 'BIG'",
            "interfaces.lo.protect = 'BIG'",
            "flowspec.ecn-rewrite = 'BIG'",
            "tunnels.srv6 = ['BIG']",
            "probe.hosts = ['BIG!']",
            "rules = [{ name = 'BIG', match = { dport = 1 }, then = { discard = true } }]",
            "rules = [{ name = 'r', match = { dport = 'BIG' }, then = { discard = true } }]",
            "{ \"BIG\": 1 }",
        ] {
            let file = node.write("big.toml", text.replace("BIG", &big));
            assert_short(node.try_ecnctl(["apply", "--json", "-f", &file]), text);
        }
        for command in [
            "BIG",
            "status BIG",
            "attach lo --rate BIG",
            "rule test BIG",
            "rule add r BIG",
            "probe BIG",
        ] {
            let words = command
                .split(' ')
                .chain(["--json"])
                .map(|word| word.replace("BIG", &big));
            assert_short(node.try_ecnctl(words.collect::<Vec<_>>()), command);
        }
    }
    let file = node.write(
        "big.toml",
        format!("[interfaces.lo]\n{} = 1", "x".repeat(1 << 20)),
    );
    let expected = format!(":2: interfaces.lo.{}", "x".repeat(200));
    let output = node.try_ecnctl(["check", &file]);
    assert!(
        output.stderr.contains(&expected) && output.stderr.contains("... unknown key"),
        "{output:?}"
    );
    assert_short(output, "check");
}

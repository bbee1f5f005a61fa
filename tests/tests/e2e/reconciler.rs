//! The node is kept as it should be, whatever goes missing, and says so while it is not.

use std::time::Duration;

use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, ecnctl_path, patience, wait_until, wire};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::attachment::{exchange, seen, snapshot};
use crate::serve::scrape;
use crate::survival::assert_healthy;

ecnctl_tests::tests! {
    an_absent_interface_is_pending_and_the_rest_is_in_force,
    an_optional_interface_may_be_absent: [NativeSpeed],
    the_only_interface_is_awaited_across_a_reload_and_a_restart: [NativeSpeed],
    the_last_filter_is_missed_and_put_back,
    a_pattern_follows_ports_that_come_and_go: [NativeSpeed],
    one_port_that_cannot_be_attached_holds_up_no_other: [NativeSpeed],
    nor_does_one_that_has_lost_a_filter_to_another_tool: [NativeSpeed],
    a_crash_of_serve_undoes_no_detach: [NativeSpeed],
    a_bad_or_empty_file_takes_nothing_away: [NativeSpeed],
    a_node_without_the_serve_that_it_needs_is_not_healthy: [NativeSpeed],
    errors_reach_the_journal_as_errors: [NativeSpeed],
}

fn is_attached(node: &Node, dev: &str) -> bool {
    let filters = node.try_run(format!("tc filter show dev {dev} egress"));
    filters.stdout.contains("ecnctl_egress")
}

#[track_caller]
fn wait_until_attached(node: &Node, dev: &str) {
    wait_until(&format!("{dev} to be attached"), || {
        is_attached(node, dev) && node.try_ecnctl("status --check").succeeded()
    });
}

fn interfaces(node: &Node) -> Value {
    node.ecnctl_json("show")["interfaces"].clone()
}

#[track_caller]
fn assert_metrics(node: &Node, lines: &[&str]) {
    let page = scrape(node);
    for line in lines {
        assert!(
            page.lines().any(|it| it == format!("{line}.0")),
            "no {line} in\n{page}"
        );
    }
}

fn an_absent_interface_is_pending_and_the_rest_is_in_force() {
    const CONFIG: &str = "[interfaces.eth0]\n[interfaces.wg0]\nrate = '10mbit'";
    let Bench { node, peer } = &Bench::new(1);
    assert_eq!(node.try_apply(CONFIG).code, Some(1));
    assert!(!is_attached(node, "eth0"));

    let apply = format!("apply --allow-absent -f {}", node.write("file", CONFIG));
    assert_eq!(node.ecnctl_json(&apply)["changed"], true);
    assert_eq!(node.ecnctl_json(&apply)["changed"], false);
    assert!(is_attached(node, "eth0"));
    let status = node.ecnctl_json("status");
    assert_eq!(status["interfaces"]["wg0"]["pending"], true);
    assert_eq!(status["healthy"], false);
    assert_eq!(node.try_ecnctl("status --check").code, Some(1));

    let _serve = node.serve(CONFIG);
    let pending = r#"ecnctl_interface_pending{interface="wg0"}"#;
    assert_metrics(node, &["ecnctl_healthy 0", &format!("{pending} 1")]);
    wire(node, "wg0", peer, "wg0");
    wait_until_attached(node, "wg0");
    assert_metrics(node, &["ecnctl_healthy 1", &format!("{pending} 0")]);
}

fn an_optional_interface_may_be_absent() {
    let Bench { node, peer } = &Bench::new(0);
    let config = "interfaces.ppp0.optional = true\n\
        [[rules]]\nname = 'no'\nmatch = { proto = 'udp' }\nthen = { discard = true }";
    assert_eq!(node.apply(config)["changed"], true);
    assert_eq!(node.apply(config)["changed"], false);
    assert!(node.ecnctl("status --check").contains("ppp0: pending"));
    assert!(!peer.ecnctl("show").contains("ppp0"));

    wire(node, "ppp0", peer, "ppp0");
    assert_eq!(node.try_ecnctl("status --check").code, Some(1));
    node.ecnctl("upgrade");
    assert_healthy(node);
    assert!(node.ecnctl("rule list").contains("discard"));

    node.run("ip link del ppp0");
    assert_eq!(node.ecnctl_json("detach ppp0")["changed"], true);
    assert_eq!(node.ecnctl_json("show"), json!({}));
}

fn the_only_interface_is_awaited_across_a_reload_and_a_restart() {
    let Bench { node, peer } = &Bench::new(1);
    let mut serve = node.serve("[interfaces.eth0]");
    node.run("ip link del eth0");
    serve.signal(Signal::SIGHUP);
    wait_until("the reload", || serve.stderr().contains("n reloaded"));
    serve.stop(Signal::SIGKILL);
    assert_eq!(node.ecnctl_json("status")["healthy"], false);

    let _serve = node.serve("[interfaces.eth0]");
    assert_metrics(node, &["ecnctl_healthy 0", "ecnctl_attached_interfaces 0"]);
    wire(node, "eth0", peer, "eth0");
    wait_until_attached(node, "eth0");
}

fn the_last_filter_is_missed_and_put_back() {
    const CONFIG: &str = "[interfaces.eth0]\n[metrics]\nlisten = '127.0.0.1:9600'\n\
        [[rules]]\nname = 'no'\nmatch = { proto = 'tcp' }\nthen = { discard = true }";
    let Bench { node, peer } = &Bench::new(1);
    let mut serve = node.serve(CONFIG);
    let shown = node.ecnctl("show");
    exchange(node, "eth0", peer);
    serve.freeze();
    node.run("tc qdisc del dev eth0 clsact");
    assert_eq!(node.ecnctl("show"), shown);
    assert_eq!(node.try_ecnctl("status eth0 --check").code, Some(1));
    serve.signal(Signal::SIGCONT);
    wait_until_attached(node, "eth0");
    wait_until("the log", || {
        serve.stderr().contains("ecnctl_egress is missing")
    });
    assert!(node.ecnctl("rule list").contains("discard"));
    assert!(!serve.stderr().contains("configuration changed"));
    assert_eq!(seen(node, "eth0"), [1, 1]);
}

fn a_pattern_follows_ports_that_come_and_go() {
    const CONFIG: &str = "[interfaces.'*']\npriority = 7\n[interfaces.'tap?']\nrate = '10mbit'\n\
        [interfaces.eth0]\nexclude = true\n[interfaces.tap2]\noptional = true";
    let Bench { node, peer } = &Bench::new(2);
    let _serve = node.serve(CONFIG);
    let declared = interfaces(node);
    for tap in ["tap1", "tap2", "tap3"] {
        wire(node, tap, peer, tap);
        wait_until_attached(node, tap);
    }
    let summary = || -> Vec<String> {
        let status = node.ecnctl_json("status");
        let each = status["interfaces"].as_object().unwrap().iter();
        each.map(|(name, it)| format!("{name} {} {}", it["queue"], it["priority"]).replace('"', ""))
            .collect()
    };
    assert_eq!(
        summary(),
        [
            "eth1 virtual 7",
            "tap1 shaped 100",
            "tap2 virtual 100",
            "tap3 shaped 100"
        ]
    );
    assert_eq!(interfaces(node), declared);
    assert_eq!(node.apply(CONFIG)["changed"], false);
    assert_eq!(node.ecnctl_json("attach tap1")["changed"], false);

    node.ecnctl("set tap3 --rate 5mbit");
    node.ecnctl("detach tap1");
    node.run("ip link del eth1");
    wait_until("health", || node.try_ecnctl("status --check").succeeded());
    std::thread::sleep(patience(Duration::from_millis(600)));
    assert_eq!(summary(), ["tap2 virtual 100", "tap3 shaped 100"]);
    assert!(!is_attached(node, "tap1"));
    assert_eq!(interfaces(node)["tap3"]["rate"], "5mbit");
    node.ecnctl("attach tap1");
    assert!(is_attached(node, "tap1") && interfaces(node)["tap1"].is_null());
}

fn one_port_that_cannot_be_attached_holds_up_no_other() {
    let Bench { node, peer } = &Bench::new(1);
    node.run("tc qdisc add dev eth0 ingress");
    let _serve = node.serve("[interfaces.'eth*']");
    wire(node, "eth1", peer, "eth1");
    wait_until("the other port", || is_attached(node, "eth1"));
    let status = node.try_ecnctl("status --check");
    assert!(
        status.code == Some(1) && status.stdout.contains("ingress qdisc"),
        "{status:?}"
    );
    node.run("tc qdisc del dev eth0 ingress");
    wait_until_attached(node, "eth0");
}

fn nor_does_one_that_has_lost_a_filter_to_another_tool() {
    let Bench { node, .. } = &Bench::new(2);
    node.apply("[interfaces.eth0]\nrate = '10mbit'\n[interfaces.eth1]");
    node.run("tc filter del dev eth0 ingress");
    node.run("tc filter add dev eth0 ingress prio 100 u32 match u32 0 0");
    node.run("tc qdisc del dev eth1 clsact");
    let before = snapshot(node, &[]).matches("htb").count();
    let warnings = node.ecnctl_json("upgrade")["warnings"].to_string();
    assert!(warnings.contains("eth0 has a u32 filter"), "{warnings}");
    assert!(is_attached(node, "eth0") && is_attached(node, "eth1"));
    assert_eq!(snapshot(node, &[]).matches("htb").count(), before);
    assert_eq!(node.try_ecnctl("status --check").code, Some(1));
    node.ecnctl("detach eth0");
    assert_healthy(node);
}

fn a_crash_of_serve_undoes_no_detach() {
    let Bench { node, .. } = &Bench::new(1);
    let serve = node.serve("[interfaces.eth0]");
    node.ecnctl("detach --all");
    serve.stop(Signal::SIGKILL);
    for is_file_applied in [false, true] {
        let serve = node.spawn_ecnctl(["serve", "--fall-back", "-f", &node.path("serve.toml")]);
        wait_until("serve", || serve.stderr().contains("serving"));
        assert_eq!(is_attached(node, "eth0"), is_file_applied);
        serve.stop(Signal::SIGTERM);
    }
}

fn a_bad_or_empty_file_takes_nothing_away() {
    const TYPO: &str = "[interfaces.eth0]\nrat = '1mbit'";
    let Bench { node, .. } = &Bench::new(1);
    let serve = format!("serve --fall-back -f {}", node.write("serve.toml", TYPO));
    assert_eq!(node.spawn_ecnctl(&serve).wait().code, Some(2));

    node.ecnctl("attach eth0 --rate 5mbit");
    let before = interfaces(node);
    let mut serve = node.spawn_ecnctl(serve);
    wait_until("serve", || serve.stderr().contains("serving"));
    let status = node.try_ecnctl("status --check");
    assert!(
        status.code == Some(1) && status.stdout.contains("eth0.rat: unknown key"),
        "{status:?}"
    );
    assert_metrics(node, &["ecnctl_healthy 0"]);

    let shipped = node.write("serve.toml", include_str!("../../../packaging/ecnctl.toml"));
    serve.signal(Signal::SIGHUP);
    wait_until_attached(node, "eth0");
    let outcome = node.ecnctl_json(["apply", "--ignore-empty", "-f", &shipped]);
    assert_eq!(
        (&outcome["changed"], interfaces(node)),
        (&json!(false), before)
    );
}

fn a_node_without_the_serve_that_it_needs_is_not_healthy() {
    let Bench { node, .. } = &Bench::new(1);
    node.apply("[interfaces.eth0]\n[metrics]");
    assert_eq!(node.finding_codes(), ["serve-down"]);
    assert_eq!(node.try_ecnctl("status --check").code, Some(1));
    let _serve = node.spawn_ecnctl("serve");
    wait_until_attached(node, "eth0");
}

fn errors_reach_the_journal_as_errors() {
    let node = Node::new("node");
    // As systemd does, this says which file stderr is.
    let script = r#"JOURNAL_STREAM=$(stat -L -c %d:%i /proc/self/fd/2) exec "$0" attach eth9"#;
    let output = node.spawn(["sh", "-c", script, &ecnctl_path()]).wait();
    assert!(
        output.stderr.starts_with("<3>error: no interface"),
        "{output:?}"
    );
}

//! Attaching, detaching, and living beside other tc users.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, assert_frames};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Hook, Node, Output, ecnctl_path, wire};

ecnctl_tests::tests! {
    programs_outlive_the_command_and_namespaces_keep_apart,
    detach_restores_what_tc_and_ip_link_showed,
    other_filters_run_once_and_survive,
    status_warns_of_a_filter_ahead_of_ours,
    an_ingress_qdisc_is_not_mistaken_for_clsact,
    refusals_are_one_line_and_change_nothing,
    state_goes_with_a_deleted_interface,
    state_follows_a_renamed_interface,
    attach_killed_at_any_step_is_repaired_by_the_next: [Tool("strace"), NativeSpeed],
}

fn frame() -> Vec<u8> {
    Ethernet::new(Mac::local(2), Mac::local(1)).ip(&Ip::new(Family::V4, Ecn::Ect0))
}

/// Sends a frame each way over a link, and checks that both cross once.
#[track_caller]
pub fn exchange(node: &Node, dev: &str, peer: &Node) {
    let (near, far) = (node.tap(dev), peer.tap("eth0"));
    for (from, to) in [(&near, &far), (&far, &near)] {
        from.send(&frame());
        assert_frames(&[vec![to.recv()], to.drain()].concat(), &[frame()], dev);
    }
}

/// ECT(0) packets that ecnctl has seen coming in and going out.
#[track_caller]
pub fn seen(node: &Node, dev: &str) -> [u64; 2] {
    let stats = node.stats(dev);
    ["ingress", "egress"].map(|hook| stats.count(&format!("{hook}.codepoints.ip.ect0")))
}

/// All that `ip` and `tc` show of the node's links, and of the filters on `devs`.
pub fn snapshot(node: &Node, devs: &[&str]) -> String {
    let filters = devs.iter().flat_map(|dev| {
        ["ingress", "egress"].map(|hook| format!("tc filter show dev {dev} {hook}"))
    });
    let filters: String = filters.map(|command| node.run(command)).collect();
    node.links() + &node.run("tc qdisc show") + &filters
}

fn has_traces(node: &Node, dev: &str) -> bool {
    let shown = snapshot(node, &[dev]);
    shown.contains("ecnctl") || shown.contains("ifb")
}

fn programs_outlive_the_command_and_namespaces_keep_apart() {
    let Bench { node, peer } = Bench::new(1);
    node.ecnctl("attach eth0");
    exchange(&node, "eth0", &peer);
    assert!(!peer.ecnctl("show").contains("eth0"));

    peer.ecnctl("attach eth0 --rate 10mbit");
    exchange(&node, "eth0", &peer);
    assert_eq!((seen(&node, "eth0"), seen(&peer, "eth0")), ([2, 2], [1, 1]));
    assert!(peer.ecnctl("show").contains("10mbit") && !node.ecnctl("show").contains("10mbit"));

    peer.ecnctl("detach --all");
    exchange(&node, "eth0", &peer);
    assert_eq!(seen(&node, "eth0"), [3, 3]);
}

fn detach_restores_what_tc_and_ip_link_showed() {
    const DEVS: [&str; 3] = ["eth0", "eth1", "eth2"];
    let bench = Bench::new(3);
    let node = &bench.node;
    node.run("ip link set eth1 mtu 1600 gso_max_segs 77");
    node.run("ip link set eth2 promisc on");
    node.run("tc qdisc add dev eth1 root handle 7: tbf rate 1gbit burst 64k limit 1m");
    node.run("tc qdisc add dev eth2 clsact");
    let before = snapshot(node, &DEVS);
    let config = r#"
        interfaces.eth0 = { trill = "access" }
        interfaces.eth1 = { trill = "trunk", rate = "100mbit" }
        interfaces.eth2 = { trill = "access", rate = "100mbit" }
        trill.nickname = 1
    "#;
    for detach in [
        &["detach --all"][..],
        &["detach eth0", "detach eth2", "detach eth1"],
    ] {
        node.apply(config);
        let attached = snapshot(node, &DEVS);
        assert!(
            attached.contains("gso_max_segs 1 ") && attached.contains("qdisc tbf 7: dev eth1 root"),
            "{attached}"
        );
        for command in detach {
            assert_eq!(node.ecnctl_json(command)["changed"], true);
        }
        assert_eq!(snapshot(node, &DEVS), before);
    }
    assert_eq!(node.ecnctl_json("detach --all")["changed"], false);
}

/// Adds another tool's filter, which counts each packet and lets it go on.
fn add_counting_filter(node: &Node, hook: &str, priority: u16) {
    // A classic BPF program of one instruction, "return -1", matches everything.
    let filter = format!("tc filter add dev eth0 {hook} prio {priority} bpf bytecode");
    let action = "action mirred egress mirror dev sink continue";
    let words = filter
        .split(' ')
        .chain(["1,6 0 0 4294967295"])
        .chain(action.split(' '));
    node.run(words.collect::<Vec<_>>());
}

/// A link whose node also has the device that counting filters mirror to.
fn bench_with_sink() -> Bench {
    let bench = Bench::new(1);
    wire(&bench.node, "sink", &bench.peer, "sink");
    bench
}

fn other_filters_run_once_and_survive() {
    let Bench { node, peer } = bench_with_sink();
    let mirrored = peer.tap("sink");
    // ecnctl makes the qdisc here, and must still leave it to those who came later.
    node.ecnctl("attach eth0 --rate 100mbit");
    for hook in ["ingress", "egress"] {
        add_counting_filter(&node, hook, 500);
    }
    exchange(&node, "eth0", &peer);
    assert_eq!((mirrored.drain().len(), seen(&node, "eth0")), (2, [1, 1]));

    node.ecnctl("detach eth0");
    exchange(&node, "eth0", &peer);
    assert_eq!(mirrored.drain().len(), 2);
    assert!(!has_traces(&node, "eth0"));
}

fn status_warns_of_a_filter_ahead_of_ours() {
    let Bench { node, .. } = &bench_with_sink();
    let warns = || {
        let Output { stdout, stderr, .. } = node.try_ecnctl("status eth0");
        assert!(stdout.contains("eth0"), "{stdout}{stderr}");
        (stdout + &stderr).contains("ahead")
    };
    node.ecnctl("attach eth0");
    add_counting_filter(node, "egress", 500);
    assert!(!warns());
    add_counting_filter(node, "egress", 1);
    assert!(warns());
}

#[track_caller]
fn assert_refused(output: Output, code: i32, cause: &str) {
    let clear = output.stdout.is_empty()
        && output.stderr.lines().count() == 1
        && output.stderr.contains(cause);
    assert!(
        output.code == Some(code) && clear,
        "expected {code} and one line with {cause:?}: {output:?}"
    );
}

fn an_ingress_qdisc_is_not_mistaken_for_clsact() {
    let Bench { node, .. } = &Bench::new(1);
    node.run("tc qdisc add dev eth0 ingress");
    let before = snapshot(node, &["eth0"]);
    assert_refused(
        node.try_ecnctl("attach eth0 --rate 10mbit"),
        1,
        "ingress qdisc",
    );
    assert_eq!(snapshot(node, &["eth0"]), before);
}

fn refusals_are_one_line_and_change_nothing() {
    let Bench { node, .. } = &Bench::new(2);
    node.ecnctl("attach eth0 --rate 10mbit");
    let state = || snapshot(node, &["eth0", "eth1"]) + &node.ecnctl("show");
    let before = state();

    assert_refused(node.try_ecnctl("attach eth9"), 1, "eth9");
    assert_refused(
        node.try_apply("interfaces = { eth0.rate = \"20mbit\", eth1 = {}, eth9 = {} }"),
        1,
        "eth9",
    );
    assert_refused(node.try_ecnctl("set eth0 --rate 100mbps"), 2, "mbps");
    let powerless = [
        "setpriv",
        "--bounding-set=-all",
        "--inh-caps=-all",
        &ecnctl_path(),
        "attach",
        "eth1",
    ];
    assert_refused(node.try_run(powerless), 1, "root");
    assert_eq!(state(), before);
}

fn state_goes_with_a_deleted_interface() {
    let Bench { node, peer } = Bench::new(2);
    node.apply("interfaces = { eth0.rate = \"10mbit\", eth1 = {} }");
    exchange(&node, "eth0", &peer);
    node.run("ip link del eth0");
    wire(&node, "eth0", &peer, "eth0");
    assert!(
        node.ecnctl_json("stats")["interfaces"]
            .get("eth0")
            .is_none()
    );

    assert_eq!(
        node.ecnctl_json("attach eth0 --rate 10mbit")["changed"],
        true
    );
    exchange(&node, "eth0", &peer);
    assert_eq!(seen(&node, "eth0"), [1, 1]);
    assert_eq!(node.run("ip -o link show type ifb").lines().count(), 1);

    // With no interface left, only the queue's device still leads to the state.
    node.run("ip link del eth0");
    node.run("ip link del eth1");
    node.ecnctl("detach --all");
    assert_eq!(node.run("ip link show type ifb").trim(), "");
}

fn state_follows_a_renamed_interface() {
    const DOTTED: &str = "wan.100";
    let Bench { node, peer } = Bench::new(1);
    node.ecnctl("attach eth0 --rate 10mbit");
    exchange(&node, "eth0", &peer);
    node.run("ip link set eth0 down");
    node.run(format!("ip link set eth0 name {DOTTED} up"));
    ecnctl_tests::wait_until("the link", || {
        peer.run("ip link show eth0").contains("state UP")
    });
    exchange(&node, DOTTED, &peer);
    assert_eq!(seen(&node, DOTTED), [2, 2]);

    let shown = node.ecnctl("show");
    assert!(
        shown.contains(&format!("[interfaces.\"{DOTTED}\"]")),
        "{shown}"
    );
    assert_eq!(node.apply(&shown)["changed"], false);
    node.ecnctl(["detach", DOTTED]);
    assert!(!has_traces(&node, DOTTED));
}

fn attach_killed_at_any_step_is_repaired_by_the_next() {
    const ATTACH: &str = "attach eth0 --rate 100mbit";
    let Bench { node, peer } = Bench::new(1);
    let names = || {
        [Hook::Ingress, Hook::Egress].map(|hook| {
            node.bpf_filters("eth0", hook)
                .into_iter()
                .map(|(name, _)| name)
                .collect::<Vec<_>>()
        })
    };
    node.ecnctl(ATTACH);
    let whole = names();

    let mut interrupted_changes = 0;
    // Each step is a netlink request, so strace kills the command as it makes its nth.
    for step in 1..200 {
        node.ecnctl("detach --all");
        let clean = snapshot(&node, &["eth0"]);
        let strace =
            format!("strace -o /dev/null -e trace=sendto -e inject=sendto:signal=KILL:when={step}");
        let words: Vec<&str> = strace.split(' ').collect();
        if node
            .try_run(
                [
                    &words[..],
                    &[&ecnctl_path()],
                    &ATTACH.split(' ').collect::<Vec<_>>(),
                ]
                .concat(),
            )
            .succeeded()
        {
            assert!(
                interrupted_changes >= 5,
                "only {interrupted_changes} kills fell among the changes"
            );
            return;
        }
        if snapshot(&node, &["eth0"]) == clean {
            continue;
        }
        interrupted_changes += 1;
        exchange(&node, "eth0", &peer);
        node.ecnctl(ATTACH);
        assert_eq!(names(), whole, "after a kill at step {step}");
        let [came, went] = seen(&node, "eth0");
        exchange(&node, "eth0", &peer);
        assert_eq!(
            seen(&node, "eth0"),
            [came + 1, went + 1],
            "after a kill at step {step}"
        );
    }
    panic!("attach never ran to its end");
}

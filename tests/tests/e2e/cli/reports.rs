//! `stats`, `status` and `log`.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Mac, Trill, flags};
use ecnctl_tests::harm::{Load, Origin, Uplink};
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{ecnctl_path, wait_until};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

ecnctl_tests::tests! {
    stats_counts_each_codepoint_both_ways,
    an_asterisk_cell_is_drawn_and_logged,
    watching_a_pipe_reports_each_packet_once,
    the_live_view_draws_and_restores_the_terminal: [Tool("script"), NativeSpeed],
    status_says_why_nothing_is_marked,
    a_full_queue_that_signals_nothing_is_not_called_idle: [RealTime, Tool("ethtool")],
}

fn ethernet() -> Ethernet {
    Ethernet::new(Mac::local(2), Mac::local(1))
}

fn packet(ecn: Ecn) -> Vec<u8> {
    ethernet().ip(&Ip::new(Family::V4, ecn))
}

/// Whether a line of `text` consists of these words.
fn has_line(text: &str, words: &str) -> bool {
    text.lines()
        .any(|line| line.split_whitespace().eq(words.split_whitespace()))
}

fn stats_counts_each_codepoint_both_ways() {
    let Bench { node, peer } = Bench::new(1);
    node.ecnctl("attach eth0 --rate 100mbit");
    let (near, far) = (node.tap("eth0"), peer.tap("eth0"));
    for (ecn, count) in [
        (Ecn::NotEct, 1),
        (Ecn::Ect0, 2),
        (Ecn::Ect1, 3),
        (Ecn::Ce, 4),
    ] {
        (0..count).for_each(|_| near.send(&packet(ecn)));
    }
    far.send(&packet(Ecn::Ect1));
    assert_eq!(far.drain().len(), 10);

    let stats = &node.ecnctl_json("stats eth0")["interfaces"]["eth0"];
    assert_eq!(
        stats["egress"]["codepoints"]["ip"],
        json!({ "not_ect": 1, "ect0": 2, "ect1": 3, "ce": 4 })
    );
    assert_eq!(
        stats["totals"],
        json!({ "in": 11, "out": 11, "dropped": 0, "waiting": 0 })
    );
    let text = node.ecnctl("stats");
    for line in ["sent IP 1 2 3 4", "received IP 0 0 1 0", "forwarded 3 7"] {
        assert!(has_line(&text, line), "{line} is not in\n{text}");
    }
    assert_eq!(
        node.ecnctl_json("stats --interval 10ms")["interfaces"]["eth0"]["totals"]["in"],
        0
    );
}

fn an_asterisk_cell_is_drawn_and_logged() {
    let bench = Bench::new(2);
    let node = &bench.node;
    bench.set_mtu("eth1", 1600);
    node.apply("interfaces.eth0.trill = 'access'\ninterfaces.eth1.trill = 'trunk'\ntrill.nickname = 0x0a0a");
    let header = Trill::unicast(0x0a0a, 0x0a0a).flags(flags::ecn(Ecn::Ect0));
    let inner = ethernet().vlan(1).ip(&Ip::new(Family::V4, Ecn::NotEct));
    let frame = Ethernet::new(node.mac("eth1"), Mac::local(9)).trill(&header, &inner);
    let (trunk, hosts) = (bench.peer.tap("eth1"), bench.peer.tap("eth0"));
    trunk.send(&frame);
    hosts.recv();

    let text = node.ecnctl("stats eth1");
    assert!(
        has_line(
            &text,
            "Not-ECT | Not-ECT 0 | Not-ECT* 1 | Not-ECT* 0 | drop 0"
        ),
        "{text}"
    );
    let log = node.ecnctl("log");
    assert!(log.lines().count() == 1 && log.contains("0x0a0a"), "{log}");
    assert_eq!(node.ecnctl("log"), "", "an event is read once");

    let follower = node.spawn_ecnctl("log --follow --json");
    trunk.send(&frame);
    wait_until("the event", || follower.stdout().ends_with('\n'));
    let event: Value = serde_json::from_str(&follower.stop(Signal::SIGINT).stdout).unwrap();
    assert_eq!(event["kind"], "trill-unexpected-ecn");
}

fn watching_a_pipe_reports_each_packet_once() {
    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0");
    let watcher = node.spawn_ecnctl("stats --watch --json --interval 20ms");
    let counts = || -> Vec<u64> {
        let lines = watcher.stdout();
        let reports = lines
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok());
        reports
            .map(|report| {
                report["interfaces"]["eth0"]["totals"]["in"]
                    .as_u64()
                    .unwrap()
            })
            .collect()
    };
    wait_until("a first report", || !counts().is_empty());
    let tap = node.tap("eth0");
    (0..5).for_each(|_| tap.send(&packet(Ecn::Ect0)));
    let reports = counts().len();
    wait_until("three more reports", || counts().len() >= reports + 3);
    assert_eq!(counts().iter().sum::<u64>(), 5);
}

fn the_live_view_draws_and_restores_the_terminal() {
    const LEAVE_ALTERNATE_SCREEN: &str = "\u{1b}[?1049l";
    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0 --rate 100mbit --download-rate 100mbit");
    for (size, shown) in [
        ("cols 100 rows 30", "downloads"),
        ("cols 160 rows 40", "Probability"),
        ("cols 40 rows 24", "Delay"),
        ("cols 4 rows 2", "eth0"),
    ] {
        let pid_file = node.path("pid");
        let session = format!(
            "stty {size}; echo $$ > {pid_file}; exec {} stats --watch --interval 20ms",
            ecnctl_path()
        );
        let terminal = node.spawn([
            "script",
            "--quiet",
            "--flush",
            "--return",
            "--command",
            &session,
            "/dev/null",
        ]);
        wait_until("the view", || terminal.stdout().contains(shown));
        let pid = std::fs::read_to_string(pid_file)
            .unwrap()
            .trim()
            .parse()
            .unwrap();
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid), Signal::SIGTERM).unwrap();
        assert!(
            terminal.wait().text().contains(LEAVE_ALTERNATE_SCREEN),
            "{size}"
        );
    }
}

fn status_says_why_nothing_is_marked() {
    let Bench { node, peer: _peer } = Bench::new(1);
    node.ecnctl("attach eth0 --rate 100mbit");
    node.ecnctl("attach lo");
    let (idle, no_speed) = (node.ecnctl("status eth0"), node.ecnctl("status lo"));
    assert!(
        idle.contains("idle") && !idle.contains("no speed"),
        "{idle}"
    );
    assert!(
        no_speed.contains("no speed") && no_speed.contains("--rate"),
        "{no_speed}"
    );
}

fn a_full_queue_that_signals_nothing_is_not_called_idle() {
    let findings = |link: Uplink, origin, load| {
        let _load = link.start(origin, load);
        let figure = |path| (link.router.stats("eth1")).number(&format!("queue.classic.{path}"));
        wait_until("a long queue", || figure("delay.max_us") > 40_000.0);
        let status = link.router.ecnctl_json("status eth1");
        assert_eq!(figure("marked") + figure("dropped"), 0.0);
        let findings = status["interfaces"]["eth1"]["findings"].as_array();
        let codes = findings.unwrap().iter().map(|it| it["code"].clone());
        Value::from_iter(codes)
    };
    // Too little for a flood, which would be dropped.
    let (bare, excess) = (Uplink::new(10_000), Load::Flood(Ecn::NotEct, 1.05));
    assert_eq!(
        findings(bare.attached(""), Origin::Forwarded, excess),
        json!(["not-ecn-capable"])
    );
    let (shaped, held_back) = (Uplink::new(10_000), Load::Blocking(Ecn::NotEct));
    assert_eq!(
        findings(shaped.shaped(""), Origin::Local, held_back),
        json!([])
    );
}

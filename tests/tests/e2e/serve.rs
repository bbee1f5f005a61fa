//! `ecnctl serve` apart from BGP: metrics, the log, systemd, and interfaces that come back.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, Label};
use ecnctl_tests::site::Site;
use ecnctl_tests::topology::Bench;
use ecnctl_tests::{Node, Output, ecnctl_path, patience, wait_until, wire};
use nix::sys::signal::Signal;

ecnctl_tests::tests! {
    metrics_count_real_packets,
    promtool_accepts_the_metrics_and_alerts: [Tool("promtool"), NativeSpeed],
    the_endpoint_is_on_loopback_and_bounded,
    events_and_readiness_reach_systemd,
    a_second_serve_is_refused_only_in_the_same_namespace,
    a_port_that_is_taken_changes_nothing,
    an_interface_that_comes_back_is_attached_again,
    the_only_interface_is_attached_again_unless_it_was_detached,
    a_change_by_another_process_is_followed,
    a_change_that_cannot_be_followed_is_reported_and_tried_again,
    the_only_interface_is_missed_and_a_reload_meanwhile_loses_nothing,
    a_controller_keeps_its_file_when_an_interface_is_attached,
}

const PACKAGING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging");
const POPS_LABEL_200: &str = "[interfaces.eth0]\nmpls-input = true\nrate = '100mbit'\ndownload-rate = '100mbit'\n\
    [mpls]\nclasses = [{ unmarked = 2, marked = 3 }]\nlabels = [{ label = 200, pop = 'ip' }]\n";

fn connect(node: &Node, address: &str) -> std::io::Result<TcpStream> {
    let stream = node.enter(|| TcpStream::connect(address))?;
    stream.set_read_timeout(Some(patience(Duration::from_secs(5))))?;
    Ok(stream)
}

fn request(node: &Node, text: &str) -> String {
    let mut stream = connect(node, "127.0.0.1:9600").unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

pub fn scrape(node: &Node) -> String {
    let response = request(node, "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n");
    assert!(response.starts_with("HTTP/1.1 200 "), "{response}");
    response.split_once("\r\n\r\n").unwrap().1.to_owned()
}

/// CE under an unmarked label, which RFC 5129 4.6 says should be logged.
fn send_asterisk_case(bench: &Bench) {
    let header = Ethernet::new(bench.node.mac("eth0"), bench.peer.mac("eth0"));
    let packet = Ip::new(Family::V4, Ecn::Ce).bytes();
    bench
        .peer
        .tap("eth0")
        .send(&header.mpls(&[Label::new(200, 2, 64)], &packet));
}

fn metrics_count_real_packets() {
    let bench = Bench::new(1);
    let _serve = bench.node.serve(POPS_LABEL_200);
    let unexpected = r#"ecnctl_unexpected_packets_total{interface="eth0",table="mpls_pop"}"#;
    assert!(scrape(&bench.node).contains(&format!("{unexpected} 0\n")));

    send_asterisk_case(&bench);
    let (near, far) = (bench.node.tap("eth0"), bench.peer.tap("eth0"));
    let header = Ethernet::new(bench.peer.mac("eth0"), bench.node.mac("eth0"));
    for _ in 0..7 {
        near.send(&header.ip(&Ip::new(Family::V6, Ecn::Ect1).sized(986)));
        far.recv();
    }
    let page = scrape(&bench.node);
    for line in [
        &format!("{unexpected} 1"),
        r#"ecnctl_codepoint_packets_total{interface="eth0",direction="ingress",header="mpls",codepoint="2"} 1"#,
        r#"ecnctl_queue_forwarded_bytes_total{interface="eth0",queue="l4s"} 7000"#,
        r#"ecnctl_queue_delay_seconds_count{interface="eth0",queue="l4s"} 7"#,
        r#"ecnctl_queue_forwarded_packets_total{interface="eth0",queue="classic"} 0"#,
        r#"ecnctl_queue_forwarded_packets_total{interface="eth0",direction="ingress",queue="classic"} 1"#,
        r#"ecnctl_queue_spared_packets_total{interface="eth0",queue="l4s"} 0"#,
        r#"ecnctl_queue_demoted_packets_total{interface="eth0",queue="classic"} 0"#,
    ] {
        assert!(
            page.lines().any(|other| other == line),
            "no {line} in\n{page}"
        );
    }
}

fn promtool_accepts_the_metrics_and_alerts() {
    let bench = Bench::new(1);
    wire(&bench.node, "a\"b\\c", &bench.peer, "eth1");
    let _serve = bench.node.serve(&format!(
        "{POPS_LABEL_200}[interfaces.'a\"b\\c']\n\
         [[rules]]\nname = 'a \"name\"'\nmatch = {{ ecn = ['ce'] }}\nthen = {{ sample = true }}\n\
         [probe]\nhosts = ['127.0.0.1']\n\
         [bgp]\nasn = 64512\nrouter-id = '192.0.2.2'\nlisten = '127.0.0.1:179'\n{}",
        Site::ONE_PEER
    ));
    send_asterisk_case(&bench);
    wait_until("a probe", || {
        scrape(&bench.node).contains("ecnctl_probe_ok")
    });
    let page = scrape(&bench.node);
    assert!(page.contains(r#"interface="a\"b\\c""#), "{page}");
    let file = std::fs::File::open(bench.node.write("page", &page)).unwrap();
    Output::of(bench.node.command("promtool check metrics").stdin(file)).text();

    bench.node.run([
        "promtool",
        "test",
        "rules",
        &format!("{PACKAGING}/prometheus/alerts_test.yml"),
    ]);
    let alerts = std::fs::read_to_string(format!("{PACKAGING}/prometheus/alerts.yml")).unwrap();
    let words = alerts.split(|c: char| !c.is_alphanumeric() && c != '_');
    for metric in words.filter(|word| word.starts_with("ecnctl_")) {
        assert!(
            page.contains(&format!("# TYPE {metric} ")),
            "an alert needs {metric}"
        );
    }
}

fn the_endpoint_is_on_loopback_and_bounded() {
    let bench = Bench::new(1);
    bench.node.add_address("eth0", "192.0.2.2/24");
    let _serve = bench.node.serve("");
    assert!(connect(&bench.node, "192.0.2.2:9600").is_err());

    let mut idle: Vec<_> = (0..40)
        .map(|_| connect(&bench.node, "127.0.0.1:9600").unwrap())
        .collect();
    assert!(scrape(&bench.node).contains("ecnctl_build_info"));
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0, "the oldest gives way");

    for (text, status) in [
        ("GET / HTTP/1.1\r\n\r\n", 404),
        ("POST /metrics HTTP/1.1\r\n\r\n", 405),
        ("nonsense\n\n", 400),
        (&"x".repeat(8192), 400),
    ] {
        let response = request(&bench.node, text);
        assert!(
            response.starts_with(&format!("HTTP/1.1 {status} ")),
            "{response}"
        );
    }
}

fn events_and_readiness_reach_systemd() {
    let bench = Bench::new(1);
    let (node, file) = (&bench.node, bench.node.write("serve.toml", POPS_LABEL_200));
    let systemd = UnixDatagram::bind(node.path("notify")).unwrap();
    systemd
        .set_read_timeout(Some(patience(Duration::from_secs(20))))
        .unwrap();
    let expect = |state: &str| {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(String::from_utf8_lossy(&message[..length]).trim(), state);
    };
    // As systemd does, this says which file stderr is.
    let script = r#"JOURNAL_STREAM=$(stat -L -c %d:%i /proc/self/fd/2) exec "$0" serve -f "$1""#;
    let mut command = node.command(["sh", "-c", script, &ecnctl_path(), &file]);
    let mut serve = node.spawn_command(command.env("NOTIFY_SOCKET", node.path("notify")));
    expect("READY=1");

    send_asterisk_case(&bench);
    wait_until("the event", || {
        serve.stderr().contains("\n<4>eth0 mpls-inner-ce: ")
    });
    assert!(serve.stderr().contains("192.0.2.1 > 192.0.2.2"));
    serve.signal(Signal::SIGHUP);
    expect("RELOADING=1");
    expect("READY=1");
    assert_eq!(serve.stop(Signal::SIGINT).code, Some(0));
    expect("STOPPING=1");
}

fn a_second_serve_is_refused_only_in_the_same_namespace() {
    let bench = Bench::new(1);
    let serves = [&bench.node, &bench.peer].map(|node| node.serve(""));
    let second = bench.node.spawn_ecnctl("serve").wait();
    assert_eq!(second.code, Some(1));
    assert!(
        second.stderr.contains("another `ecnctl serve`"),
        "{second:?}"
    );
    for (node, serve) in [&bench.node, &bench.peer].iter().zip(&serves) {
        assert_eq!(node.ecnctl_json("status")["serve"]["pid"], serve.id());
    }
}

fn a_port_that_is_taken_changes_nothing() {
    let bench = Bench::new(1);
    let _taken = bench
        .node
        .enter(|| std::net::TcpListener::bind("127.0.0.1:9600"))
        .unwrap();
    let file = bench
        .node
        .write("serve.toml", "[interfaces.eth0]\n[metrics]");
    let refused = bench.node.spawn_ecnctl(["serve", "-f", &file]).wait();
    assert_eq!(refused.code, Some(1));
    assert!(
        refused.stderr.contains("cannot listen on 127.0.0.1:9600"),
        "{refused:?}"
    );
    assert!(!is_attached(&bench.node, "eth0"));
}

fn is_attached(node: &Node, dev: &str) -> bool {
    node.run(format!("tc filter show dev {dev} egress"))
        .contains("ecnctl")
}

fn recreate(bench: &Bench, dev: &str) {
    bench.node.run(format!("ip link del {dev}"));
    wire(&bench.node, dev, &bench.peer, dev);
}

fn wait_until_healthy(node: &Node, dev: &str) {
    wait_until(&format!("{dev} to be attached"), || {
        is_attached(node, dev)
            && node
                .try_ecnctl("status --json")
                .stdout
                .contains("\"healthy\": true")
    });
}

fn an_interface_that_comes_back_is_attached_again() {
    let bench = Bench::new(2);
    let _serve = bench
        .node
        .serve("[interfaces.eth0]\n[interfaces.eth1]\nrate = '10mbit'");
    bench.node.run("ip link del eth1");
    assert!(scrape(&bench.node).contains("ecnctl_interface_healthy{interface=\"eth1\"} 0"));
    wire(&bench.node, "eth1", &bench.peer, "eth1");
    wait_until_healthy(&bench.node, "eth1");
    assert_eq!(
        bench.node.run("ip -o link show type ifb").lines().count(),
        1
    );
}

fn the_only_interface_is_attached_again_unless_it_was_detached() {
    let bench = Bench::new(1);
    let _serve = bench.node.serve("[interfaces.eth0]\npriority = 7");
    recreate(&bench, "eth0");
    wait_until_healthy(&bench.node, "eth0");
    assert_eq!(
        bench.node.ecnctl_json("show")["interfaces"]["eth0"]["priority"],
        7
    );

    bench.node.ecnctl("detach eth0");
    std::thread::sleep(patience(Duration::from_millis(2200)));
    assert!(!is_attached(&bench.node, "eth0"));
}

fn a_change_by_another_process_is_followed() {
    let bench = Bench::new(1);
    let _serve = bench.node.serve("[interfaces.eth0]");
    bench
        .node
        .apply("[interfaces.eth0]\n[metrics]\nlisten = '127.0.0.1:9601'");
    wait_until("the new port", || {
        connect(&bench.node, "127.0.0.1:9601").is_ok()
    });
    assert!(connect(&bench.node, "127.0.0.1:9600").is_err());
}

fn a_change_that_cannot_be_followed_is_reported_and_tried_again() {
    let Bench { node, .. } = &Bench::new(1);
    let _serve = node.serve("[interfaces.eth0]");
    let taken = node.enter(|| std::net::TcpListener::bind("127.0.0.1:9601"));
    node.apply("[interfaces.eth0]\n[metrics]\nlisten = '127.0.0.1:9601'");
    let is_reported = || {
        node.ecnctl("status")
            .contains("not followed: metrics: cannot listen")
    };
    wait_until("the report", is_reported);
    drop(taken);
    wait_until("another try", || !is_reported());
    assert!(connect(node, "127.0.0.1:9601").is_ok());
}

fn the_only_interface_is_missed_and_a_reload_meanwhile_loses_nothing() {
    let bench = Bench::new(1);
    let node = &bench.node;
    node.apply("[interfaces.eth0]\n[metrics]\nlisten = '0.0.0.0:9600'");
    let mut serve = node.spawn_ecnctl("serve");
    wait_until("serve", || serve.stderr().contains("serving"));
    node.run("ip link del eth0");
    wait_until("the metric", || {
        scrape(node).contains("healthy{interface=\"eth0\"} 0")
    });
    serve.signal(Signal::SIGHUP);
    wait_until("the reload", || serve.stderr().contains("reloaded"));
    wire(node, "eth0", &bench.peer, "eth0");
    wait_until_healthy(node, "eth0");
    assert!(connect(node, "127.0.0.2:9600").is_ok());

    node.ecnctl("detach --all");
    wait_until("the default address", || {
        connect(node, "127.0.0.2:9600").is_err()
    });
}

fn a_controller_keeps_its_file_when_an_interface_is_attached() {
    let Bench { node, .. } = &Bench::new(1);
    let _serve = node.serve("[metrics]\nlisten = '127.0.0.1:9601'");
    node.ecnctl("attach eth0");
    std::thread::sleep(Duration::from_millis(2200));
    assert!(connect(node, "127.0.0.1:9601").is_ok());
}

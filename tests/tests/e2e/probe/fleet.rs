//! `[reflect]` and `[probe]` under `serve`.

use ecnctl_tests::routed::{Way, routed};
use ecnctl_tests::{Node, Output, wait_for, wait_until};
use nix::sys::signal::Signal;

use super::{probe, udp_socket};
use crate::serve::scrape;

ecnctl_tests::tests! {
    serve_notices_a_path_that_stops_carrying_ecn: [Tool("nft"), Tool("promtool"), NativeSpeed],
    the_reflector_of_serve_follows_its_file: [NativeSpeed],
}

#[track_caller]
fn wait_for_metric(node: &Node, line: &str) -> String {
    wait_for(line, || {
        Some(scrape(node)).filter(|page| page.contains(&format!("\n{line}\n")))
    })
}

fn serve_notices_a_path_that_stops_carrying_ecn() {
    let line = routed::<1>();
    let _reflector = line.receiver.serve("[reflect]\nallow = ['198.18.0.0/24']");
    let serve =
        (line.sender).serve("[probe]\nhosts = ['198.18.1.2', '198.18.1.2:9']\ninterval = '3s'");
    wait_for_metric(&line.sender, r#"ecnctl_probe_ok{host="198.18.1.2"} 1.0"#);

    line.nodes[0].tamper(
        Way::Reverse,
        &[
            "IP ecn ect1 IP ecn set not-ect",
            "IP ecn ect0 IP ecn set ce",
        ],
    );
    let page = wait_for_metric(&line.sender, r#"ecnctl_probe_ok{host="198.18.1.2"} 0.0"#);
    for line in [
        r#"ecnctl_probe_answered{host="198.18.1.2"} 1.0"#,
        r#"ecnctl_probe_answered{host="198.18.1.2:9"} 0.0"#,
        r#"ecnctl_probe_verdict{host="198.18.1.2",direction="reverse",codepoint="ect1",verdict="bleached"} 1.0"#,
        r#"ecnctl_probe_ce_ratio{host="198.18.1.2",direction="forward"} 0.0"#,
        r#"ecnctl_probe_ce_ratio{host="198.18.1.2",direction="reverse"} 0."#,
        r#"ecnctl_probe_round_trip_seconds{host="198.18.1.2",direction="forward",codepoint="ce"} "#,
    ] {
        assert!(page.contains(line), "no {line} in\n{page}");
    }
    let file = std::fs::File::open(line.sender.write("page", &page)).unwrap();
    Output::of(line.sender.command("promtool check metrics").stdin(file)).text();

    let words =
        "path to 198.18.1.2: On the way there, ECN works. On the way back, ECT(1) is bleached";
    assert!(line.sender.ecnctl("status").contains(words));
    wait_until("the warning", || {
        serve.stderr().contains(&format!("warning: {words}"))
    });
}

fn the_reflector_of_serve_follows_its_file() {
    let node = Node::new("node");
    let mut serve = node.serve("");
    let answers = || probe(&node, "127.0.0.1 -c 1")["ok"] == true;
    let mut reload = |config: &str, outcome: &str| {
        let before = serve.stderr().matches(outcome).count();
        node.write("serve.toml", config);
        serve.signal(Signal::SIGHUP);
        wait_until(outcome, || serve.stderr().matches(outcome).count() > before);
    };
    assert!(!answers());
    reload("[reflect]\nallow = ['127.0.0.1']", "configuration reloaded");
    assert!(answers());
    wait_for_metric(
        &node,
        r#"ecnctl_reflector_packets_total{outcome="reflected"} 7"#,
    );

    let _taken = udp_socket(&node, "127.0.0.1:8620");
    reload(
        "[reflect]\nallow = ['127.0.0.1']\nlisten = '127.0.0.1:8620'",
        "not reloaded: reflect: cannot listen on 127.0.0.1:8620",
    );
    assert!(answers());
    reload("[metrics]", "configuration reloaded");
    assert!(!answers());
}

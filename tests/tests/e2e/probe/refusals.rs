//! Paths that give no verdict, and input that is refused.

use std::time::{Duration, Instant};

use ecnctl_tests::frame::Family;
use ecnctl_tests::routed::{address, hop, routed};
use ecnctl_tests::{Node, ecnctl_path};

use super::{each, report, udp_socket};

ecnctl_tests::tests! {
    each_failure_has_its_own_message_in_time: [RealTime, Tool("nft")],
    bad_arguments_and_settings_are_refused_by_name: [NativeSpeed],
    only_a_trace_over_ipv4_needs_privilege: [NativeSpeed, Tool("setpriv")],
}

fn each_failure_has_its_own_message_in_time() {
    let (line, island) = (routed::<1>(), Node::new("island"));
    let _mute = udp_socket(&line.receiver, "[::]:7000");
    let sender = &line.sender;
    sender.ip_batch(
        "route add 198.18.7.0/24 via 198.18.0.2\nroute add 2001:db8:7::/64 via 2001:db8::2\n",
    );
    line.nodes[0].nftables(
        "prerouting",
        "udp dport 7001 reject with icmpx admin-prohibited\nudp dport 7002 drop",
    );
    let mut cases = vec![
        (
            &island,
            "probe nowhere.invalid".to_owned(),
            "unknown host \"nowhere.invalid\"".to_owned(),
        ),
        (
            &island,
            "trace nowhere.invalid".to_owned(),
            "unknown host".to_owned(),
        ),
        (
            &island,
            "probe -6 127.0.0.1".to_owned(),
            "it has no IPv6 address".to_owned(),
        ),
    ];
    for family in Family::ALL {
        let (router, host, lost) = (hop(family, 1), hop(family, 2), address(family, 7, 1));
        cases.extend([
            (
                &island,
                format!("probe {host}"),
                format!("no route to {host}"),
            ),
            (
                &island,
                format!("trace {host}"),
                format!("no route to {host}"),
            ),
            (
                sender,
                format!("probe {lost}"),
                format!("no route to {lost}, says {router}"),
            ),
            (
                sender,
                format!("probe {host}"),
                format!("UDP port 862 is closed on {host}"),
            ),
            (
                sender,
                format!("probe {host} -p 7000"),
                "no answer from".to_owned(),
            ),
            (
                sender,
                format!("probe {host} -p 7001"),
                format!("{router} prohibits"),
            ),
            (
                sender,
                format!("probe {host} -s 1500"),
                "whose MTU is 1500".to_owned(),
            ),
            (
                sender,
                format!("trace {host} -p 7002"),
                "nor from any hop".to_owned(),
            ),
        ]);
    }
    each(cases, |(node, command, message)| {
        let started = Instant::now();
        let output = node.try_ecnctl(format!("{command} --json"));
        // The three seconds, and the start of nineteen processes at once.
        assert!(started.elapsed() < Duration::from_millis(3500), "{command}");
        assert_eq!(report(&output)["ok"], false);
        assert!(
            output.stderr.contains(&message),
            "no {message:?} in {output:?}"
        );
    });
}

fn bad_arguments_and_settings_are_refused_by_name() {
    let node = Node::new("node");
    for (command, message) in [
        ("probe ::1 --dscp 64", "--dscp"),
        ("probe ::1 --size 53", "52 bytes, or 56"),
        ("probe ::1 --interval 0s", "outside 1ms to 60s"),
        ("probe [::1]:862 --port 863", "not both"),
        ("trace 224.0.0.1", "not the address of one host"),
        ("reflect", "--allow"),
        ("reflect --allow everyone", "not a prefix"),
    ] {
        let output = node.try_ecnctl(command);
        assert!(
            output.code == Some(2) && output.stderr.contains(message),
            "{output:?}"
        );
    }
    for (config, message) in [
        ("[reflect]", "allow"),
        ("[reflect]\nallow = []", ":2: reflect.allow: is empty"),
        (
            "[reflect]\nallow = ['::1']\nlisten = '[::1]:0'",
            ":3: reflect.listen: needs a port",
        ),
        (
            "[probe]\nhosts = ['a', 'a']",
            "probe.hosts[1]: a is listed twice",
        ),
        ("[probe]\nhosts = ['a\"} 1']", "is not a host"),
        ("[probe]\nhosts = []\ninterval = '1s'", ":3: probe.interval"),
    ] {
        let output = node.try_apply(config);
        assert!(
            output.code == Some(2) && output.stderr.contains(message),
            "{output:?}"
        );
    }
}

fn only_a_trace_over_ipv4_needs_privilege() {
    let line = routed::<1>();
    let _reflector = line.receiver.reflect_all();
    let run = |command: &str, family| {
        let (ecnctl, host) = (ecnctl_path(), hop(family, 2));
        line.sender.try_run(format!(
            "setpriv --bounding-set -all {ecnctl} {command} {host}"
        ))
    };
    for family in Family::ALL {
        run("probe -c 1 --timeout 5s", family).text();
    }
    run("trace", Family::V6).text();
    let output = run("trace", Family::V4);
    assert!(
        output.code == Some(1) && output.stderr.contains("CAP_NET_RAW"),
        "{output:?}"
    );
}

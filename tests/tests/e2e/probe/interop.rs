//! stamp-suite, or TWAMP Light, as the other end.

use ecnctl_tests::frame::{Ecn, Family};
use ecnctl_tests::routed::{Way, hop, routed};
use ecnctl_tests::wait_until;
use serde_json::Value;

use super::{ALL_PASS, assert_says, each, probe, udp_socket, verdicts};

ecnctl_tests::tests! {
    stamp_suite_reflects_our_probes: [Tool("stamp-suite"), Tool("nft"), NativeSpeed],
    twamp_light_replies_of_any_size_are_read,
    stamp_suite_is_answered_by_our_reflector: [Tool("stamp-suite"), Tool("nft"), NativeSpeed],
}

fn stamp_suite_reflects_our_probes() {
    const UNKNOWN: [&str; 4] = ["unknown"; 4];
    const BLEACHED: [&str; 4] = ["passes", "passes", "bleached", "passes"];
    let line = routed::<1>();
    line.nodes[0].tamper(Way::Forward, &["IP dscp 46 IP ecn ect1 IP ecn set not-ect"]);
    let cases = [
        (
            "",
            Family::V4,
            "--size 1000",
            ALL_PASS,
            ALL_PASS,
            "ECN works in both directions.",
        ),
        (
            "--stateful-reflector -K PTP",
            Family::V6,
            "--dscp 46",
            BLEACHED,
            ALL_PASS,
            "ECT(1) is bleached",
        ),
        (
            "--allowed-ecn none",
            Family::V4,
            "",
            ALL_PASS,
            UNKNOWN,
            "The way back is unknown",
        ),
        (
            "--tlv-mode ignore",
            Family::V4,
            "",
            UNKNOWN,
            UNKNOWN,
            "Class of Service TLV",
        ),
    ];
    each(
        cases.into_iter().zip(8620..),
        |((flags, family, args, forward, reverse, words), port)| {
            let (host, receiver) = (hop(family, 2), &line.receiver);
            let _reflector = receiver.spawn(format!("stamp-suite -i -S {host} -o {port} {flags}"));
            wait_until("stamp-suite", || {
                receiver.run("ss -Hlun").contains(&format!(":{port} "))
            });
            let report = probe(&line.sender, &format!("{host} --port {port} {args}"));
            assert_eq!(verdicts(&report, "forward"), forward, "{report:#}");
            assert_eq!(verdicts(&report, "reverse"), reverse, "{report:#}");
            assert_eq!(report["ok"], forward == ALL_PASS);
            assert_says(&report, words);
        },
    );
}

fn stamp_suite_is_answered_by_our_reflector() {
    let line = routed::<1>();
    let _reflector = line.receiver.reflect_all();
    line.nodes[0].tamper(Way::Forward, &["IP ecn ect1 IP ecn set ce"]);
    for (family, any) in [(Family::V4, "0.0.0.0"), (Family::V6, "::")] {
        let (host, tap) = (hop(family, 2), line.sender.tap("eth0"));
        let output = line.sender.try_run(format!(
            "stamp-suite -S {any} -r {host} -c 3 -d 5 --ssid 7 --cos --dscp 46 --ecn 1 \
             --extra-padding 100 --timestamp-info --output-format json"
        ));
        let summary: Value = serde_json::from_str(output.text().lines().last().unwrap()).unwrap();
        assert_eq!(summary["packets_received"], 3, "{summary:#}");
        assert_eq!(summary["congestion"]["ce_replies"], 3);
        // We know padding and Class of Service, and not Timestamp Information.
        let tlvs = &summary["measurements"]["tlv_validation"]["by_type"];
        assert_eq!(
            ["1", "4", "3"].map(|kind| &tlvs[kind]["flags"]["unrecognized"]),
            [0, 0, 3]
        );
        let replies = tap.pending().into_iter().filter(|frame| frame.len() > 200);
        let marks: Vec<Ecn> = replies.map(|frame| Ecn::of_packet(&frame[14..])).collect();
        assert_eq!(marks, [Ecn::Ect1; 3]);
    }
}

/// RFC 5357 section 4.2.1: 41 bytes, and then as much of the request's padding as the reflector likes.
fn twamp_light_replies_of_any_size_are_read() {
    let line = routed::<1>();
    let host = hop(Family::V4, 2);
    let socket = udp_socket(&line.receiver, &format!("{host}:862"));
    let reflect = || {
        for length in [41, 42, 43, 44, 45, 100, 127] {
            let mut request = [0; 100];
            let (_, sender) = socket.recv_from(&mut request).unwrap();
            let reply = [
                &request[..14],
                &[0; 2],
                &request[4..12],
                &request[..14],
                &[0, 0, 255],
                &request[14..],
            ]
            .concat();
            socket.send_to(&reply[..length], sender).unwrap();
        }
    };
    let report = std::thread::scope(|scope| {
        scope.spawn(reflect);
        probe(&line.sender, &format!("{host} --count 1 --size 100"))
    });
    for direction in ["forward", "reverse"] {
        let rows = report[direction].as_object().unwrap();
        assert!(rows.values().all(|row| row["lost"] == 0), "{report:#}");
    }
    assert_says(&report, "Class of Service TLV");
}

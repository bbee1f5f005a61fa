//! `probe`, `trace` and `reflect`, against faults that Linux and nftables make.

mod egress;
mod fleet;
mod interop;
mod marks;
mod reflector;
mod refusals;
mod sender;
mod trace;

use std::net::UdpSocket;
use std::thread;
use std::time::Duration;

use ecnctl_tests::{Node, Output, patience};
use serde_json::Value;

const CODEPOINTS: [&str; 4] = ["not_ect", "ect0", "ect1", "ce"];
const ALL_PASS: [&str; 4] = ["passes"; 4];

/// What nftables does, and the verdict that RFC 3168 then gives each of [`CODEPOINTS`].
const FAULTS: [(&[&str], [&str; 4]); 6] = [
    (
        &["IP ecn set not-ect"],
        ["passes", "bleached", "bleached", "bleached"],
    ),
    (
        &["IP ecn ect1 IP ecn set not-ect"],
        ["passes", "passes", "bleached", "passes"],
    ),
    (
        &[
            "IP ecn ect0 IP ecn set ect1 accept",
            "IP ecn ect1 IP ecn set ect0",
        ],
        ["passes", "mangled", "mangled", "passes"],
    ),
    (
        &["IP ecn set ce"],
        ["mangled", "passes", "passes", "passes"],
    ),
    (
        &["IP ecn { ect0, ect1 } drop"],
        ["passes", "dropped", "dropped", "passes"],
    ),
    (
        &["IP ecn set not-ect IP dscp set 0"],
        ["passes", "bleached", "bleached", "bleached"],
    ),
];

/// The report of a command whose exit status must agree with its `ok`.
#[track_caller]
fn report(output: &Output) -> Value {
    let report: Value =
        serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let ok = report["ok"]
        .as_bool()
        .unwrap_or_else(|| panic!("{output:?}"));
    assert_eq!(output.code, Some(i32::from(!ok)), "{output:?}");
    report
}

/// A probe at twenty times the default pace, that a busy machine cannot make lose replies.
#[track_caller]
fn probe(node: &Node, args: &str) -> Value {
    let timeout = patience(Duration::from_millis(700)).as_millis();
    report(&node.try_ecnctl(format!(
        "probe {args} --interval 1ms --timeout {timeout}ms --json"
    )))
}

fn verdicts<'a>(report: &'a Value, direction: &str) -> [&'a str; 4] {
    CODEPOINTS.map(|codepoint| {
        report[direction][codepoint]["verdict"]
            .as_str()
            .unwrap_or("absent")
    })
}

#[track_caller]
fn assert_says(report: &Value, words: &str) {
    let text = format!("{} {}", report["summary"], report["notes"]);
    assert!(text.contains(words), "no {words:?} in {report:#}");
}

/// These tests mostly wait, so their cases run side by side.
fn each<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| test(case));
        }
    });
}

fn udp_socket(node: &Node, address: &str) -> UdpSocket {
    let socket = node.enter(|| UdpSocket::bind(address)).unwrap();
    socket
        .set_read_timeout(Some(patience(Duration::from_secs(5))))
        .unwrap();
    socket
}

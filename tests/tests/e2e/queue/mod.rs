//! The queues and their marking disciplines.

mod coupling;
mod detour;
mod devices;
mod disciplines;
mod download;
mod harm;
mod link;
mod overhead;
mod pcn;
mod protection;
mod raw_ip;
mod sharing;
mod traffic;
mod virtual_queue;

use std::fmt::Display;
use std::time::Duration;

use ecnctl_tests::frame::Family;
use ecnctl_tests::topology::receiver_address;
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow};
use ecnctl_tests::{Node, Tap, emulated, wait_until};

/// Settings for a queue that never fills, and whose base probability stays at `p`.
pub fn pinned(p: f64, coupling: u8) -> String {
    format!(
        "rate = \"1gbit\"\nprobability = {p:?}\ncoupling-factor = {coupling}\nstep-thresh = \"off\""
    )
}

/// Sends enough copies of a frame to measure a likelihood, and gives their number.
pub fn send_many(tap: &Tap, frame: &[u8]) -> usize {
    const BATCH: usize = 100;
    let batches = if emulated() { 15 } else { 60 };
    for _ in 0..batches {
        (0..BATCH).for_each(|_| tap.send(frame));
        // Leaves the kernel time to empty its backlog, which drops when full.
        std::thread::sleep(Duration::from_millis(if emulated() { 20 } else { 1 }));
    }
    batches * BATCH
}

/// The kernel's draws cannot be seeded. At five standard deviations, chance fails one check in a million.
#[track_caller]
pub fn assert_share(hits: usize, trials: usize, likelihood: f64, case: impl Display) {
    assert!(trials > 0, "{case}: no packet");
    let (share, margin) = (
        hits as f64 / trials as f64,
        5.0 * (likelihood * (1.0 - likelihood) / trials as f64).sqrt(),
    );
    assert!(
        (share - likelihood).abs() <= margin,
        "{case}: {hits} of {trials} is not {likelihood:.3} ± {margin:.3}"
    );
}

/// Runs cases at once that each have a network of their own, and mostly wait.
pub fn side_by_side<T: Send>(cases: impl IntoIterator<Item = T>, run: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| run(case));
        }
    });
}

#[track_caller]
pub fn assert_no_checksum_errors(host: &Node) {
    for counter in [
        "IpInHdrErrors",
        "IpExtInCsumErrors",
        "TcpInCsumErrors",
        "UdpInCsumErrors",
        "Udp6InCsumErrors",
    ] {
        assert_eq!(host.snmp(counter), 0, "{counter}");
    }
}

/// Over a path that marks: CE arrives in packets that the receiver accepts, and its TCP echoes it.
pub fn assert_ce_reaches_tcp(sender: &Node, receiver: &Node) {
    for (family, counter) in [(Family::V4, "IpExtInCEPkts"), (Family::V6, "Ip6InCEPkts")] {
        let flow = TcpFlow::start(sender, receiver, receiver_address(family), Tcp::CubicEcn);
        assert!(flow.negotiated_ecn());
        wait_until("CE and its echo", || {
            receiver.snmp(counter) >= 5 && flow.sample().marks > 0
        });
    }
    assert_no_checksum_errors(receiver);
}

/// The hosts' neighbour discovery shares the queue, and cannot be marked.
#[track_caller]
pub fn assert_no_capable_packet_dropped(stats: &ecnctl_tests::Stats) {
    let dropped =
        ["ecn", "overflow"].map(|why| stats.count(&format!("queue.classic.dropped_{why}")));
    assert_eq!(dropped, [0, 0]);
}

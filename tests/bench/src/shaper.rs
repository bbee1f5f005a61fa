//! The shaped queue against plain HTB.

use std::time::Duration;

use ecnctl_tests::topology::Bench;

use crate::load::{Path, SMALL_PACKETS, TCP_HEADERS, host_pair};
use crate::report::{Report, Target};
use crate::series::alternate;

/// ecnctl's link, then HTB's with the same burst of 1 ms.
fn shaped_at(gbit: u64) -> [Bench; 2] {
    let pairs = [host_pair(), host_pair()];
    pairs[0]
        .node
        .ecnctl(format!("attach eth0 --rate {gbit}gbit"));
    let burst = gbit * 125_000;
    pairs[1]
        .node
        .run("tc qdisc add dev eth0 root handle 1: htb default 1");
    pairs[1].node.run(format!(
        "tc class add dev eth0 parent 1: classid 1:1 htb rate {gbit}gbit burst {burst} cburst {burst} quantum 1514"
    ));
    pairs
}

pub fn run() -> Report {
    let mut report = Report::of_comparisons();
    let pairs = shaped_at(10);
    for (load, measure) in SMALL_PACKETS {
        let [ours, htb] = alternate(61, pairs.each_ref().map(Path::of), measure);
        report.ratio(
            &format!("kpps {load}"),
            &ours,
            ("HTB", &htb),
            Target::AtLeast(0.8),
        );
    }
    let pairs = shaped_at(1);
    let [ours, htb] = alternate(5, pairs.each_ref().map(Path::of), |path| {
        path.bulk(Duration::from_secs(1))
            .rate_with_overhead(TCP_HEADERS)
    });
    report.figure(
        "Cubic at 1 Gbit/s: Mbit/s of frames",
        &ours,
        Some(("HTB", &htb)),
        Target::Between(980.0, 1020.0),
    );
    report
}

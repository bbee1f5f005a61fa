//! The metrics by ingress nickname and by label. The programs bound their number.

use ecnctl_loader::stats::Origins;

use super::page::{Metric, Scope};

const BY_NICKNAME: [Metric; 4] = [
    Metric(
        "nickname_packets",
        "Packets that left the campus here, by their ingress.",
    ),
    Metric(
        "nickname_bytes",
        "Bytes that left the campus here, by their ingress.",
    ),
    Metric(
        "nickname_marked_packets",
        "Packets from an ingress that came with a congestion mark.",
    ),
    Metric(
        "nickname_dropped_packets",
        "Packets from an ingress that this egress dropped.",
    ),
];
const BY_LABEL: [Metric; 4] = [
    Metric(
        "label_packets",
        "Packets that came under a label of this node.",
    ),
    Metric("label_bytes", "Bytes that came under a label of this node."),
    Metric(
        "label_marked_packets",
        "Packets under a label that came with a congestion mark.",
    ),
    Metric(
        "label_dropped_packets",
        "Packets under a label that this node dropped.",
    ),
];

pub fn add(scope: &mut Scope, origins: &Origins) {
    for (label, metrics, all) in [
        ("nickname", BY_NICKNAME, &origins.nicknames),
        ("label", BY_LABEL, &origins.labels),
    ] {
        for (key, stats) in all {
            let mut scope = scope.with(label, key);
            let counts = [stats.packets, stats.bytes, stats.marked, stats.dropped];
            for (metric, count) in metrics.into_iter().zip(counts) {
                scope.counter(metric, count);
            }
        }
    }
}

//! The metrics of one interface.

use ecnctl_loader::stats::{
    Codepoints, Delay, DualQueueStats, HookStats, InterfaceStats, QueueStats,
};

use super::page::{Metric, Scope};

const PACKETS: Metric = Metric("packets", "Packets seen at a hook, by what became of them.");
const DROPS: Metric = Metric("dropped_packets", "Packets dropped at a hook, by reason.");
const CODEPOINTS: Metric = Metric(
    "codepoint_packets",
    "Packets by their outermost header's congestion state.",
);
const CELLS: Metric = Metric(
    "decapsulated_packets",
    "Packets by cell of a decapsulation table.",
);
const UNEXPECTED: Metric = Metric(
    "unexpected_packets",
    "Packets that met a cell with an asterisk, or a row called not possible.",
);
const ROWS: Metric = Metric(
    "mpls_case_packets",
    "Packets by row of an MPLS scheme's table.",
);
const PCN: Metric = Metric("pcn_packets", "Packets metered and marked by PCN.");
const OPERATIONS: Metric = Metric("operations", "What else the data plane did.");

const BASE_PROBABILITY: Metric = Metric("base_probability", "DualPI2's p'.");
const OVERLOADED: Metric = Metric("overloaded", "1 while the queue is in overload.");
const OVERLOAD_EPISODES: Metric = Metric("overload_episodes", "Times that overload began.");
const OVERLOAD_TIME: Metric = Metric("overload_seconds", "Time spent in overload.");

const ARRIVED: Metric = Metric("queue_arrived_packets", "Packets offered to a queue.");
const FORWARDED: Metric = Metric("queue_forwarded_packets", "Packets that left a queue.");
const FORWARDED_BYTES: Metric = Metric("queue_forwarded_bytes", "Bytes that left a queue.");
const MARKED: Metric = Metric("queue_marked_packets", "Packets that a queue marked.");
const QUEUE_DROPS: Metric = Metric("queue_dropped_packets", "Packets that a queue dropped.");
const SPARED: Metric = Metric(
    "queue_spared_packets",
    "Packets of light flows that a busy queue spared.",
);
const DEMOTED: Metric = Metric(
    "queue_demoted_packets",
    "Packets sent to the Classic queue, since their flow built the L4S one.",
);
const WAITING: Metric = Metric("queue_waiting_packets", "Packets now in a shaped queue.");
const PROBABILITY: Metric = Metric(
    "queue_probability",
    "The likelihood of a congestion signal for the next packet.",
);
const DELAY: Metric = Metric("queue_delay_seconds", "How long packets waited in a queue.");

pub fn add(scope: &mut Scope, stats: &InterfaceStats) {
    add_hook(&mut scope.with("direction", "ingress"), &stats.ingress);
    add_hook(&mut scope.with("direction", "egress"), &stats.egress);
    add_tables(scope, stats);
    if let Some(queue) = &stats.queue {
        add_dual_queue(scope, queue);
    }
    if let Some(queue) = &stats.download_queue {
        add_dual_queue(&mut scope.with("direction", "ingress"), queue);
    }
    for (outcome, packets) in [
        ("metered", stats.pcn.metered),
        ("threshold_marked", stats.pcn.threshold_marked),
        ("excess_marked", stats.pcn.excess_marked),
    ] {
        scope.with("outcome", outcome).sparse_counter(PCN, packets);
    }
    for (operation, &count) in &stats.operations {
        scope
            .with("operation", operation)
            .sparse_counter(OPERATIONS, count);
    }
}

fn add_hook(scope: &mut Scope, hook: &HookStats) {
    for (outcome, packets) in [
        ("passed", hook.passed),
        ("forwarded", hook.forwarded),
        ("queued", hook.queued),
        ("dropped", hook.dropped),
    ] {
        scope.with("outcome", outcome).counter(PACKETS, packets);
    }
    for (reason, &packets) in &hook.drops {
        scope.with("reason", reason).sparse_counter(DROPS, packets);
    }
    add_codepoints(scope, &hook.codepoints);
}

fn add_codepoints(scope: &mut Scope, counts: &Codepoints) {
    const IP: [&str; 4] = ["not-ect", "ect0", "ect1", "ce"];
    const TRILL: [&str; 4] = ["not-ect", "ect0", "ect1", "ncce"];
    const MPLS: [&str; 8] = ["0", "1", "2", "3", "4", "5", "6", "7"];
    let mut add = |header: &str, names: &[&str], counts: &[u64]| {
        let mut scope = scope.with("header", header);
        for (name, &packets) in names.iter().zip(counts) {
            scope
                .with("codepoint", name)
                .sparse_counter(CODEPOINTS, packets);
        }
    };
    add("ip", &IP, &counts.ip.by_severity());
    add("trill", &TRILL, &counts.trill.by_severity());
    add("trill", &["no-flags-word"], &[counts.trill_no_flags_word]);
    add("trill-cce", &TRILL, &counts.trill_cce.by_severity());
    add("mpls", &MPLS, &counts.mpls);
    add(
        "other",
        &["none", "malformed"],
        &[counts.other, counts.malformed],
    );
}

fn add_tables(scope: &mut Scope, stats: &InterfaceStats) {
    let mpls = &stats.mpls;
    for (table, cells) in [
        ("trill_egress", &stats.trill_egress),
        ("tunnel_egress", &stats.tunnel_egress),
        ("mpls_pop", &mpls.pop),
        ("mpls_pcn_pop", &mpls.pcn_pop),
    ] {
        let mut scope = scope.with("table", table);
        for cell in cells {
            scope
                .with("inner", &cell.inner)
                .with("outer", &cell.outer)
                .with("outgoing", &cell.outgoing)
                .sparse_counter(CELLS, cell.packets);
        }
        let logged = cells.iter().filter(|cell| cell.logged);
        scope.counter(UNEXPECTED, logged.map(|cell| cell.packets).sum());
    }
    for (table, rows) in [
        ("mpls_push", &mpls.push),
        ("one_bit_ingress", &mpls.one_bit_ingress),
        ("one_bit_egress", &mpls.one_bit_egress),
        ("one_bit_congestion", &mpls.one_bit_congestion),
    ] {
        let mut scope = scope.with("table", table);
        for row in rows {
            scope
                .with("case", &row.case)
                .sparse_counter(ROWS, row.packets);
        }
        let impossible = rows.iter().filter(|row| row.not_possible);
        if let Some(packets) = impossible.map(|row| row.packets).reduce(|a, b| a + b) {
            scope.counter(UNEXPECTED, packets);
        }
    }
}

fn add_dual_queue(scope: &mut Scope, stats: &DualQueueStats) {
    scope.gauge(BASE_PROBABILITY, stats.base_probability);
    scope.flag(OVERLOADED, stats.overload.active);
    scope.counter(OVERLOAD_EPISODES, stats.overload.episodes);
    scope.seconds_counter(OVERLOAD_TIME, stats.overload.total_ms as f64 / 1e3);
    add_queue(&mut scope.with("queue", "classic"), &stats.classic);
    add_queue(&mut scope.with("queue", "l4s"), &stats.l4s);
}

fn add_queue(scope: &mut Scope, queue: &QueueStats) {
    scope.counter(ARRIVED, queue.arrived);
    scope.counter(FORWARDED, queue.forwarded);
    scope.counter(FORWARDED_BYTES, queue.forwarded_bytes);
    for (mark, packets) in [
        ("critical", queue.marked_critical),
        ("non_critical", queue.marked_non_critical),
    ] {
        scope.with("mark", mark).counter(MARKED, packets);
    }
    for (reason, packets) in [
        ("non_ecn", queue.dropped_non_ecn),
        ("ecn", queue.dropped_ecn),
        ("overflow", queue.dropped_overflow),
    ] {
        scope.with("reason", reason).counter(QUEUE_DROPS, packets);
    }
    scope.counter(SPARED, queue.spared);
    scope.counter(DEMOTED, queue.demoted);
    scope.gauge(WAITING, queue.waiting as f64);
    scope.gauge(PROBABILITY, queue.probability);
    scope.histogram(DELAY, queue.delay.sum_us / 1e6, octaves(&queue.delay));
}

/// Merges the kernel's buckets into one for each power of two from 33 µs to 1 s.
fn octaves(delay: &Delay) -> Vec<(f64, u64)> {
    let edges = (15..=30).map(|power| f64::from(1u32 << power) / 1e9);
    let mut buckets: Vec<_> = edges.chain([f64::MAX]).map(|edge| (edge, 0)).collect();
    for bucket in &delay.histogram {
        let middle = (bucket.from_us + bucket.to_us) / 2e6;
        let index = buckets.partition_point(|(edge, _)| *edge < middle);
        buckets[index].1 += bucket.packets;
    }
    buckets
}

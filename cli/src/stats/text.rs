//! The counters as tables. A table in which nothing has been counted is left out.

use ecnctl_loader::stats::{
    Cell, Codepoints, DualQueueStats, HookStats, InterfaceStats, Marks, Origins, QueueStats, Row,
    Stats,
};

use crate::figures::{delay, percent, spelled};
use crate::table::Table;

pub fn render(stats: &Stats) -> String {
    let blocks: Vec<String> = stats
        .interfaces
        .iter()
        .map(|(name, interface)| {
            let both = [
                ("Queue", &interface.queue),
                ("Download queue", &interface.download_queue),
            ];
            let queues = both
                .into_iter()
                .filter_map(|(title, dual)| Some(queues(title, dual.as_ref()?)));
            let sections = queues.chain(counter_tables(interface));
            let body: String = sections
                .map(|lines| format!("\n  {}\n", lines.join("\n  ")))
                .collect();
            format!("{name}: {}\n{body}", totals(interface))
        })
        .chain(origins(&stats.origins).map(|lines| lines.join("\n") + "\n"))
        .collect();
    blocks.join("\n")
}

/// The tables of the whole node, each as its lines.
pub fn origins(origins: &Origins) -> impl Iterator<Item = Vec<String>> {
    let both = [
        ("By ingress nickname", &origins.nicknames),
        ("By label", &origins.labels),
    ];
    both.into_iter().filter_map(|(title, all)| {
        let mut table = Table::new(title, ["packets", "bytes", "marked", "dropped"]);
        let mut rows: Vec<_> = all.iter().filter(|(_, stats)| stats.packets > 0).collect();
        rows.sort_by_key(|(key, _)| (*key == "other", key.len()));
        for (key, stats) in rows {
            table.row(
                key,
                [stats.packets, stats.bytes, stats.marked, stats.dropped],
            );
        }
        table.has_rows().then(|| table.lines())
    })
}

fn totals(interface: &InterfaceStats) -> String {
    let totals = interface.totals;
    format!(
        "{} packets in, {} out, {} dropped, {} waiting",
        totals.arrived, totals.out, totals.dropped, totals.waiting
    )
}

/// Every table but that of the queues, each as its lines.
pub fn counter_tables(interface: &InterfaceStats) -> Vec<Vec<String>> {
    let (mpls, hooks) = (
        &interface.mpls,
        [
            ("received", &interface.ingress),
            ("sent", &interface.egress),
        ],
    );
    let pcn = [
        ("metered", interface.pcn.metered),
        ("threshold-marked", interface.pcn.threshold_marked),
        ("excess-traffic-marked", interface.pcn.excess_marked),
    ];
    let operations = interface
        .operations
        .iter()
        .map(|(name, count)| (name.as_str(), *count));
    [
        ecn_codepoints(hooks),
        traffic_classes(hooks),
        other_frames(hooks),
        grid("TRILL egress (RFC 9600 Table 3)", &interface.trill_egress),
        grid("Tunnel egress (RFC 6040 4.2)", &interface.tunnel_egress),
        cases("MPLS push (RFC 5129 4.1)", "label", &mpls.push),
        grid("MPLS pop (RFC 5129 4.5, 4.6)", &mpls.pop),
        grid("MPLS pop, PCN (RFC 5129 Appendix A)", &mpls.pcn_pop),
        cases("One-bit ingress (Table 1)", "bit", &mpls.one_bit_ingress),
        cases("One-bit egress (Table 2)", "IP", &mpls.one_bit_egress),
        cases(
            "One-bit congestion (Table 3)",
            "action",
            &mpls.one_bit_congestion,
        ),
        marks(&interface.marks),
        counts("PCN", pcn),
        counts("Operations", operations),
        drops(hooks),
    ]
    .into_iter()
    .flatten()
    .collect()
}

type Hooks<'a> = [(&'static str, &'a HookStats); 2];

fn queues(title: &str, dual: &DualQueueStats) -> Vec<String> {
    let mut table = Table::new(
        &format!("{title} ({}, {})", dual.kind, dual.aqm),
        ["Classic", "L4S"],
    );
    let mut row = |label, figure: fn(&QueueStats) -> String| {
        table.row(label, [&dual.classic, &dual.l4s].map(figure))
    };
    row("arrived", |queue| queue.arrived.to_string());
    row("forwarded", |queue| queue.forwarded.to_string());
    row("forwarded, bytes", |queue| {
        queue.forwarded_bytes.to_string()
    });
    row("marked", |queue| queue.marked.to_string());
    row("dropped, not ECN-capable", |queue| {
        queue.dropped_non_ecn.to_string()
    });
    row("dropped, ECN-capable", |queue| {
        queue.dropped_ecn.to_string()
    });
    row("dropped, queue full", |queue| {
        queue.dropped_overflow.to_string()
    });
    row("spared, as light", |queue| queue.spared.to_string());
    row("demoted from L4S", |queue| queue.demoted.to_string());
    row("delay, mean", |queue| delay(queue.delay.mean_us));
    row("delay, 99th percentile", |queue| delay(queue.delay.p99_us));
    row("delay, maximum", |queue| delay(queue.delay.max_us));
    row("probability now", |queue| percent(queue.probability));
    let mut lines = table.lines();
    if dual.overload.episodes > 0 {
        let state = if dual.overload.active {
            "now"
        } else {
            "not now"
        };
        let total = delay(dual.overload.total_ms as f64 * 1e3);
        lines.push(format!(
            "  overload: {state}; episodes {}, {total} in all",
            dual.overload.episodes
        ));
    }
    lines
}

fn ecn_codepoints(hooks: Hooks) -> Option<Vec<String>> {
    let mut table = Table::new("Codepoints", ["Not-ECT", "ECT(0)", "ECT(1)", "CE/NCCE"]);
    for (direction, HookStats { codepoints, .. }) in hooks {
        for (header, counts) in [
            ("IP", codepoints.ip.by_severity()),
            ("TRILL", codepoints.trill.by_severity()),
            ("TRILL with CCE", codepoints.trill_cce.by_severity()),
        ] {
            row_if_counted(&mut table, &format!("{direction} {header}"), &counts);
        }
    }
    lines_if_any(&table)
}

fn traffic_classes(hooks: Hooks) -> Option<Vec<String>> {
    let mut table = Table::new("MPLS traffic class", 0..8);
    for (direction, hook) in hooks {
        row_if_counted(&mut table, direction, &hook.codepoints.mpls);
    }
    lines_if_any(&table)
}

fn other_frames(hooks: Hooks) -> Option<Vec<String>> {
    let mut table = Table::new(
        "Frames with no codepoint",
        hooks.map(|(direction, _)| direction),
    );
    let mut row = |label, count: fn(&Codepoints) -> u64| {
        row_if_counted(
            &mut table,
            label,
            &hooks.map(|(_, hook)| count(&hook.codepoints)),
        )
    };
    row("TRILL, no flags word", |codepoints| {
        codepoints.trill_no_flags_word
    });
    row("other protocols", |codepoints| codepoints.other);
    row("malformed", |codepoints| codepoints.malformed);
    lines_if_any(&table)
}

/// A decapsulation table, each cell with its outcome and its count.
fn grid(title: &str, cells: &[Cell]) -> Option<Vec<String>> {
    cells.iter().find(|cell| cell.packets > 0)?;
    let rows: Vec<&[Cell]> = cells.chunk_by(|a, b| a.inner == b.inner).collect();
    let outcome = |cell: &Cell| spelled(&cell.outgoing) + if cell.logged { "*" } else { "" };
    let column = |index: usize| rows.iter().map(move |row| &row[index]);
    let widths: Vec<(usize, usize)> = (0..rows[0].len())
        .map(|index| {
            let widest = |text: &dyn Fn(&Cell) -> String| {
                column(index)
                    .map(|cell| text(cell).len())
                    .max()
                    .unwrap_or(0)
            };
            (widest(&outcome), widest(&|cell| cell.packets.to_string()))
        })
        .collect();
    let headings = rows[0]
        .iter()
        .zip(&widths)
        .map(|(cell, (left, right))| format!("| {:<1$}", spelled(&cell.outer), left + 1 + right));
    let mut table = Table::new("  inner \\ outer", headings);
    for row in &rows {
        let cells = row.iter().zip(&widths).map(|(cell, (left, right))| {
            format!("| {:<left$} {:>right$}", outcome(cell), cell.packets)
        });
        table.row(&spelled(&row[0].inner), cells);
    }
    Some(
        [
            vec![title.to_owned()],
            table.lines(),
            vec!["  * unexpected; see `ecnctl log`".to_owned()],
        ]
        .concat(),
    )
}

fn cases(title: &str, outcome: &str, rows: &[Row]) -> Option<Vec<String>> {
    rows.iter().find(|row| row.packets > 0)?;
    let mut table = Table::new(title, [outcome, "packets"]);
    for row in rows {
        let label = spelled(&row.case) + if row.not_possible { " *" } else { "" };
        table.row(&label, [spelled(&row.outgoing), row.packets.to_string()]);
    }
    let mut lines = table.lines();
    if rows.iter().any(|row| row.not_possible) {
        lines.push("  * \"not possible\" in the draft".to_owned());
    }
    Some(lines)
}

fn marks(marks: &Marks) -> Option<Vec<String>> {
    let mut table = Table::new("Marks made", ["packets", "share"]);
    for (place, packets, share) in [
        (
            "before this domain",
            marks.before_domain,
            marks.before_share?,
        ),
        (
            "inside this domain",
            marks.inside_domain,
            marks.inside_share?,
        ),
    ] {
        table.row(place, [packets.to_string(), percent(share)]);
    }
    Some(table.lines())
}

fn counts<'a>(
    title: &str,
    counts: impl IntoIterator<Item = (&'a str, u64)>,
) -> Option<Vec<String>> {
    let mut table = Table::new(title, ["packets"]);
    for (name, count) in counts {
        row_if_counted(&mut table, &name.replace('_', "-"), &[count]);
    }
    lines_if_any(&table)
}

fn drops(hooks: Hooks) -> Option<Vec<String>> {
    let mut table = Table::new("Drops", ["ingress", "egress"]);
    for reason in hooks[0].1.drops.keys() {
        let counts = hooks.map(|(_, hook)| hook.drops.get(reason).copied().unwrap_or(0));
        row_if_counted(&mut table, &reason.replace('_', "-"), &counts);
    }
    lines_if_any(&table)
}

fn row_if_counted(table: &mut Table, label: &str, counts: &[u64]) {
    if counts.iter().any(|&count| count > 0) {
        table.row(label, counts);
    }
}

fn lines_if_any(table: &Table) -> Option<Vec<String>> {
    table.has_rows().then(|| table.lines())
}

//! `ecnctl top`.

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use ecnctl_loader::config::printable;
use ecnctl_loader::top::{Flow, Report, Watcher};
use ratatui::crossterm::event::KeyCode;
use ratatui::widgets::Paragraph;

use crate::failure::Failure;
use crate::figures::{bit_rate, percent};
use crate::live::{self, Input};
use crate::output::{self, Output, counted};
use crate::stats;
use crate::table::Table;

const ONE_REPORT: Duration = Duration::from_secs(2);
const LIVE_REPORT: Duration = Duration::from_secs(1);
/// How long a key may wait.
const KEY_DELAY: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// Only this interface
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// Watch for TIME, and print one report [default with --json: 2s]
    #[arg(long = "for", value_name = "TIME", value_parser = stats::interval)]
    span: Option<Duration>,
    /// Show so many flows of each queue
    #[arg(short = 'n', long, value_name = "COUNT", default_value = "10")]
    limit: NonZeroUsize,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let (mut watcher, limit) = (Watcher::start(args.interface.as_deref())?, args.limit.get());
    if !watcher.has_queues() {
        output::message(
            "note",
            "there is no queue to watch: `ecnctl status` says why",
        );
    }
    if let Some(span) = args.span.or(output.json.then_some(ONE_REPORT)) {
        watcher.collect(span)?;
        let report = watcher.report(limit);
        return output.report(&report, || render(&report));
    }
    if io::stdout().is_terminal() {
        return watch(watcher, limit);
    }
    loop {
        watcher.collect(LIVE_REPORT)?;
        let report = watcher.report(limit);
        if !output.stream(&report, || render(&report) + "\n")? {
            return Ok(());
        }
    }
}

fn watch(mut watcher: Watcher, limit: usize) -> Result<(), Failure> {
    live::run(|terminal, inputs| {
        let (mut text, mut since) = (String::new(), Instant::now());
        let (mut down, mut right) = (0_u16, 0_u16);
        loop {
            let page = Paragraph::new(format!("The arrows scroll, and q quits.\n\n{text}"));
            terminal.draw(|frame| frame.render_widget(page.scroll((down, right)), frame.area()))?;
            let input = loop {
                if since.elapsed() >= LIVE_REPORT {
                    (text, since) = (render(&watcher.report(limit)), Instant::now());
                    break Input::Other;
                }
                match inputs.within(Duration::ZERO) {
                    Some(input) => break input,
                    None => watcher.collect(KEY_DELAY)?,
                }
            };
            match input {
                Input::Key(KeyCode::Down) => down = down.saturating_add(1),
                Input::Key(KeyCode::Up) => down = down.saturating_sub(1),
                Input::Key(KeyCode::Right) => right = right.saturating_add(8),
                Input::Key(KeyCode::Left) => right = right.saturating_sub(8),
                Input::Stop => return Ok(()),
                _ => {}
            }
        }
    })
}

/// A table for each queue. The one with the heaviest flow comes first.
fn render(report: &Report) -> String {
    let mut tables: Vec<((&str, &str), Table)> = Vec::new();
    for row in &report.flows {
        let place = (row.interface.as_str(), row.direction);
        let at = tables.iter().position(|(other, _)| *other == place);
        let at = at.unwrap_or_else(|| {
            let download = if row.direction == "ingress" {
                ", download"
            } else {
                ""
            };
            let title = format!("{}{download}", printable(&row.interface));
            let headings = ["from", "queue", "share", "rate", "marked", "dropped"];
            tables.push((place, Table::new(&title, headings).with_words(3)));
            tables.len() - 1
        });
        let cells = [
            origin(&row.flow),
            if row.queue == "l4s" { "L4S" } else { "Classic" }.to_owned(),
            percent(row.share),
            bit_rate(8.0 * row.bytes as f64 / report.seconds),
            row.marked.to_string(),
            row.dropped.to_string(),
        ];
        tables[at].1.row(&name(&row.flow), cells);
    }
    let tables = tables
        .iter()
        .map(|(_, table)| table.lines().join("\n") + "\n\n");
    tables.chain([basis(report)]).collect()
}

fn name(flow: &Flow) -> String {
    match (flow.proto, flow.src, flow.dst) {
        (Some(proto), Some(src), Some(dst)) => {
            format!("{proto} {} > {}", src.at(flow.sport), dst.at(flow.dport))
        }
        _ => "malformed".to_owned(),
    }
}

fn origin(flow: &Flow) -> String {
    let parts = [
        flow.nickname.map(|nickname| format!("{nickname:#06x}")),
        flow.label.map(|label| format!("label {label}")),
        (flow.tunnel.as_ref()).map(|tunnel| format!("{} {}", tunnel.kind, tunnel.src)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn basis(report: &Report) -> String {
    let (samples, seconds) = (counted(report.samples as usize, "sample"), report.seconds);
    match (report.samples, report.sampled, report.missed) {
        (0, false, _) => format!("No packet met a queue in {seconds:.1} s.\n"),
        (_, false, _) => format!("Every packet of {seconds:.1} s was sampled.\n"),
        (_, true, 0) => format!("Estimated from {samples} in {seconds:.1} s.\n"),
        (_, true, missed) => format!(
            "Estimated from {samples} in {seconds:.1} s. Counts are low: {missed} more were not read in time.\n"
        ),
    }
}

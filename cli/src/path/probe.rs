//! `ecnctl probe`.

use std::time::Duration;

use clap::value_parser;
use ecnctl_loader::Node;
use ecnctl_loader::config::Scheme;
use ecnctl_probe::egress::{ClassPair, Egress, Outer};
use ecnctl_probe::sender::{self, Direction, Options};
use ecnctl_probe::{Codepoint, Ecn, stamp};

use super::{Destination, conclude, milliseconds, parse_wait};
use crate::failure::Failure;
use crate::output::Output;
use crate::table::Table;

#[derive(clap::Args)]
#[command(after_help = "Exit status 1 means that the path does not carry ECN, or did not answer.")]
pub struct Args {
    #[command(flatten)]
    destination: Destination,
    /// Bytes of UDP payload
    #[arg(short, long, value_name = "BYTES", default_value_t = Options::DEFAULT.size, value_parser = parse_size)]
    size: u16,
    /// Probes of each codepoint in each direction
    #[arg(short, long, default_value_t = Options::DEFAULT.count, value_parser = value_parser!(u32).range(1..=1000))]
    count: u32,
    /// The time from one probe to the next
    #[arg(short, long, value_name = "TIME", default_value = "20ms", value_parser = parse_wait)]
    interval: Duration,
    /// Also set each state of the TRILL, MPLS or tunnel header in which the probes leave IFACE,
    /// and so test the far egress
    #[arg(long, value_name = "IFACE")]
    outer: Option<String>,
}

fn parse_size(text: &str) -> Result<u16, String> {
    Options::check_size(text.parse().unwrap_or(0))
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let options = Options {
        dscp: args.destination.dscp,
        size: args.size,
        count: args.count,
        interval: args.interval,
        timeout: args.destination.timeout,
    };
    let outer = args.outer.as_deref().map(outer).transpose()?;
    let probe = |address| sender::probe(address, options, outer.as_ref());
    let report = args.destination.test(stamp::PORT, output, probe)?;
    let sections = vec![
        direction(&format!("To {}  ", report.address), &report.forward),
        direction(&format!("From {}", report.address), &report.reverse),
        report.egress.as_ref().map_or(Vec::new(), egress),
        [&report.notes[..], std::slice::from_ref(&report.summary)].concat(),
    ];
    conclude(output, &report, report.ok, sections)
}

/// What a label's class means is in the running configuration.
fn outer(interface: &str) -> Result<Outer, Failure> {
    let mpls = Node::open()?.config().mpls;
    let pairs = mpls.classes.iter().map(|class| ClassPair {
        unmarked: class.unmarked.get(),
        marked: class.marked.get(),
    });
    Ok(Outer {
        interface: interface.to_owned(),
        classes: pairs.collect(),
        is_one_bit: mpls.scheme() == Scheme::OneBit,
    })
}

fn direction(title: &str, direction: &Direction) -> Vec<String> {
    let arrivals = Ecn::BY_SEVERITY.map(|ecn| format!("as {}", Codepoint(ecn)));
    let rest = ["lost", "round trip", "verdict"].map(String::from);
    let mut table = Table::new(title, [&["sent".to_owned()][..], &arrivals, &rest].concat());
    for (ecn, row) in direction.rows.iter() {
        let counts = [&row.sent]
            .into_iter()
            .chain(row.arrived.values())
            .chain([&row.lost]);
        let counts = counts.map(|count| match count {
            0 => ".".to_owned(),
            _ => count.to_string(),
        });
        let median = milliseconds(row.round_trip.map(|times| times.median_ms));
        let cells = counts.chain([median, row.verdict.name().to_owned()]);
        table.row(&Codepoint(ecn).to_string(), cells);
    }
    table.lines()
}

fn egress(egress: &Egress) -> Vec<String> {
    let rows = || egress.table.chunk_by(|a, b| a.inner == b.inner);
    let headings = rows().take(1).flatten().map(|cell| &cell.heading);
    let mut table = Table::new("Egress: inner \\ outer", headings);
    for row in rows() {
        let cells = row.iter().map(|cell| match cell.conforms {
            true => cell.outgoing.to_string(),
            false => format!("{} [{}]", cell.outgoing, cell.expected),
        });
        table.row(&row[0].inner.to_string(), cells);
    }
    let mut lines = table.lines();
    if egress.table.iter().any(|cell| !cell.conforms) {
        let specification = egress.encapsulation.specification();
        lines.push(format!("  In brackets: what {specification} asks for"));
    }
    lines
}

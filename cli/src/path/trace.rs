//! `ecnctl trace`.

use clap::value_parser;
use ecnctl_probe::trace::{self, Hop, Options, Quote};
use ecnctl_probe::{Codepoint, Ecn};

use super::{Destination, conclude, milliseconds};
use crate::failure::Failure;
use crate::output::Output;
use crate::table::Table;

#[derive(clap::Args)]
#[command(after_help = "Exit status 1 means that the path does not carry ECN, or did not answer.")]
pub struct Args {
    #[command(flatten)]
    destination: Destination,
    /// The highest TTL
    #[arg(short, long, value_name = "HOPS", default_value_t = 30, value_parser = value_parser!(u8).range(1..=64))]
    max_hops: u8,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let options = Options {
        dscp: args.destination.dscp,
        max_hops: args.max_hops,
        timeout: args.destination.timeout,
    };
    let trace = |address| trace::trace(address, options);
    let report = args.destination.test(trace::PORT, output, trace)?;
    let sections = vec![
        hops(&report.hops),
        [&report.notes[..], std::slice::from_ref(&report.summary)].concat(),
    ];
    conclude(output, &report, report.ok, sections)
}

fn hops(hops: &[Hop]) -> Vec<String> {
    let has_labels = (hops.iter().flat_map(|hop| hop.quoted.values().flatten()))
        .any(|quote| !quote.labels.is_empty());
    let mut headings = vec!["round trip".to_owned()];
    headings.extend(Ecn::BY_SEVERITY.map(|ecn| format!("{} as", Codepoint(ecn))));
    headings.push("DSCP".to_owned());
    headings.extend(has_labels.then(|| "labels (class)".to_owned()));
    let mut table = Table::new("Hop", headings);
    for hop in hops {
        let Some(address) = hop.address else {
            table.row(&format!("{:>2}  silent", hop.hop), [""]);
            continue;
        };
        let mut cells = vec![milliseconds(hop.round_trip_ms)];
        cells.extend(hop.quoted.values().map(|quote| match quote {
            Some(quote) => quote.ecn.to_string(),
            None => "-".to_owned(),
        }));
        let quotes: Vec<&Quote> = hop.quoted.values().flatten().collect();
        cells.push(one_or_each(quotes.iter().map(|quote| quote.dscp)));
        cells.push(labels(&quotes));
        table.row(&format!("{:>2}  {address}", hop.hop), cells);
    }
    table.lines()
}

/// `100 (2/2/4/5) 16 (0)`: each label, with its class under each codepoint.
fn labels(quotes: &[&Quote]) -> String {
    let depth = quotes
        .iter()
        .map(|quote| quote.labels.len())
        .max()
        .unwrap_or(0);
    let level = |level: usize| {
        let entries = || quotes.iter().filter_map(|quote| quote.labels.get(level));
        let label = one_or_each(entries().map(|entry| entry.label));
        format!(
            "{label} ({})",
            one_or_each(entries().map(|entry| entry.class))
        )
    };
    (0..depth).map(level).collect::<Vec<_>>().join(" ")
}

fn one_or_each(values: impl Iterator<Item = impl ToString>) -> String {
    let mut values: Vec<String> = values.map(|value| value.to_string()).collect();
    if values.iter().all(|value| *value == values[0]) {
        values.truncate(1);
    }
    values.join("/")
}

//! `ecnctl reflect`.

use std::net::SocketAddr;

use clap::value_parser;
use ecnctl_probe::Prefix;
use ecnctl_probe::reflector::{DEFAULT_RATE, MAX_RATE, Reflector, Settings, Tally};
use nix::sys::signal::{SigSet, Signal};

use crate::failure::Failure;
use crate::output::{self, Output};
use crate::table::Table;

#[derive(clap::Args)]
#[command(after_help = "It runs until SIGINT or SIGTERM, and then prints its counters.")]
pub struct Args {
    /// Where to listen [default: port 862 of every address]
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: Option<SocketAddr>,
    /// The sources to answer; may be repeated
    #[arg(long, value_name = "PREFIX", required = true, value_delimiter = ',')]
    allow: Vec<Prefix>,
    /// Replies a second to each source
    #[arg(long, default_value_t = DEFAULT_RATE, value_parser = value_parser!(u32).range(1..=i64::from(MAX_RATE)))]
    rate: u32,
}

pub fn run(args: Args, output: Output) -> Result<(), Failure> {
    let settings = Settings {
        listen: args.listen,
        allow: args.allow,
        rate: Some(args.rate),
    };
    // Blocked first, so that the reflector's thread inherits the mask.
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block().map_err(Failure::failed)?;
    let tally = Tally::default();
    let reflector = Reflector::start(&settings, tally.clone()).map_err(Failure::failed)?;
    output::message("listening", reflector.address());
    signals.wait().map_err(Failure::failed)?;
    drop(reflector);

    let counters = tally.read();
    output.report(&counters, || {
        let mut table = Table::new("Reflector", ["packets"]);
        for (outcome, count) in counters.by_outcome() {
            table.row(&outcome.replace('_', "-"), [count]);
        }
        table.lines().join("\n") + "\n"
    })
}

//! `ecnctl stats`.

mod sampler;
mod text;
mod view;
mod watch;

use std::io::{self, IsTerminal};
use std::thread::sleep;
use std::time::Duration;

use ecnctl_loader::config::Time;
use ecnctl_loader::stats::Stats;

use self::sampler::Sampler;
use crate::failure::Failure;
use crate::output::{self, Output};

#[derive(clap::Args)]
pub struct Args {
    /// Only this interface
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// Keep reporting: a live view on a terminal, else one report for each interval
    #[arg(short, long)]
    watch: bool,
    /// Count only what happens in the coming TIME; with --watch, the time between reports [default there: 1s]
    #[arg(short, long, value_name = "TIME", value_parser = interval)]
    interval: Option<Duration>,
}

pub fn interval(text: &str) -> Result<Duration, String> {
    match text.parse::<Time>()? {
        time if time < Time::from_millis(10) => Err("the shortest interval is 10ms".to_owned()),
        time => Ok(time.duration()),
    }
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let mut sampler = Sampler::start(args.interface.as_deref())?;
    let every = args.interval.unwrap_or(Duration::from_secs(1));
    if args.watch && !output.json && io::stdout().is_terminal() {
        return watch::run(sampler, every);
    }
    if sampler.is_empty() {
        output::message("note", "nothing is attached to an interface that exists");
    }
    if args.watch {
        return stream(sampler, every, output);
    }
    let stats = match args.interval {
        Some(interval) => {
            sleep(interval);
            sampler.advance()?.stats
        }
        None => sampler.totals(),
    };
    output.report(&stats, || text::render(&stats))
}

fn stream(mut sampler: Sampler, every: Duration, output: Output) -> Result<(), Failure> {
    loop {
        sleep(every);
        let stats: Stats = sampler.advance()?.stats;
        if !output.stream(&stats, || text::render(&stats) + "\n")? {
            return Ok(());
        }
    }
}

//! ecnctl beside its peers, in network namespaces: `cargo xtask bench`.

mod bottleneck;
mod commands;
mod congestion;
mod fabric;
mod forwarding;
mod harm;
mod load;
mod marking;
mod plot;
mod report;
mod rules;
mod scale;
mod series;
mod shaper;
mod sharing;
mod watching;

use std::path::Path;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};

use report::Report;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// TRILL and MPLS against VXLAN
    Forwarding,
    /// Equal paths, repairs, and the cost of following the kernel's routes
    Fabric,
    /// The virtual queue's cost, on one CPU and two
    Marking,
    /// The shaped queue against plain HTB
    Shaper,
    /// What `top` and `station` cost
    Watching,
    /// Delay behind each queue and behind a FIFO
    Delay,
    /// Light flows beside every kind of load, with and without ecnctl (six minutes)
    Harm,
    /// The same beside CAKE and fq_codel, in a guest (four minutes)
    Peers,
    /// One flow beside BBR and floods, at 20 Mbit/s (three minutes)
    Contests20,
    /// The same at 100 Mbit/s (eight minutes)
    Contests100,
    /// Unlike flows, hosts and downloads beside each other (two minutes)
    Sharing,
    /// How long commands take
    Commands,
    /// What `serve` and `detach` cost with 512 shaped ports (four minutes)
    Scale,
    /// FlowSpec rules against nftables
    Rules,
    /// DualPI2 at three rates and three round trips (six minutes)
    Dualpi2,
}

impl Part {
    fn run(self) -> Report {
        match self {
            Self::Forwarding => forwarding::run(),
            Self::Fabric => fabric::run(),
            Self::Marking => marking::run(),
            Self::Shaper => shaper::run(),
            Self::Watching => watching::run(),
            Self::Delay => congestion::against_a_fifo(),
            Self::Harm => harm::beside_the_bare_link(),
            Self::Peers => harm::beside_peers(),
            Self::Contests20 => sharing::contests(20),
            Self::Contests100 => sharing::contests(100),
            Self::Sharing => sharing::unlike_flows(),
            Self::Commands => commands::run(),
            Self::Scale => scale::run(),
            Self::Rules => rules::run(),
            Self::Dualpi2 => congestion::grid(),
        }
    }
}

#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Arguments {
    /// All of them by default
    parts: Vec<Part>,
    /// Update the rows and plots that docs/performance.md shows
    #[arg(long)]
    write: bool,
}

fn main() -> ExitCode {
    let Arguments { mut parts, write } = Arguments::parse();
    if !nix::unistd::geteuid().is_root() {
        eprintln!("bench: making network namespaces needs root");
        return ExitCode::FAILURE;
    }
    if parts.is_empty() {
        parts = Part::value_variants().to_vec();
    }
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    for part in parts {
        let name = part.to_possible_value().expect("a name");
        println!("## {}\n", name.get_name());
        let report = part.run();
        println!("{}", report.table());
        if write && let Err(error) = report.write(&docs, name.get_name()) {
            eprintln!("bench: {error:#}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

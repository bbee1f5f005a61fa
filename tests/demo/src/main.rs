//! Demonstrations on real traffic in network namespaces: `cargo xtask demo`.

mod fabric;
mod flowspec;
mod mpls;
mod probe;
mod trill;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, ValueEnum)]
enum Demo {
    /// Cubic and a scalable flow cross a congested TRILL campus
    Trill,
    /// Two spines and three leaves under BIRD share the load, mark, and outlive a spine
    Fabric,
    /// Traffic crosses a congested label-switched path under each MPLS scheme
    Mpls,
    /// A BGP controller steers a router through the congestion draft's four use cases
    Flowspec,
    /// A router breaks ECN, and `probe` and `trace` find it
    Probe,
}

#[derive(Parser)]
#[command(bin_name = "cargo xtask demo")]
struct Arguments {
    #[arg(default_value = "trill")]
    demo: Demo,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if !nix::unistd::geteuid().is_root() {
        eprintln!("demo: making network namespaces needs root");
        return ExitCode::FAILURE;
    }
    match arguments.demo {
        Demo::Fabric => fabric::run(),
        Demo::Flowspec => flowspec::run(),
        Demo::Probe => probe::run(),
        Demo::Trill => trill::run(),
        Demo::Mpls => mpls::run(),
    }
    ExitCode::SUCCESS
}

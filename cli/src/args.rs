//! The command line. Each subcommand's own arguments are in its module.

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};

use crate::failure::Failure;
use crate::{change, check, doctor, events, generate, path, rule, station, stats, status, top};

/// Signals congestion with ECN across TRILL and MPLS on Linux
#[derive(Parser)]
#[command(
    name = "ecnctl",
    version,
    after_help = "Exit status: 0 done, 1 failed, 2 bad usage or configuration."
)]
pub struct Cli {
    /// Print the result, or the error, as JSON
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Attach to interfaces: count codepoints, and mark under congestion
    Attach(change::AttachArgs),
    /// Change the settings of attached interfaces, under traffic
    Set(change::SetArgs),
    /// Remove what ecnctl added, and restore what it changed
    Detach(change::DetachArgs),
    /// Make the node match a file, wholly or not at all
    Apply(change::ApplyArgs),
    /// Replace the running programs with this binary's, keeping their state
    Upgrade(change::Preview),
    /// Print the running configuration, valid as input to apply
    Show,
    /// Show what is attached, and why nothing is being marked where that is so
    Status(status::Args),
    /// Show the counters, drawn as the specifications' tables, and the queues' figures
    Stats(stats::Args),
    /// Show the heaviest flows of each queue, with their marks and drops
    Top(top::Args),
    /// List or forget the addresses that TRILL has learned
    #[command(subcommand)]
    Station(station::Command),
    /// Print unexpected codepoints, overload and sampled packets
    Log(events::Args),
    /// Add, delete, list and test FlowSpec rules, and convert them to and from wire bytes
    #[command(subcommand)]
    Rule(rule::Command),
    /// Keep the node as configured, speak BGP, serve Prometheus metrics and write the log to the journal
    Serve(crate::serve::Args),
    /// Send each ECN codepoint to a reflector, and report what arrives and comes back
    Probe(path::probe::Args),
    /// Find the hop that changes an ECN codepoint; needs no reflector
    Trace(path::trace::Args),
    /// Answer probes, as a STAMP reflector
    Reflect(path::reflect::Args),
    /// Check the kernel, privileges and interfaces, and name the fix
    Doctor(doctor::Args),
    /// Find what would lose marks between the nodes of a domain, offline
    Check(check::Args),
    /// Write manual pages or shell completions
    #[command(hide = true)]
    Generate(generate::Args),
}

/// Puts clap's complaint on one line. Prints help and the version as they are, and exits.
pub fn refusal(error: &clap::Error) -> Failure {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.render().to_string();
    let paragraphs: Vec<String> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .filter(|paragraph| {
            !paragraph.starts_with("Usage:") && !paragraph.starts_with("For more information")
        })
        .map(|paragraph| paragraph.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    Failure::usage(paragraphs.join("; "))
}

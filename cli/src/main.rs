//! The `ecnctl` command.

mod args;
mod change;
mod check;
mod doctor;
mod events;
mod failure;
mod figures;
mod flags;
mod generate;
mod live;
mod manual;
mod output;
mod path;
mod rule;
mod serve;
mod show;
mod station;
mod stats;
mod status;
mod table;
mod top;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::args::{Cli, Command};
use crate::failure::Failure;
use crate::output::Output;

fn main() -> ExitCode {
    let (output, result) = match Cli::try_parse() {
        Ok(cli) => {
            let output = Output { json: cli.json };
            (output, run(cli.command, output))
        }
        Err(error) => {
            let json = std::env::args_os().any(|word| word == "--json");
            (Output { json }, Err(args::refusal(&error)))
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => output.fail(failure),
    }
}

fn run(command: Command, output: Output) -> Result<(), Failure> {
    match command {
        Command::Attach(args) => change::attach(&args, output),
        Command::Set(args) => change::set(&args, output),
        Command::Detach(args) => change::detach(&args, output),
        Command::Apply(args) => change::apply(&args, output),
        Command::Upgrade(preview) => change::upgrade(preview, output),
        Command::Show => show::run(output),
        Command::Status(args) => status::run(&args, output),
        Command::Stats(args) => stats::run(&args, output),
        Command::Top(args) => top::run(&args, output),
        Command::Station(command) => station::run(&command, output),
        Command::Log(args) => events::run(&args, output),
        Command::Rule(command) => rule::run(&command, output),
        Command::Serve(args) => serve::run(&args, output),
        Command::Probe(args) => path::probe::run(&args, output),
        Command::Trace(args) => path::trace::run(&args, output),
        Command::Reflect(args) => path::reflect::run(args, output),
        Command::Doctor(args) => doctor::run(&args, output),
        Command::Check(args) => check::run(&args, output),
        Command::Generate(args) => generate::run(&args, Cli::command()),
    }
}

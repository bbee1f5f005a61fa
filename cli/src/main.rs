//! The `ecnctl` command.

mod args;
mod check;
mod failure;
mod generate;
mod output;

use std::process::ExitCode;

use clap::Parser;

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
        Err(failure) => failure.report(output),
    }
}

fn run(command: Command, output: Output) -> Result<(), Failure> {
    match command {
        Command::Check(args) => check::run(&args, output),
        Command::Generate(args) => generate::run(&args),
    }
}

//! `ecnctl generate`: the files that a package ships beside the binary.

use std::path::PathBuf;
use std::{fs, io};

use clap::{Command, ValueEnum};
use clap_complete::Shell;

use crate::failure::Failure;
use crate::manual;

#[derive(clap::Args)]
pub struct Args {
    what: Files,
    /// Made if it is missing
    directory: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Files {
    /// ecnctl.1, and a page for each subcommand
    Man,
    /// ecnctl.bash, _ecnctl and ecnctl.fish
    Completions,
    /// The tables of settings in configuration.md, which must be there already
    Settings,
}

pub fn run(args: &Args, grammar: Command) -> Result<(), Failure> {
    write(args, grammar)
        .map_err(|error| Failure::failed(format!("{}: {error}", args.directory.display())))
}

fn write(Args { what, directory }: &Args, mut grammar: Command) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    match what {
        Files::Man => clap_mangen::generate_to(grammar, directory),
        Files::Settings => {
            let page = directory.join("configuration.md");
            fs::write(&page, manual::with_tables(&fs::read_to_string(&page)?)?)
        }
        Files::Completions => [Shell::Bash, Shell::Zsh, Shell::Fish]
            .into_iter()
            .try_for_each(|shell| {
                clap_complete::generate_to(shell, &mut grammar, "ecnctl", directory).map(drop)
            }),
    }
}

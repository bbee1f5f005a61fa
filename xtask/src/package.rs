//! Builds the Debian package that `[package.metadata.deb]` in cli/Cargo.toml describes.

use std::fs;
use std::process::Command;

use anyhow::Result;

use crate::cargo;
use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};

/// Prints the package's path.
pub fn build() -> Result<()> {
    setup::ensure(&[Purpose::Build, Purpose::Package])?;
    let built = cargo::build(&["--release", "--bin", "ecnctl"])?;
    for kind in ["man", "completions"] {
        // Emptied first, or the page of a command that is gone would be packaged.
        let directory = kept("generated").join(kind);
        if directory.exists() {
            fs::remove_dir_all(&directory)?;
        }
        fs::create_dir_all(&directory)?;
        let mut ecnctl = Command::new(built.program("ecnctl")?);
        shell::read(ecnctl.args(["generate", kind]).arg(directory))?;
    }
    shell::run(&mut command(
        "cargo deb --package ecnctl --no-build --no-strip",
    ))
}

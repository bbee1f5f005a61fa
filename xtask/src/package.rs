//! Builds the Debian package that `[package.metadata.deb]` in cli/Cargo.toml describes.

use std::fs;

use anyhow::Result;

use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};

/// Prints the package's path.
pub fn build() -> Result<()> {
    setup::ensure(&[Purpose::Build, Purpose::Package])?;
    // Not the whole workspace, whose tests would add features to the dependencies.
    let release = "--release --locked --package ecnctl";
    shell::run(&mut command(&format!("cargo build {release}")))?;
    for kind in ["man", "completions"] {
        // Emptied first, or the page of a command that is gone would be packaged.
        let directory = kept("generated").join(kind);
        if directory.exists() {
            fs::remove_dir_all(&directory)?;
        }
        fs::create_dir_all(&directory)?;
        let generate = format!("cargo run --quiet {release} -- generate {kind}");
        shell::read(command(&generate).arg(directory))?;
    }
    shell::run(&mut command(
        "cargo deb --package ecnctl --no-build --no-strip",
    ))
}

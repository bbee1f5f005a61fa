//! The CPUs that ecnctl is packaged for, and how to build for each.

use std::process::Command;

use anyhow::{Context, Error, Result};
use clap::ValueEnum;

use crate::shell::{self, kept};
use crate::toolchain::Toolchain;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Arch {
    #[value(name = "x86-64", alias = "x86_64", alias = "amd64")]
    X86_64,
    #[value(alias = "aarch64")]
    Arm64,
}

impl Arch {
    pub const ALL: [Self; 2] = [Self::X86_64, Self::Arm64];

    pub fn native() -> Result<Self> {
        let found = Self::ALL.into_iter().find(|arch| arch.is_native());
        found.context("this task needs an x86-64 or arm64 machine")
    }

    pub fn is_native(self) -> bool {
        self.machine() == std::env::consts::ARCH
    }

    /// As `uname -m`, Rust, rpm and QEMU name it.
    pub fn machine(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Arm64 => "aarch64",
        }
    }

    pub fn debian(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Arm64 => "arm64",
        }
    }

    pub fn triple(self) -> String {
        format!("{}-unknown-linux-gnu", self.machine())
    }

    /// `cargo build` for static programs. It compiles the standard library from `rust-src`, so
    /// rustup need not fetch a target.
    pub fn static_build(self) -> Result<Command> {
        let linker = match self.is_native() {
            true => "-Clinker=cc".to_owned(),
            false => format!("-Clinker={}-linux-gnu-gcc", self.machine()),
        };
        let flags = ["-Ctarget-feature=+crt-static", &linker];
        let toolchain = Toolchain::ensure().map_err(Error::msg)?;
        let mut cargo = toolchain.cargo("build", shell::workspace(), &flags);
        cargo
            .args(["--locked", "-Zbuild-std", "--target", &self.triple()])
            // `RUSTC_BOOTSTRAP` would make cargo build much of `target/` again.
            .arg("--target-dir")
            .arg(kept("static"));
        Ok(cargo)
    }
}

//! The CPUs that ecnctl is packaged for, and how to build for each.

use std::process::Command;

use anyhow::{Context, Error, Result, ensure};
use clap::ValueEnum;

use crate::shell::{self, command, kept};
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
            true => "cc".to_owned(),
            false => format!("{}-linux-gnu-gcc", self.machine()),
        };
        ensure!(
            can_resolve_names(&linker),
            "{linker} has no static glibc of version 2.34 or later, which Fedora has in glibc-static"
        );
        let flags = [
            "-Ctarget-feature=+crt-static",
            &format!("-Clinker={linker}"),
        ];
        let toolchain = Toolchain::ensure().map_err(Error::msg)?;
        // A folder of its own, since `RUSTC_BOOTSTRAP` would make cargo build much of `target/` again.
        let mut cargo = toolchain.cargo("build", shell::workspace(), &kept("static"), &flags);
        cargo.args(["--locked", "-Zbuild-std", "--target", &self.triple()]);
        Ok(cargo)
    }
}

/// Before 2.34, glibc's resolver was a module that even a static program had to load.
fn can_resolve_names(linker: &str) -> bool {
    shell::ask(command(linker).arg("-print-file-name=libc.a")).is_some_and(|library| {
        shell::ask(command("grep -q _nss_dns_gethostbyname4_r").arg(library.trim())).is_some()
    })
}

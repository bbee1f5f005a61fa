//! Finds the compiler, the standard library's source and the linker for the eBPF programs, and
//! fetches what is missing. `xtask` includes this file too.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// One compiler, whichever builds the rest: the verifier's verdict depends on the code that it
/// makes, the programs use unstable intrinsics, and the linker borrows its LLVM.
const RUST: &str = "1.95.0";
const BPF_LINKER: &str = "0.10.3";
const SOURCE_IN_SYSROOT: &str = "lib/rustlib/src/rust/library";

pub struct Toolchain {
    sysroot: PathBuf,
    /// The directory that has `core`.
    source: PathBuf,
    linker: PathBuf,
}

impl Toolchain {
    pub fn ensure() -> Result<Self, String> {
        let home = env::home_dir().ok_or("there is no home directory")?;
        let cache = env::var_os("XDG_CACHE_HOME").map_or(home.join(".cache"), PathBuf::from);
        let cache = cache.join("ecnctl");
        let sysroot = sysroot()?;
        Ok(Self {
            source: source(&sysroot, &cache)?,
            linker: linker(&sysroot, &cache)?,
            sysroot,
        })
    }

    /// Cargo, compiling the standard library too. No path of this machine gets into what it makes.
    pub fn cargo(&self, verb: &str, checkout: &Path, output: &Path, flags: &[&str]) -> Command {
        let cargo_home = env::var_os("CARGO_HOME").map_or_else(
            || env::home_dir().unwrap_or_default().join(".cargo"),
            PathBuf::from,
        );
        // The last prefix that matches counts, and `cargo install` has its checkout in cargo's home.
        let prefixes = [
            (cargo_home.as_path(), "/cargo"),
            (&self.source, "/rust/library"),
            (checkout, ""),
        ];
        let remaps =
            prefixes.map(|(from, to)| format!("--remap-path-prefix={}={to}", from.display()));
        let flags = [flags, &remaps.each_ref().map(String::as_str)].concat();

        let mut command = cargo(&self.sysroot, verb, output);
        command
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            .env("CARGO_TARGET_BPFEL_UNKNOWN_NONE_LINKER", &self.linker)
            .env("CARGO_TARGET_BPFEB_UNKNOWN_NONE_LINKER", &self.linker)
            .env("RUSTC_BOOTSTRAP", "1")
            // Cargo has no other way to be told of a source outside the sysroot.
            .env("__CARGO_TESTS_ONLY_SRC_ROOT", &self.source);
        command
    }
}

fn cargo(sysroot: &Path, verb: &str, output: &Path) -> Command {
    let program = match verb {
        "clippy" => "bin/cargo-clippy",
        _ => "bin/cargo",
    };
    let mut command = Command::new(sysroot.join(program));
    // In a build script, these describe the outer build.
    for name in [
        "CARGO_BUILD_TARGET",
        "CARGO_ENCODED_RUSTFLAGS",
        "CLIPPY_ARGS",
        "RUSTC_WORKSPACE_WRAPPER",
        "RUSTFLAGS",
    ] {
        command.env_remove(name);
    }
    command
        .arg(verb)
        .env("CARGO", sysroot.join("bin/cargo"))
        .env("RUSTC", sysroot.join("bin/rustc"))
        // Both, or it could wait for the lock that the outer build holds.
        .env("CARGO_TARGET_DIR", output)
        .env("CARGO_BUILD_BUILD_DIR", output)
        // Where the linker looks for LLVM first.
        .env("LD_LIBRARY_PATH", sysroot.join("lib"));
    command
}

fn sysroot() -> Result<PathBuf, String> {
    let ask = |words: &str| {
        let output = command(words).env("RUSTUP_AUTO_INSTALL", "0").output();
        let output = output.ok().filter(|output| output.status.success())?;
        String::from_utf8(output.stdout).ok()
    };
    let find = || {
        let compilers = ["rustc".to_owned(), format!("rustup run {RUST} rustc")];
        compilers.iter().find_map(|rustc| {
            let version = ask(&format!("{rustc} --version"))?;
            let sysroot = PathBuf::from(ask(&format!("{rustc} --print sysroot"))?.trim());
            // A distribution's own build has another LLVM, and takes no component from rustup.
            let is_rustups = sysroot.join("lib/rustlib/components").exists();
            (version.split(' ').nth(1) == Some(RUST) && is_rustups).then_some(sysroot)
        })
    };
    if let Some(sysroot) = find() {
        return Ok(sysroot);
    }
    let install = "rustup toolchain install --no-self-update --profile minimal --component clippy";
    fetch(&format!("Rust {RUST}"), command(install).arg(RUST))?;
    find().ok_or(format!("rustup cannot run Rust {RUST}"))
}

fn source(sysroot: &Path, cache: &Path) -> Result<PathBuf, String> {
    let conda = cache.join(format!("rust-src-{RUST}"));
    let find = || {
        let sources = [sysroot, &conda].map(|root| root.join(SOURCE_IN_SYSROOT));
        sources.into_iter().find(|it| it.join("core").is_dir())
    };
    if let Some(source) = find() {
        return Ok(source);
    }
    let mut rustup = command("rustup component add rust-src --toolchain");
    rustup.arg(sysroot.file_name().unwrap_or_default());
    fetch("rust-src", &mut rustup).or_else(|first| {
        let mut micromamba = command(&format!(
            "micromamba create --quiet --yes --no-deps --channel conda-forge rust-src={RUST} --prefix"
        ));
        fetch("rust-src", micromamba.arg(&conda)).map_err(|second| format!("{first}; {second}"))
    })?;
    find().ok_or("rust-src has no `core`".to_owned())
}

/// Not one from `PATH`, which may be for another LLVM.
fn linker(sysroot: &Path, cache: &Path) -> Result<PathBuf, String> {
    let root = cache.join(format!("bpf-linker-{BPF_LINKER}"));
    let (linker, scratch) = (
        root.join("bin/bpf-linker"),
        root.join(format!("build-{}", std::process::id())),
    );
    if !linker.exists() {
        // LLVM does its work, so optimising it would only take longer.
        let mut install = cargo(sysroot, "install", &scratch);
        install
            .args(["--quiet", "--locked", "--debug", "--force"])
            .arg(format!("bpf-linker@{BPF_LINKER}"))
            .env("CARGO_INSTALL_ROOT", &root)
            .env("CARGO_PROFILE_DEV_DEBUG", "false");
        let installed = fetch(&format!("bpf-linker into {}", root.display()), &mut install);
        fs::remove_dir_all(scratch).ok();
        installed?;
    }
    Ok(linker)
}

fn command(line: &str) -> Command {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words);
    command
}

fn fetch(what: &str, command: &mut Command) -> Result<(), String> {
    let program = Path::new(command.get_program()).file_name();
    let program = program.unwrap_or_default().display().to_string();
    eprintln!("Fetching {what}, with {program}");
    // Cargo reads a build script's standard output as orders.
    match command.stdout(io::stderr()).status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("{program} could not fetch {what} ({status})")),
        Err(error) => Err(format!("cannot run {program} to fetch {what}: {error}")),
    }
}

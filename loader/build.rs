//! Compiles `ebpf/` for the BPF target, so that the library can embed the object.
//!
//! With `ECNCTL_EBPF_LINT` set it runs clippy on that code first, with the same compiler.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::{env, fs};

const DEBIAN_BIN: &str = "/usr/bin";
const LINT: &str = "ECNCTL_EBPF_LINT";

/// Where `core` for BPF comes from.
enum Toolchain {
    /// rustup's nightly builds it from `rust-src`.
    Nightly,
    /// Debian's compiler has it prebuilt, or else its source.
    Debian { prebuilt: bool },
}

impl Toolchain {
    fn find(target: &str) -> Option<Self> {
        let sysroot = |command: &mut Command| {
            let output = without_cargo_settings(command)
                .args(["--print", "sysroot"])
                .output()
                .ok()?;
            let root = String::from_utf8(output.stdout)
                .ok()
                .filter(|_| output.status.success())?;
            Some(Path::new(root.trim()).join("lib/rustlib"))
        };
        let has_source = |root: &PathBuf| root.join("src/rust/library/core").is_dir();

        let nightly = sysroot(Command::new("rustup").args(["run", "nightly", "rustc"]));
        if nightly.as_ref().is_some_and(has_source) {
            return Some(Self::Nightly);
        }
        let debian = sysroot(&mut Command::new(Path::new(DEBIAN_BIN).join("rustc")))?;
        let prebuilt = debian.join(target).is_dir();
        (prebuilt || has_source(&debian)).then_some(Self::Debian { prebuilt })
    }

    fn cargo(&self, verb: &str) -> Command {
        let mut command = match self {
            Self::Nightly => {
                let mut command = Command::new("rustup");
                without_cargo_settings(&mut command).args(["run", "nightly", "cargo"]);
                command
            }
            Self::Debian { .. } => {
                let debian = Path::new(DEBIAN_BIN);
                let mut command = match verb {
                    "clippy" => Command::new(debian.join("cargo-clippy")),
                    _ => Command::new(variable("CARGO")),
                };
                without_cargo_settings(&mut command)
                    .env("RUSTC", debian.join("rustc"))
                    .env("RUSTC_BOOTSTRAP", "1");
                command
            }
        };
        command.arg(verb);
        if !matches!(self, Self::Debian { prebuilt: true }) {
            command.arg("-Zbuild-std=core");
        }
        command
    }
}

/// The outer build's compiler and flags are for the host.
fn without_cargo_settings(command: &mut Command) -> &mut Command {
    for name in [
        "RUSTC",
        "RUSTC_WORKSPACE_WRAPPER",
        "RUSTUP_TOOLCHAIN",
        "RUSTFLAGS",
        "CLIPPY_ARGS",
        "LD_LIBRARY_PATH",
    ] {
        command.env_remove(name);
    }
    command
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo sets {name}"))
}

fn build() -> Result<(), String> {
    let target = match variable("CARGO_CFG_TARGET_ENDIAN").as_str() {
        "big" => "bpfeb-unknown-none",
        _ => "bpfel-unknown-none",
    };
    let has_linker = Command::new("bpf-linker")
        .arg("--version")
        .stdout(Stdio::null())
        .status()
        .is_ok();
    let toolchain = Toolchain::find(target)
        .filter(|_| has_linker)
        .ok_or("the eBPF compiler or bpf-linker is missing: run `cargo xtask setup`")?;

    let root = Path::new(&variable("CARGO_MANIFEST_DIR"))
        .join("..")
        .canonicalize()
        .map_err(|error| error.to_string())?;
    let out = PathBuf::from(variable("OUT_DIR"));
    // OUT_DIR is <target>/<profile>/build/<package>/out. One directory serves every profile.
    let directory = out.ancestors().nth(4).unwrap_or(&out).join("ebpf");
    let flags = [
        format!(
            "--cfg=bpf_target_arch=\"{}\"",
            variable("CARGO_CFG_TARGET_ARCH")
        ),
        "-Clink-arg=--btf".to_owned(),
        // Otherwise every zeroed or copied struct becomes a call to a loop over its bytes.
        "-Clink-arg=--disable-expand-memcpy-in-order".to_owned(),
        "-Ctarget-cpu=v3".to_owned(),
        // The same source must give the same object, or each build would count as an upgrade.
        format!("--remap-path-prefix={}=", root.display()),
    ];
    let run = |verb: &str, tail: &[&str]| {
        let status = toolchain
            .cargo(verb)
            .args([
                "--quiet",
                "--release",
                "--locked",
                "--target",
                target,
                "--target-dir",
            ])
            .arg(&directory)
            .args(tail)
            .current_dir(root.join("ebpf"))
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            .status();
        match status {
            Ok(status) if status.success() => Ok(()),
            Ok(_) => Err(format!("cargo {verb} failed on the eBPF programs")),
            Err(error) => Err(format!(
                "cannot run cargo {verb} ({error}): run `cargo xtask setup`"
            )),
        }
    };
    if env::var_os(LINT).is_some() {
        run("clippy", &["--", "-D", "warnings"])?;
    }
    run("build", &[])?;
    let object = directory.join(target).join("release/ecnctl-ebpf");
    fs::copy(&object, out.join("ecnctl-ebpf"))
        .map_err(|error| format!("{}: {error}", object.display()))?;
    Ok(())
}

fn main() -> ExitCode {
    for input in [
        "ebpf/src",
        "ebpf/Cargo.toml",
        "ebpf/Cargo.lock",
        "crates/common",
        "crates/derive",
    ] {
        println!("cargo::rerun-if-changed=../{input}");
    }
    println!("cargo::rerun-if-env-changed={LINT}");
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            println!("cargo::error={message}");
            ExitCode::FAILURE
        }
    }
}

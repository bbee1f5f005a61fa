//! Compiles `ebpf/` for the BPF target, so that the library can embed the object.
//!
//! With `ECNCTL_EBPF_LINT` set it runs clippy on that code first, with the same compiler.

mod toolchain;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use toolchain::Toolchain;

const LINT: &str = "ECNCTL_EBPF_LINT";

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo sets {name}"))
}

fn build() -> Result<(), String> {
    let target = match variable("CARGO_CFG_TARGET_ENDIAN").as_str() {
        "big" => "bpfeb-unknown-none",
        _ => "bpfel-unknown-none",
    };
    let toolchain = Toolchain::ensure()?;
    let root = Path::new(&variable("CARGO_MANIFEST_DIR"))
        .join("..")
        .canonicalize()
        .map_err(|error| error.to_string())?;
    let out = PathBuf::from(variable("OUT_DIR"));
    // OUT_DIR is <target>/<profile>/build/<package>/out. One directory serves every profile.
    let directory = out.ancestors().nth(4).unwrap_or(&out).join("ebpf");
    let flags = [
        &format!(
            "--cfg=bpf_target_arch=\"{}\"",
            variable("CARGO_CFG_TARGET_ARCH")
        ),
        "-Clink-arg=--btf",
        // Otherwise every zeroed or copied struct becomes a call to a loop over its bytes.
        "-Clink-arg=--disable-expand-memcpy-in-order",
        "-Ctarget-cpu=v3",
    ];
    // BTF is made from the debugging information, and the linker does all that LTO would.
    let profile = [
        ("CODEGEN_UNITS", "1"),
        ("DEBUG", "2"),
        ("LTO", "false"),
        ("PANIC", "abort"),
        ("STRIP", "false"),
    ];
    let run = |verb: &str, tail: &[&str]| {
        let status = toolchain
            .cargo(verb, &root, &directory, &flags)
            .args(["--quiet", "--release", "--locked", "-Zbuild-std=core"])
            .envs(profile.map(|(key, value)| (format!("CARGO_PROFILE_RELEASE_{key}"), value)))
            .args(["--all-features", "--target", target])
            .args(tail)
            .current_dir(root.join("ebpf"))
            .status();
        match status {
            Ok(status) if status.success() => Ok(()),
            Ok(_) => Err(format!("cargo {verb} failed on the eBPF programs")),
            Err(error) => Err(format!("cannot run cargo {verb}: {error}")),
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
    for input in ["Cargo.lock", "ebpf", "crates/common", "crates/derive"] {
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

//! Runs libFuzzer on the targets in `tests/fuzz`, built by the stable compiler.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};
use clap::Args;

use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};

const TARGETS: [&str; 8] = [
    "bgp_update",
    "capture",
    "communities",
    "config",
    "icmp",
    "nlri",
    "rule_text",
    "stamp",
];

/// What cargo-fuzz passes, less the sanitizers, which need nightly. The parsers have no `unsafe`.
const COVERAGE: &str = "-Cpasses=sancov-module \
    -Cllvm-args=-sanitizer-coverage-level=4 \
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
    -Cllvm-args=-sanitizer-coverage-pc-table \
    -Cllvm-args=-sanitizer-coverage-trace-compares";

#[derive(Args)]
pub struct Options {
    /// The targets to run, one after the other
    #[arg(value_parser = TARGETS, default_values = TARGETS)]
    targets: Vec<String>,
    /// How long to run each
    #[arg(long, default_value_t = 120)]
    seconds: u32,
}

pub fn run(options: &Options) -> Result<()> {
    setup::ensure(&[Purpose::Fuzz])?;
    // With a target named, the flags spare build scripts and macros.
    let host = shell::read(&mut command("rustc --print host-tuple"))?;
    let host = host.trim();
    let mut build =
        command("cargo build --profile fuzz --package ecnctl-fuzz --features libfuzzer");
    shell::run(build.args(["--target", host]).env("RUSTFLAGS", COVERAGE))?;

    let mut failed = Vec::new();
    for target in &options.targets {
        let corpus = kept("corpus").join(target);
        fs::create_dir_all(&corpus)?;
        let mut fuzzer = Command::new(kept(host).join("fuzz/fuzz"));
        fuzzer
            .env("ECNCTL_FUZZ_TARGET", target)
            .env("ECNCTL_FUZZ_CORPUS", &corpus)
            .arg(format!("-max_total_time={}", options.seconds))
            .arg(format!("-artifact_prefix={}-", corpus.display()))
            .args([
                "-timeout=10",
                "-verbosity=0",
                "-print_funcs=0",
                "-print_final_stats=1",
            ]);
        let dictionary = format!("tests/fuzz/dictionaries/{target}.dict");
        if fs::exists(&dictionary)? {
            fuzzer.arg(format!("-dict={dictionary}"));
        }
        eprintln!("== {target}");
        if shell::run(fuzzer.arg(corpus)).is_err() {
            failed.push(target.as_str());
        }
    }
    ensure!(
        failed.is_empty(),
        "{} failed; the inputs are in target/corpus",
        failed.join(", ")
    );
    Ok(())
}

//! `test`, `lint` and `soak`.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::setup::{self, Purpose};
use crate::{api, cargo, releases, shell};

pub const END_TO_END: &str = "e2e";

pub fn test(args: &[String]) -> Result<()> {
    setup::ensure(&[Purpose::Lab, Purpose::Oracles])?;
    let built = cargo::build(&["--bin", "ecnctl", "--tests"])?;
    releases::build()?;
    let mut results = Vec::new();
    let mut run = |name: &str, command: &mut Command| {
        eprintln!("== {name}");
        results.push((name.to_owned(), shell::run(command.args(args)).is_ok()));
    };
    for unit in built
        .0
        .iter()
        .filter(|built| built.is_test && built.name != END_TO_END)
    {
        run(
            &unit.name,
            Command::new(&unit.path).current_dir(&unit.package_directory),
        );
    }
    run(
        "documentation",
        &mut shell::command("cargo test --quiet --workspace --doc --"),
    );
    run(
        END_TO_END,
        &mut shell::as_root(built.test(END_TO_END)?, &built.lab_environment()?),
    );

    for (name, passed) in &results {
        println!("{:<7}{name}", if *passed { "ok" } else { "FAILED" });
    }
    ensure!(results.iter().all(|(_, passed)| *passed), "tests failed");
    Ok(())
}

pub fn lint() -> Result<()> {
    setup::ensure(&[Purpose::Lint])?;
    shell::run(&mut shell::command("cargo fmt --all --check"))?;
    // The loader's build script knows the eBPF compiler, and runs that compiler's clippy when asked.
    let mut clippy = shell::command("cargo clippy --workspace --all-targets -- -D warnings");
    shell::run(clippy.env("ECNCTL_EBPF_LINT", "1"))?;
    // With the same variable, so that clippy's work serves here too.
    let mut rustdoc = shell::command("cargo doc --quiet --workspace --lib --no-deps");
    shell::run(rustdoc.envs([("ECNCTL_EBPF_LINT", "1"), ("RUSTDOCFLAGS", "-D warnings")]))?;
    shell::run(&mut shell::command(
        "cargo-deny --workspace check --hide-inclusion-graph licenses bans",
    ))?;
    api::run(&api::Options::default())
}

/// The long runs of the survival tests, on release builds.
pub fn soak() -> Result<()> {
    setup::ensure(&[Purpose::Lab, Purpose::Routing])?;
    let built = cargo::build(&["--release", "--bin", "ecnctl", "--test", END_TO_END])?;
    let mut environment = built.lab_environment()?;
    environment.push(("ECNCTL_SOAK".to_owned(), "1".to_owned()));
    let tests = [
        "survival::mutations",
        "changes_and_upgrades",
        "leak_no_program",
        "a_random_mesh",
    ];
    shell::run(shell::as_root(built.test(END_TO_END)?, &environment).args(tests))
}

//! The package and its units under a real systemd: `cargo xtask host`.

mod cases;
mod guest;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::Parser;

use cases::{CASES, Host};
use guest::Guest;

#[derive(Parser)]
struct Arguments {
    /// What `make-guest` has made
    guest: PathBuf,
    /// The package of the last release
    released: PathBuf,
    package: PathBuf,
    /// Parts of the names of the cases to run, after the first, which installs
    names: Vec<String>,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let host = Host {
        guest: Guest::boot(&arguments.guest),
        released: arguments.released,
        package: arguments.package,
    };
    let names = &arguments.names;
    let is_asked = |name: &str| names.is_empty() || names.iter().any(|it| name.contains(it));
    let asked = CASES[1..].iter().filter(|(name, _)| is_asked(name));
    let cases: Vec<_> = CASES[..1].iter().chain(asked).collect();
    let mut failed = 0;
    for (name, case) in &cases {
        let started = Instant::now();
        let passed = catch_unwind(AssertUnwindSafe(|| case(&host))).is_ok();
        if !passed {
            let journal = "ecnctl status; journalctl --boot --lines=30 --unit='ecnctl*'";
            eprintln!("{}", host.guest.try_run(journal).stdout);
            failed += 1;
        }
        let verdict = if passed { "ok" } else { "FAILED" };
        println!("{verdict:<7}{name} ({} s)", started.elapsed().as_secs());
    }
    println!("{} passed, {failed} failed", cases.len() - failed);
    ExitCode::from(u8::from(failed > 0))
}

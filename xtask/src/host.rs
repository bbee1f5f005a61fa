//! Tries the package and its units in a Debian guest with systemd.

use anyhow::{Context, Result};

use crate::arch::Arch;
use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};
use crate::{cargo, package, releases};

pub fn run(names: &[String]) -> Result<()> {
    setup::ensure(&[
        Purpose::Lab,
        Purpose::Oracles,
        Purpose::Emulating(Arch::X86_64),
        Purpose::Host,
    ])?;
    let built = cargo::build(&["--bin", "ecnctl", "--bin", "host"])?;
    let package = package::debian()?;

    let commit = releases::commits().last().context("no release is listed")?;
    let released = kept("releases").join(commit).join("ecnctl.deb");
    if !released.exists() {
        eprintln!("packaging the release {commit}, once, in target/releases");
        releases::with_source(commit, |source| {
            // Its own `xtask` would install the toolchain of its day.
            let steps = "cargo build --release --locked --package ecnctl
                for kind in man completions; do
                    mkdir -p target/generated/$kind
                    target/release/ecnctl generate $kind target/generated/$kind >/dev/null
                done
                cargo deb --package ecnctl --no-build --no-strip --output \"$0\"";
            let mut bash = command("bash -ec");
            shell::run(bash.arg(steps).arg(&released).current_dir(source))
        })?;
    }
    let guest = kept("guest");
    if !guest.exists() {
        eprintln!("making a Debian guest, once, in target/guest");
        shell::run(shell::as_root("tests/host/make-guest", &[]).arg(&guest))?;
    }
    let mut host = shell::as_root(built.program("host")?, &built.lab_environment()?);
    shell::run(host.args([guest, released, package]).args(names))
}

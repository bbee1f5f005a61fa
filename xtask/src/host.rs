//! Tries the package and its units in a Debian guest with systemd.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};
use crate::{cargo, package, releases};

pub fn run(names: &[String]) -> Result<()> {
    setup::ensure(&[
        Purpose::Build,
        Purpose::Lab,
        Purpose::Oracles,
        Purpose::Vm,
        Purpose::Host,
    ])?;
    let built = cargo::build(&["--bin", "ecnctl", "--bin", "host"])?;
    package::build()?;

    let commit = releases::commits().last().context("no release is listed")?;
    let released = kept("releases").join(commit).join("ecnctl.deb");
    if !released.exists() {
        eprintln!("packaging the release {commit}, once, in target/releases");
        releases::with_source(commit, |source| {
            shell::run(command("cargo xtask package").current_dir(source))?;
            Ok(fs::rename(newest_package(source)?, &released)?)
        })?;
    }
    let guest = kept("guest");
    if !guest.exists() {
        eprintln!("making a Debian guest, once, in target/guest");
        shell::run(shell::as_root("tests/host/make-guest", &[]).arg(&guest))?;
    }
    let mut host = shell::as_root(built.program("host")?, &built.lab_environment()?);
    shell::run(
        host.args([guest, released, newest_package(shell::workspace())?])
            .args(names),
    )
}

fn newest_package(checkout: &Path) -> Result<PathBuf> {
    let files = fs::read_dir(checkout.join("target/debian"))?.flatten();
    let packages = files.filter(|file| file.path().extension().is_some_and(|it| it == "deb"));
    let newest = packages.max_by_key(|file| file.metadata().and_then(|it| it.modified()).ok());
    Ok(newest.context("no package was built")?.path())
}

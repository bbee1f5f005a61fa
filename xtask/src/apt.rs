//! Debian packages as files: fetched for any CPU and unpacked, with none of their scripts run.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::arch::Arch;
use crate::shell::{self, command, kept};

/// The system's sources, as seen by a machine on which nothing is installed.
pub struct Archive {
    arch: Arch,
    state: PathBuf,
}

impl Archive {
    pub fn open(arch: Arch) -> Result<Self> {
        let state = kept("apt").join(arch.debian());
        fs::create_dir_all(state.join("lists/partial"))?;
        fs::create_dir_all(state.join("archives/partial"))?;
        fs::write(state.join("status"), "")?;
        let archive = Self { arch, state };
        // Stale lists name versions that the mirror no longer has.
        shell::run(&mut archive.command("apt-get -qq update"))?;
        Ok(archive)
    }

    fn command(&self, line: &str) -> Command {
        let (arch, state) = (self.arch.debian(), self.state.display());
        let mut apt = command(line);
        for option in [
            format!("APT::Architecture={arch}"),
            format!("APT::Architectures={arch}"),
            format!("Dir::State={state}"),
            format!("Dir::State::status={state}/status"),
            format!("Dir::Cache={state}"),
            "Dir::Cache::pkgcache=pkgcache.bin".to_owned(),
            "APT::Sandbox::User=root".to_owned(),
            "Debug::NoLocking=true".to_owned(),
        ] {
            apt.args(["-o", &option]);
        }
        apt.env("LC_ALL", "C");
        apt
    }

    pub fn dependencies(&self, package: &str) -> Result<Vec<String>> {
        let listing = shell::read(self.command("apt-cache depends").arg(package))
            .with_context(|| format!("apt has no {package}"))?;
        let names = (listing.lines()).filter_map(|line| line.trim().strip_prefix("Depends: "));
        Ok(names.map(str::to_owned).collect())
    }

    pub fn unpack(&self, package: &str, directory: &Path) -> Result<()> {
        self.fetch(self.command("apt-get -qq download").arg(package), directory)
    }

    /// With all that they depend on.
    pub fn unpack_system(&self, packages: &[&str], directory: &Path) -> Result<()> {
        let install = "apt-get -qq install --download-only --no-install-recommends ?essential";
        self.fetch(self.command(install).args(packages), directory)
    }

    fn fetch(&self, apt: &mut Command, directory: &Path) -> Result<()> {
        // As on Debian 12, whichever of the two places a package names.
        for name in ["bin", "sbin", "lib"] {
            fs::create_dir_all(directory.join("usr").join(name))?;
            std::os::unix::fs::symlink(format!("usr/{name}"), directory.join(name)).ok();
        }
        let archives = self.state.join("archives");
        shell::run(&mut self.command("apt-get -qq clean"))?;
        shell::run(apt.current_dir(&archives))?;
        let extract = r#"for file in *.deb; do
            dpkg-deb --fsys-tarfile "$file" | tar --extract --keep-directory-symlink --directory "$0"
            rm "$file"
        done"#;
        let mut bash = command("bash -eo pipefail -c");
        shell::run(bash.arg(extract).arg(directory).current_dir(&archives))
    }
}

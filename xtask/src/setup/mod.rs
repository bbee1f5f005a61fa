//! Finds what is missing, says so, and installs it.

mod tools;

use anyhow::{Error, Result, bail, ensure};

use crate::apt::Archive;
use crate::arch::Arch;
use crate::shell::{self, command, find, kept};
use crate::toolchain::Toolchain;
pub use tools::Purpose;
use tools::{Source, TOOLS};

/// Every task needs the eBPF toolchain, whatever its other `purposes`.
pub fn ensure(purposes: &[Purpose]) -> Result<()> {
    let mut plan = Plan::default();
    let missing = lacking(purposes);
    if !missing.is_empty() {
        eprintln!("Installing what is missing: {}", names(&missing));
    }
    missing.iter().for_each(|&(_, _, source)| plan.add(source));

    // Downloads leave the CPUs to the compiler.
    let toolchain = std::thread::scope(|scope| {
        scope.spawn(|| plan.download());
        let toolchain = Toolchain::ensure();
        plan.crates.iter().map(|it| build(it)).for_each(report);
        toolchain
    });
    toolchain.map_err(Error::msg)?;

    let (optional, needed): (Vec<_>, Vec<_>) =
        (lacking(purposes).into_iter()).partition(|tool| tool.0 == Purpose::Oracles);
    if !optional.is_empty() {
        eprintln!(
            "The tests that need these are skipped: {}",
            names(&optional)
        );
    }
    ensure!(needed.is_empty(), "please install {}", names(&needed));
    Ok(())
}

type Tool = (Purpose, &'static str, Source);

fn lacking(purposes: &[Purpose]) -> Vec<Tool> {
    let is_lacking = |&(purpose, program, source): &Tool| {
        let is_there = match (purpose, source) {
            (Purpose::LinkingFor(arch), _) if arch.is_native() => true,
            (_, Source::Pip(_)) => kept("venv/bin").join(program).exists(),
            _ => find(program).is_some(),
        };
        purposes.contains(&purpose) && !is_there
    };
    TOOLS.iter().copied().filter(is_lacking).collect()
}

fn names(tools: &[Tool]) -> String {
    let names: Vec<&str> = tools.iter().map(|tool| tool.1).collect();
    names.join(", ")
}

/// A failure here is not the end: what counts is whether the program is there afterwards.
fn report(outcome: Result<()>) {
    if let Err(error) = outcome {
        eprintln!("xtask: {error:#}");
    }
}

#[derive(Default)]
struct Plan {
    packages: Vec<String>,
    unpacked: Vec<&'static str>,
    crates: Vec<&'static str>,
    conda: Vec<&'static str>,
    pip: Option<&'static str>,
}

impl Plan {
    fn add(&mut self, source: Source) {
        let has_apt = find("apt-get").is_some();
        let mut install = |names: &str| {
            let names = names.split_whitespace().map(str::to_owned);
            self.packages.extend(names);
        };
        match source {
            Source::Packages(apt, _) if has_apt => install(apt),
            Source::Daemon(apt, _) if has_apt => self.unpacked.push(apt),
            Source::Packages(_, dnf) | Source::Daemon(_, dnf) => install(dnf),
            Source::CrateOrConda(name) if find("micromamba").is_some() => self.conda.push(name),
            Source::Crate(name) | Source::CrateOrConda(name) => self.crates.push(name),
            Source::Pip(names) => {
                install(if has_apt { "python3-venv" } else { "" });
                self.pip = Some(names);
            }
        }
    }

    fn download(&self) {
        let mut packages = self.packages.clone();
        if !self.unpacked.is_empty() {
            report(unpack(&self.unpacked).map(|libraries| packages.extend(libraries)));
        }
        if !packages.is_empty() {
            report(install(&packages));
        }
        for name in &self.conda {
            let mut micromamba = command("micromamba create --quiet --yes --channel conda-forge");
            micromamba.arg("--prefix").arg(kept("tools/conda"));
            report(shell::run(micromamba.arg(name.replace('@', "="))));
        }
        report(self.pip.map_or(Ok(()), make_venv));
    }
}

/// Gives the libraries that the packages need installed.
fn unpack(packages: &[&str]) -> Result<Vec<String>> {
    let (archive, mut libraries) = (Archive::open(Arch::native()?)?, Vec::new());
    for package in packages {
        eprintln!("Unpacking {package} in target/tools, with no service");
        report(archive.unpack(package, &kept("tools")));
        libraries.extend(archive.dependencies(package).unwrap_or_default());
    }
    // What is installed stays as it is. The others that start so are web pages' scripts.
    libraries.retain(|name| {
        let status = shell::ask(command("dpkg-query --status").arg(name));
        name.starts_with("lib")
            && !name.starts_with("libjs")
            && !status.is_some_and(|status| status.contains("ok installed"))
    });
    Ok(libraries)
}

fn install(packages: &[String]) -> Result<()> {
    let as_root = |line: &str, packages: &[String]| {
        let quietly = [("DEBIAN_FRONTEND".to_owned(), "noninteractive".to_owned())];
        let mut env = shell::as_root("env", &quietly);
        shell::run(env.args(line.split(' ')).args(packages))
    };
    let apt = "apt-get -qq -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0";
    let line = if find("apt-get").is_some() {
        as_root(&format!("{apt} update"), &[])?;
        format!("{apt} install --yes --no-install-recommends")
    } else if find("dnf").is_some() {
        "dnf --quiet --assumeyes install".to_owned()
    } else {
        bail!("this system has neither apt-get nor dnf");
    };
    eprintln!("Installing as root: {}", packages.join(" "));
    if as_root(&line, packages).is_err() {
        // One name that this distribution lacks must not cost the others.
        (packages.chunks(1)).for_each(|package| report(as_root(&line, package)));
    }
    Ok(())
}

fn build(name: &str) -> Result<()> {
    eprintln!("Building {name} into target/tools");
    let mut cargo = command("cargo install --quiet --locked --debug --root target/tools/usr");
    let path = format!(
        "{}:{}",
        kept("tools/usr/bin").display(),
        shell::search_path()
    );
    // With its folder first on the path, cargo has no advice to give.
    cargo.env("PATH", path);
    shell::run(cargo.arg(name).env("CARGO_PROFILE_DEV_DEBUG", "false"))
}

fn make_venv(names: &str) -> Result<()> {
    eprintln!("Installing with pip, in target/venv: {names}");
    shell::run(command("/usr/bin/python3 -m venv").arg(kept("venv")))?;
    let mut pip = command("target/venv/bin/pip install --quiet --disable-pip-version-check");
    shell::run(pip.args(names.split(' ')))
}

/// The Debian packages of the tools for these purposes, for a guest that cannot run the host's.
pub fn debian_packages(purposes: &[Purpose]) -> Vec<&'static str> {
    let wanted = TOOLS.iter().filter(|tool| purposes.contains(&tool.0));
    let names = wanted.filter_map(|tool| match tool.2 {
        Source::Packages(apt, _) | Source::Daemon(apt, _) => Some(apt),
        _ => None,
    });
    names.flat_map(str::split_whitespace).collect()
}

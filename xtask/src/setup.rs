//! Finds what is missing, says so, and installs it.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::shell::{self, ask, command, find, kept};

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Build,
    Lint,
    Fuzz,
    /// Making namespaces and links.
    Lab,
    /// The routing daemon of a fabric.
    Routing,
    /// The independent tools that tests compare ecnctl with.
    Oracles,
    Vm,
    /// The guest with systemd.
    Host,
    Package,
}

/// A program, and the Debian package that has it.
const PROGRAMS: &[(Purpose, &str, &str)] = &[
    (Purpose::Lab, "tc", "iproute2"),
    (Purpose::Lab, "ethtool", "ethtool"),
    (Purpose::Lab, "nft", "nftables"),
    (Purpose::Lab, "sysctl", "procps"),
    (Purpose::Oracles, "tshark", "tshark"),
    (Purpose::Oracles, "strace", "strace"),
    (Purpose::Oracles, "tcpdump", "tcpdump"),
    (Purpose::Oracles, "zstd", "zstd"),
    (Purpose::Oracles, "lz4", "lz4"),
    (Purpose::Oracles, "iperf3", "iperf3"),
    (Purpose::Oracles, "traceroute", "traceroute"),
    (Purpose::Oracles, "wg", "wireguard-tools"),
    // The program without the service, which is in the package `exabgp`.
    (Purpose::Oracles, "exabgp", "python3-exabgp"),
    (Purpose::Vm, "qemu-system-x86_64", "qemu-system-x86"),
    (Purpose::Vm, "modprobe", "kmod"),
    (Purpose::Vm, "cpio", "cpio"),
    (Purpose::Vm, "ibv_rc_pingpong", "ibverbs-utils"),
    (Purpose::Vm, "xz", "xz-utils"),
    (Purpose::Host, "debootstrap", "debootstrap"),
    (Purpose::Host, "mke2fs", "e2fsprogs"),
    (Purpose::Host, "ssh", "openssh-client"),
    (Purpose::Host, "ping", "iputils-ping"),
    (Purpose::Fuzz, "g++", "g++"),
    (Purpose::Package, "dpkg-shlibdeps", "dpkg-dev"),
];

/// Packages that are unpacked under `target/tools`, since installing one would start a daemon:
/// a program, its package, and the libraries that it needs installed.
const DAEMONS: &[(&str, &str, &[&str])] = &[
    ("gobgpd", "gobgpd", &[]),
    ("bird", "bird2", &["libssh-gcrypt-4", "libreadline8"]),
    // FRR's daemons are in `../lib/frr`, as seen from vtysh.
    (
        "vtysh",
        "frr",
        &["libc-ares2", "libjson-c5", "libreadline8", "libyang2"],
    ),
    ("promtool", "prometheus", &[]),
];

const DEBIAN_BPF_COMPILER: [&str; 2] = ["rustc-web", "libstd-rust-web-dev-bpf"];
const LLVM: &str = "/usr/lib/llvm-22";
const BPF_LINKER: &str =
    "bpf-linker --version 0.13.0 --locked --no-default-features --features llvm-22";
const CARGO_DEB: &str = "cargo-deb --version 3.8.0 --locked --debug";
const STAMP_SUITE: &str = "stamp-suite --version 1.0.0 --locked --debug --root target/tools/usr";
const CARGO_DENY: &str = "cargo-deny@0.19.0";
const PYTHON_TOOLS: &str = "scapy>=2.6,<3 ansible-core>=2.19,<2.20 ansible-lint>=25,<27";

enum Step {
    Packages(Vec<&'static str>),
    Unpack(&'static str),
    Nightly,
    BpfLinker,
    CargoDeb,
    StampSuite,
    /// Built already, which saves minutes.
    CargoDenyFromConda,
    CargoDeny,
    PythonTools,
}

impl Step {
    fn describe(&self) -> String {
        match self {
            Self::Packages(packages) => format!("with apt-get, as root: {}", packages.join(" ")),
            Self::Unpack(package) => {
                format!("unpacked in target/tools, with no service: {package}")
            }
            Self::Nightly => {
                "with rustup: the nightly toolchain with rust-src and clippy".to_owned()
            }
            Self::BpfLinker => format!("with cargo install: {BPF_LINKER}"),
            Self::CargoDeb => format!("with cargo install: {CARGO_DEB}"),
            Self::StampSuite => format!("with cargo install: {STAMP_SUITE}"),
            Self::CargoDenyFromConda => format!("with micromamba, in target/tools: {CARGO_DENY}"),
            Self::CargoDeny => format!("with cargo install: {CARGO_DENY}"),
            Self::PythonTools => format!("with pip, in target/venv: {PYTHON_TOOLS}"),
        }
    }

    fn compiles(&self) -> bool {
        matches!(
            self,
            Self::BpfLinker | Self::CargoDeb | Self::StampSuite | Self::CargoDeny
        )
    }

    fn run(&self) -> Result<()> {
        match self {
            Self::Packages(packages) => {
                refresh_package_lists()?;
                shell::run(
                    apt_get()?
                        .args(["install", "-y", "--no-install-recommends"])
                        .args(packages),
                )
            }
            Self::Unpack(package) => unpack(package, &kept("tools")),
            Self::Nightly => shell::run(&mut command(
                "rustup toolchain install nightly --profile minimal -c rust-src -c clippy",
            )),
            Self::BpfLinker => shell::run(
                command(&format!("cargo install {BPF_LINKER}"))
                    .env("LLVM_PREFIX", LLVM)
                    .env("PATH", format!("{LLVM}/bin:{}", shell::search_path())),
            ),
            Self::CargoDeb => shell::run(&mut command(&format!("cargo install {CARGO_DEB}"))),
            Self::StampSuite => shell::run(
                command(&format!("cargo install {STAMP_SUITE}"))
                    .env("CARGO_PROFILE_DEV_DEBUG", "false"),
            ),
            Self::CargoDenyFromConda => shell::run(
                command("micromamba create --quiet --yes --channel conda-forge --prefix")
                    .arg(kept("tools/conda"))
                    .arg(CARGO_DENY.replace('@', "=")),
            ),
            Self::CargoDeny => {
                shell::run(command("cargo install --locked --debug").arg(CARGO_DENY))
            }
            Self::PythonTools => {
                shell::run(command("/usr/bin/python3 -m venv").arg(kept("venv")))?;
                shell::run(
                    command("target/venv/bin/pip install --quiet --disable-pip-version-check")
                        .args(PYTHON_TOOLS.split(' ')),
                )
            }
        }
    }
}

fn apt_get() -> Result<std::process::Command> {
    ensure!(
        find("apt-get").is_some(),
        "this system has no apt-get: install the above by other means"
    );
    let mut apt = shell::as_root(
        "apt-get",
        &[("DEBIAN_FRONTEND".to_owned(), "noninteractive".to_owned())],
    );
    apt.args([
        "-qq",
        "-o",
        "DPkg::Lock::Timeout=300",
        "-o",
        "Dpkg::Use-Pty=0",
    ]);
    Ok(apt)
}

/// Runs `apt-get update`, once: stale lists name versions that the mirror no longer has.
pub fn refresh_package_lists() -> Result<()> {
    use std::sync::atomic::{AtomicBool, Ordering};
    static FRESH: AtomicBool = AtomicBool::new(false);
    if FRESH.swap(true, Ordering::Relaxed) {
        Ok(())
    } else {
        shell::run(apt_get()?.arg("update"))
    }
}

/// Downloads a Debian package and unpacks its files in `directory`. None of its scripts runs.
pub fn unpack(package: &str, directory: &Path) -> Result<()> {
    refresh_package_lists()?;
    let downloads = kept(&format!("download-{}", std::process::id()));
    fs::create_dir_all(&downloads)?;
    fs::create_dir_all(directory)?;
    let unpacked = shell::run(
        command("apt-get -qq download")
            .arg(package)
            .current_dir(&downloads),
    )
    .and_then(|()| {
        let file = fs::read_dir(&downloads)?
            .next()
            .context("apt-get downloaded nothing")??;
        shell::run(
            command("dpkg-deb --extract")
                .arg(file.path())
                .arg(directory),
        )
    });
    fs::remove_dir_all(downloads)?;
    unpacked
}

fn is_installed(package: &str) -> bool {
    ask(command("dpkg-query --show --showformat=${db:Status-Status}").arg(package))
        .is_some_and(|status| status == "installed")
}

/// Whether rustup's nightly can build `core` for BPF.
fn has_nightly_with_source() -> bool {
    let sysroot = ask(&mut command("rustup run nightly rustc --print sysroot"));
    sysroot.is_some_and(|sysroot| {
        Path::new(sysroot.trim())
            .join("lib/rustlib/src/rust/library")
            .is_dir()
    })
}

/// Debian 12 is the release that packages a Rust compiler with a prebuilt BPF `core`.
fn is_debian_12() -> bool {
    fs::read_to_string("/etc/os-release")
        .is_ok_and(|release| release.contains("VERSION_CODENAME=bookworm"))
}

fn plan(purposes: &[Purpose]) -> Vec<Step> {
    let wanted = |purpose| purposes.contains(&purpose);
    let lacking = PROGRAMS
        .iter()
        .filter(|(purpose, program, _)| wanted(*purpose) && find(program).is_none());
    let mut packages: Vec<&str> = lacking.map(|(_, _, package)| *package).collect();
    let mut steps = Vec::new();

    if wanted(Purpose::Build) {
        if !has_nightly_with_source() {
            if is_debian_12() {
                packages.extend(DEBIAN_BPF_COMPILER);
                packages.extend(wanted(Purpose::Lint).then_some("rust-web-clippy"));
            } else {
                steps.push(Step::Nightly);
            }
        }
        if find("bpf-linker").is_none() {
            packages.extend([
                "llvm-22-dev",
                "libpolly-22-dev",
                "g++",
                "zlib1g-dev",
                "libzstd-dev",
            ]);
            steps.push(Step::BpfLinker);
        }
    }
    for (program, package, libraries) in DAEMONS {
        let is_wanted =
            wanted(Purpose::Oracles) || (wanted(Purpose::Routing) && *program == "bird");
        if is_wanted && find(program).is_none() {
            packages.extend(*libraries);
            steps.push(Step::Unpack(package));
        }
    }
    if wanted(Purpose::Oracles) {
        steps.extend(find("stamp-suite").is_none().then_some(Step::StampSuite));
        if !kept("venv/bin/ansible-lint").exists() {
            packages.push("python3-venv");
            steps.push(Step::PythonTools);
        }
    }
    // The Soft-RoCE driver, which has no program of its own.
    packages.extend(wanted(Purpose::Vm).then_some("ibverbs-providers"));
    if wanted(Purpose::Package) && find("cargo-deb").is_none() {
        steps.push(Step::CargoDeb);
    }
    if wanted(Purpose::Lint) && find("cargo-deny").is_none() {
        steps.push(find("micromamba").map_or(Step::CargoDeny, |_| Step::CargoDenyFromConda));
    }
    packages.retain(|package| !is_installed(package));
    if !packages.is_empty() {
        steps.insert(0, Step::Packages(packages));
    }
    steps
}

pub fn ensure(purposes: &[Purpose]) -> Result<()> {
    let steps = plan(purposes);
    if !steps.is_empty() {
        eprintln!("Installing what is missing:");
    }
    for step in &steps {
        eprintln!("  {}", step.describe());
    }
    let (first, rest): (Vec<_>, Vec<_>) =
        steps.iter().partition(|it| matches!(it, Step::Packages(_)));
    first.into_iter().try_for_each(Step::run)?;
    // Downloads leave the CPUs to the compiler.
    let lanes: (Vec<_>, Vec<_>) = rest.into_iter().partition(|step| step.compiles());
    let run = |lane: Vec<&Step>| lane.into_iter().try_for_each(Step::run);
    shell::side_by_side([lanes.0, lanes.1], run)
        .into_iter()
        .collect()
}

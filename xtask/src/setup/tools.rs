//! Each program that a task runs, and where it comes from.

use Purpose::*;
use Source::*;

use crate::arch::Arch;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Lint,
    Fuzz,
    /// Making namespaces and links.
    Lab,
    /// The routing daemon of a fabric.
    Routing,
    /// The independent tools that tests compare ecnctl with. Without one, its tests are skipped.
    Oracles,
    Vm,
    Emulating(Arch),
    LinkingFor(Arch),
    /// The guest with systemd.
    Host,
    Deb,
    /// The packages besides the .deb.
    Dist,
}

#[derive(Clone, Copy)]
pub enum Source {
    /// The packages that have it: with apt, and with dnf.
    Packages(&'static str, &'static str),
    /// The same, where apt would start a service. The package is unpacked in `target/tools` instead.
    Daemon(&'static str, &'static str),
    /// Built into `target/tools`.
    Crate(&'static str),
    /// The same, or built already from conda-forge, which saves minutes.
    CrateOrConda(&'static str),
    /// In `target/venv`.
    Pip(&'static str),
}

#[rustfmt::skip]
pub const TOOLS: &[(Purpose, &str, Source)] = &[
    (Lab, "tc", Packages("iproute2", "iproute iproute-tc")),
    (Lab, "ethtool", Packages("ethtool", "ethtool")),
    (Lab, "nft", Packages("nftables", "nftables")),
    (Lab, "sysctl", Packages("procps", "procps-ng")),
    (Routing, "bird", Daemon("bird2", "bird")),
    (Oracles, "tshark", Packages("tshark", "wireshark-cli")),
    (Oracles, "strace", Packages("strace", "strace")),
    (Oracles, "tcpdump", Packages("tcpdump", "tcpdump")),
    (Oracles, "zstd", Packages("zstd", "zstd")),
    (Oracles, "lz4", Packages("lz4", "lz4")),
    (Oracles, "iperf3", Packages("iperf3", "iperf3")),
    (Oracles, "traceroute", Packages("traceroute", "traceroute")),
    (Oracles, "wg", Packages("wireguard-tools", "wireguard-tools")),
    // The program without the service, which is in the package `exabgp`.
    (Oracles, "exabgp", Packages("python3-exabgp", "exabgp")),
    (Oracles, "bird", Daemon("bird2", "bird")),
    (Oracles, "gobgpd", Daemon("gobgpd", "")),
    // FRR's daemons are in `../lib/frr`, as seen from vtysh.
    (Oracles, "vtysh", Daemon("frr", "")),
    (Oracles, "promtool", Daemon("prometheus", "")),
    (Oracles, "stamp-suite", Crate("stamp-suite@1.0.0")),
    (Oracles, "ansible-lint", Pip("scapy>=2.6,<3 ansible-core>=2.19,<2.20 ansible-lint>=25,<27")),
    (Lint, "cargo-deny", CrateOrConda("cargo-deny@0.19.0")),
    (Fuzz, "g++", Packages("g++", "gcc-c++")),
    (Vm, "modprobe", Packages("kmod", "")),
    (Vm, "cpio", Packages("cpio", "")),
    (Vm, "ibv_rc_pingpong", Packages("ibverbs-utils ibverbs-providers", "")),
    (Vm, "xz", Packages("xz-utils", "")),
    (Emulating(Arch::X86_64), "qemu-system-x86_64", Packages("qemu-system-x86", "")),
    (Emulating(Arch::Arm64), "qemu-system-aarch64", Packages("qemu-system-arm", "")),
    (LinkingFor(Arch::X86_64), "x86_64-linux-gnu-gcc", Packages("gcc-x86-64-linux-gnu libc6-dev-amd64-cross", "")),
    (LinkingFor(Arch::Arm64), "aarch64-linux-gnu-gcc", Packages("gcc-aarch64-linux-gnu libc6-dev-arm64-cross", "")),
    (Host, "debootstrap", Packages("debootstrap", "")),
    (Host, "dpkg-shlibdeps", Packages("dpkg-dev", "")),
    (Host, "mke2fs", Packages("e2fsprogs", "")),
    (Host, "ssh", Packages("openssh-client", "")),
    (Host, "ping", Packages("iputils-ping", "")),
    (Deb, "cargo-deb", Crate("cargo-deb@3.8.0")),
    (Deb, "xz", Packages("xz-utils", "xz")),
    (Dist, "cargo-generate-rpm", Crate("cargo-generate-rpm@0.21.1")),
    (Dist, "rpm", Packages("rpm", "rpm")),
    (Dist, "ansible-galaxy", Packages("ansible-core", "ansible-core")),
];

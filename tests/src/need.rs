//! What a test may need beyond root, namespaces and tc.

use std::path::Path;
use std::process::Command;

use crate::{Node, Output, Release, emulated, oracle, wire};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Measures rates or delay: runs alone, and not under emulation.
    RealTime,
    /// Runs alone, because it counts something that the whole kernel shares.
    Alone,
    /// So much work that an emulated CPU would take minutes.
    NativeSpeed,
    KernelMpls,
    VlanDevices,
    /// What follows `type` in `ip link add`.
    Device(&'static str),
    Fq,
    Netem,
    Dctcp,
    /// It works only in the first network namespace, which tests may touch only in a guest.
    SoftRoce,
    /// The kernel's SRv6 and GTP.
    KernelTunnels,
    /// The cabled pairs of NICs that a guest has.
    EmulatedNics,
    /// Changes the kernel itself, which a test may do only in a guest.
    Guest,
    /// Takes a minute or more in an emulated guest, and so is left out where `ECNCTL_BRIEF` is set.
    Lengthy,
    /// TCX links (Linux 6.6).
    Tcx,
    /// `BPF_F_TEST_SKB_CHECKSUM_COMPLETE` (Linux 6.11).
    ChecksumComplete,
    /// The kernel tells what memory a map takes, and not what it might (Linux 6.4).
    MapMemory,
    /// A program on `PATH`.
    Tool(&'static str),
    /// scapy 2.6 or later.
    Scapy,
    /// ansible-core and ansible-lint, beside the Python that has scapy.
    Ansible,
    /// The public captures, in the directory that `ECNCTL_CAPTURES` names.
    Captures,
    /// The binaries of earlier releases.
    Releases,
    /// What `cargo xtask package --all` has built, which takes too long for CI.
    Packages,
}

impl Need {
    /// Whether a machine that `cargo xtask setup` has prepared may still lack it.
    pub(crate) fn may_be_unmet(self) -> bool {
        match self {
            Self::Tool(_) | Self::Scapy | Self::Ansible | Self::Releases | Self::Alone => false,
            Self::Captures => std::env::var_os("ECNCTL_CAPTURES").is_none(),
            // Debian's kernels have them all. The host's may be any.
            Self::KernelMpls
            | Self::VlanDevices
            | Self::Device(_)
            | Self::Fq
            | Self::Netem
            | Self::Dctcp
            | Self::SoftRoce
            | Self::KernelTunnels
            | Self::EmulatedNics
            | Self::Guest => !is_guest(),
            Self::RealTime | Self::NativeSpeed | Self::Lengthy | Self::Packages => true,
            Self::Tcx | Self::ChecksumComplete | Self::MapMemory => true,
        }
    }

    /// Why this machine cannot meet the need, if it cannot.
    pub fn unmet(self) -> Option<String> {
        let (met, what) = match self {
            Self::Alone => return None,
            Self::RealTime => (!emulated(), "real time, and the CPU is emulated"),
            Self::NativeSpeed => (!emulated(), "native speed, and the CPU is emulated"),
            Self::KernelMpls => (
                Path::new("/proc/sys/net/mpls").exists(),
                "the kernel's MPLS routing (mpls_router)",
            ),
            Self::VlanDevices => (
                accepts("ip link add link eth0 name eth0.5 type vlan id 5"),
                "VLAN devices (8021q)",
            ),
            Self::Device(kind) => {
                let name = kind.split(' ').next().unwrap_or(kind);
                let has_it = accepts(&format!("ip link add trial0 type {kind}"));
                return (!has_it).then(|| format!("needs {name} devices"));
            }
            Self::Fq => (accepts("tc qdisc add dev eth0 root fq"), "the fq qdisc"),
            Self::Netem => (
                accepts("tc qdisc add dev eth0 root netem"),
                "the netem qdisc",
            ),
            Self::Dctcp => (
                accepts("ip route add 192.0.2.0/24 dev eth0 congctl dctcp"),
                "DCTCP",
            ),
            Self::SoftRoce => (
                is_guest() && Path::new("/sys/module/rdma_rxe").exists(),
                "Soft-RoCE, in a guest of `cargo xtask vm`",
            ),
            Self::KernelTunnels => (
                accepts("ip link add gtp0 type gtp role ggsn")
                    && accepts(
                        "ip route add 192.0.2.0/24 encap seg6 mode encap segs 2001:db8::1 dev eth0",
                    ),
                "the kernel's SRv6 and GTP",
            ),
            Self::EmulatedNics => (is_guest(), "the NICs of a guest of `cargo xtask vm`"),
            Self::Guest => (is_guest(), "a guest of `cargo xtask vm`"),
            Self::Lengthy => (
                std::env::var_os("ECNCTL_BRIEF").is_none(),
                "minutes, and ECNCTL_BRIEF is set",
            ),
            Self::Tcx => (kernel_version() >= (6, 6), "TCX (Linux 6.6)"),
            Self::ChecksumComplete => (
                kernel_version() >= (6, 11),
                "test-run with CHECKSUM_COMPLETE (Linux 6.11)",
            ),
            Self::MapMemory => (
                kernel_version() >= (6, 4),
                "true figures for maps' memory (Linux 6.4)",
            ),
            Self::Tool(tool) => (on_path(tool), tool),
            Self::Scapy => (has_scapy(), "scapy 2.6 (`cargo xtask setup`)"),
            Self::Ansible => (
                oracle::python_path()
                    .with_file_name("ansible-lint")
                    .exists(),
                "ansible-core and ansible-lint (`cargo xtask setup`)",
            ),
            Self::Captures => (
                oracle::captures_directory().is_some(),
                "the public captures (ECNCTL_CAPTURES)",
            ),
            Self::Releases => (
                Release::all().is_some(),
                "the earlier releases for this CPU, which `cargo xtask test` builds from git history",
            ),
            Self::Packages => (
                Path::new(crate::DIST).exists(),
                "the packages of `cargo xtask package --all`",
            ),
        };
        (!met).then(|| format!("needs {what}"))
    }
}

fn is_guest() -> bool {
    std::env::var_os("ECNCTL_GUEST").is_some()
}

/// Whether the kernel accepts `command` in a node that has an `eth0`.
fn accepts(command: &str) -> bool {
    let node = Node::new("probe");
    wire(&node, "eth0", &node, "eth1");
    node.try_run(command).succeeded()
}

fn kernel_version() -> (u32, u32) {
    let system = nix::sys::utsname::uname().expect("the kernel's release");
    let release = system.release().to_string_lossy();
    let mut numbers = release
        .split(['.', '-'])
        .map(|number| number.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}

fn on_path(tool: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|directory| directory.join(tool).is_file())
}

fn has_scapy() -> bool {
    const CHECK: &str =
        "import scapy; assert tuple(map(int, scapy.VERSION.split('.')[:2])) >= (2, 6)";
    let python = oracle::python_path();
    python.exists() && Output::of(Command::new(python).args(["-c", CHECK])).succeeded()
}

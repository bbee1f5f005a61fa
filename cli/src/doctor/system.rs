//! Whether this kernel and this user can run ecnctl at all.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::{fs, io};

use memchr::memmem;
use nix::sched::{CloneFlags, unshare};

use super::Check;
use super::parts::{self, Kernel, Part};

/// The newest helpers that the programs call. Red Hat's kernels have them under an older number.
const HELPERS: [&str; 2] = ["loop", "xdp_get_buff_len"];
const NEWER_KERNEL: &str = "boot Linux 6.1 or later, or a kernel with its BPF backported";

pub fn kernel() -> Check {
    // The verifier needs the kernel's own types to check the programs' global functions.
    let Ok(btf) = fs::read("/sys/kernel/btf/vmlinux") else {
        return Check::problem("kernel", "it has no BTF in /sys/kernel/btf/vmlinux")
            .fix("boot a kernel built with CONFIG_DEBUG_INFO_BTF");
    };
    // Its strings name each member of `enum bpf_func_id`.
    let lacks =
        |helper: &&str| memmem::find(&btf, format!("\0BPF_FUNC_{helper}\0").as_bytes()).is_none();
    match HELPERS.into_iter().find(lacks) {
        None => Check::ok("kernel", format!("Linux {}", release())),
        Some(helper) => Check::problem("kernel", format!("Linux {} lacks bpf_{helper}", release()))
            .fix(NEWER_KERNEL),
    }
}

fn release() -> String {
    let system = nix::sys::utsname::uname();
    system.map_or_else(
        |_| String::new(),
        |it| it.release().to_string_lossy().into_owned(),
    )
}

/// Finding running programs and maps by their ids takes `CAP_SYS_ADMIN`; `CAP_BPF` is not enough.
pub fn privileges() -> Check {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let Some(effective) = effective else {
        return Check::skipped("privileges", "/proc/self/status cannot be read");
    };
    let needed = [("CAP_NET_ADMIN", 12), ("CAP_SYS_ADMIN", 21)];
    let missing: Vec<&str> = needed
        .iter()
        .filter(|(_, bit)| effective >> bit & 1 == 0)
        .map(|(name, _)| *name)
        .collect();
    if missing.is_empty() {
        Check::ok("privileges", "CAP_NET_ADMIN and CAP_SYS_ADMIN")
    } else {
        Check::problem("privileges", format!("missing {}", missing.join(" and ")))
            .fix("run as root, as with sudo")
    }
}

/// Lists of modules mislead, since a feature may be built in, unloaded or blocked. So really attach.
pub fn trials() -> Vec<Check> {
    let otherwise =
        format!("see that no security policy or container forbids BPF, or {NEWER_KERNEL}");
    let plain = trial("programs", &[], parts::FOR_PROGRAMS, &otherwise);
    if !plain.is_ok() {
        return vec![plain];
    }
    let flags = ["--rate", "100mbit", "--download-rate", "100mbit"];
    let shaped = trial(
        "shaping",
        &flags,
        parts::FOR_SHAPING,
        "use only virtual queues",
    );
    vec![plain, shaped]
}

fn trial(name: &'static str, flags: &[&str], parts: &[Part], otherwise: &str) -> Check {
    let kernel = Kernel {
        root: Path::new("/"),
        release: &release(),
    };
    match attach_in_scratch_namespace(flags) {
        Ok(Ok(())) => Check::ok(name, "a trial in a scratch namespace worked"),
        Ok(Err(refusal)) => match kernel.lack(&suspects(parts, &refusal)) {
            Some((cause, fix)) => Check::problem(name, format!("{refusal}; {cause}")).fix(fix),
            None => Check::problem(name, refusal).fix(otherwise),
        },
        Err(error) => Check::skipped(name, format!("cannot make a scratch namespace: {error}")),
    }
}

/// A module loads when it is first used, so a trial that ends at bpf() says nothing about any.
fn suspects(parts: &[Part], refusal: &str) -> Vec<Part> {
    let at_bpf = [
        "permission denied",
        "BPF maps",
        "TCX programs",
        "cannot load ",
    ];
    let ended_early = at_bpf.iter().any(|words| refusal.contains(words));
    let is_suspect = |(_, module): &Part| module.is_none() || !ended_early;
    parts.iter().copied().filter(is_suspect).collect()
}

/// All that the child attaches goes with its network namespace when it exits.
fn attach_in_scratch_namespace(flags: &[&str]) -> io::Result<Result<(), String>> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["attach", "lo", "--json", "--file", "/dev/null"])
        .args(flags);
    // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(|| Ok(unshare(CloneFlags::CLONE_NEWNET)?)) };
    let child = command.output()?;
    if child.status.success() {
        return Ok(Ok(()));
    }
    let report: serde_json::Value = serde_json::from_slice(&child.stdout).unwrap_or_default();
    Ok(Err(report["error"]
        .as_str()
        .map_or_else(|| child.status.to_string(), str::to_owned)))
}

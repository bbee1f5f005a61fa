//! Whether this kernel and this user can run ecnctl at all.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io};

use nix::sched::{CloneFlags, unshare};

use super::Check;

const OLDEST_KERNEL: (u32, u32) = (6, 1);

pub fn kernel() -> Check {
    // The verifier needs the kernel's own types to check the programs' global functions.
    if !fs::exists("/sys/kernel/btf/vmlinux").unwrap_or(false) {
        return Check::problem("kernel", "it has no BTF in /sys/kernel/btf/vmlinux")
            .fix("boot a kernel built with CONFIG_DEBUG_INFO_BTF");
    }
    match nix::sys::utsname::uname() {
        Ok(system) => check_release(&system.release().to_string_lossy()),
        Err(error) => Check::skipped("kernel", format!("cannot be read: {error}")),
    }
}

fn check_release(release: &str) -> Check {
    let mut numbers = release
        .split(|c: char| !c.is_ascii_digit())
        .map(|number| number.parse().unwrap_or(0));
    let version = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    let (major, minor) = OLDEST_KERNEL;
    if version >= OLDEST_KERNEL {
        Check::ok("kernel", format!("Linux {release}"))
    } else {
        Check::problem("kernel", format!("Linux {release} is too old"))
            .fix(format!("boot Linux {major}.{minor} or later"))
    }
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
    let plain = trial(
        "programs",
        &[],
        "use a kernel with BPF_SYSCALL, NET_CLS_BPF and NET_SCH_INGRESS; modprobe -a sch_ingress cls_bpf",
    );
    if !plain.is_ok() {
        return vec![plain];
    }
    let shaped = trial(
        "shaping",
        &["--rate", "100mbit", "--download-rate", "100mbit"],
        "modprobe -a ifb macvlan sch_htb sch_tbf, or use only virtual queues",
    );
    vec![plain, shaped]
}

fn trial(name: &'static str, flags: &[&str], fix: &str) -> Check {
    match attach_in_scratch_namespace(flags) {
        Ok(Ok(())) => Check::ok(name, "a trial in a scratch namespace worked"),
        Ok(Err(refusal)) => Check::problem(name, refusal).fix(fix),
        Err(error) => Check::skipped(name, format!("cannot make a scratch namespace: {error}")),
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_as_numbers() {
        let releases = [
            "5.15.0-91-generic",
            "6.0.19",
            "6.1.0-28-amd64",
            "6.12+deb13",
            "10.0",
        ];
        assert_eq!(
            releases.map(|release| check_release(release).is_ok()),
            [false, false, true, true, true]
        );
    }
}

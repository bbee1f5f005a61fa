//! Which option or module a kernel lacks, and where to get it.
//!
//! Such lists can mislead, so they only explain a trial that has failed.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;

/// An option without its `CONFIG_`, and its module if it can be one.
pub type Part = (&'static str, Option<&'static str>);

pub const FOR_PROGRAMS: &[Part] = &[
    ("BPF_SYSCALL", None),
    ("BPF_JIT", None),
    ("NET_CLS_ACT", None),
    ("NET_SCH_INGRESS", Some("sch_ingress")),
    ("NET_CLS_BPF", Some("cls_bpf")),
];

pub const FOR_SHAPING: &[Part] = &[
    ("IFB", Some("ifb")),
    ("MACVLAN", Some("macvlan")),
    ("NET_SCH_HTB", Some("sch_htb")),
    ("NET_SCH_TBF", Some("sch_tbf")),
];

pub struct Kernel<'a> {
    pub root: &'a Path,
    pub release: &'a str,
}

impl Kernel<'_> {
    /// What is lacking and what to do, if any of these parts is.
    pub fn lack(&self, parts: &[Part]) -> Option<(String, String)> {
        let config = self.config();
        let is_set = |option: &str, to: &str| {
            let config = config.as_deref().unwrap_or_default();
            config.contains(&format!("\nCONFIG_{option}={to}\n"))
        };
        let unset: Vec<String> = (parts.iter())
            .filter(|(option, _)| config.is_some() && !is_set(option, "y") && !is_set(option, "m"))
            .map(|(option, _)| format!("CONFIG_{option}"))
            .collect();
        if !unset.is_empty() {
            let unset = unset.join(", ");
            return Some((
                format!("this kernel was built without {unset}"),
                format!("boot a kernel built with {unset}"),
            ));
        }

        let unloaded: Vec<&str> = (parts.iter())
            .filter_map(|(option, module)| module.filter(|_| !is_set(option, "y")))
            .filter(|module| !self.root.join("sys/module").join(module).exists())
            .filter(|module| self.listed("modules.builtin", module).is_none())
            .collect();
        let is_absent = |module: &&str| {
            !self
                .listed("modules.dep", module)
                .is_some_and(|it| it.exists())
        };
        let absent: Vec<&str> = unloaded.iter().copied().filter(is_absent).collect();
        // With neither list, a part that is built in would look absent.
        if unloaded.is_empty() || (config.is_none() && !self.modules().exists()) {
            None
        } else if absent.is_empty() {
            Some((
                format!("these modules are not loaded: {}", unloaded.join(", ")),
                format!(
                    "run `modprobe -a {}`, and see that /etc/modprobe.d blocks none",
                    unloaded.join(" ")
                ),
            ))
        } else {
            Some((
                format!("these modules are not installed: {}", absent.join(", ")),
                format!(
                    "install {}, or reboot if the kernel has been upgraded",
                    self.packages()
                ),
            ))
        }
    }

    fn modules(&self) -> PathBuf {
        self.root.join("lib/modules").join(self.release)
    }

    fn config(&self) -> Option<String> {
        let running = fs::File::open(self.root.join("proc/config.gz")).and_then(|file| {
            let mut text = String::new();
            GzDecoder::new(file).read_to_string(&mut text).map(|_| text)
        });
        running
            .or_else(|_| {
                fs::read_to_string(self.root.join(format!("boot/config-{}", self.release)))
            })
            .or_else(|_| fs::read_to_string(self.modules().join("config")))
            .ok()
    }

    /// The file that one of depmod's lists gives for a module. It may end in `.ko.xz` and the like.
    fn listed(&self, list: &str, module: &str) -> Option<PathBuf> {
        let text = fs::read_to_string(self.modules().join(list)).ok()?;
        let mut files = text.lines().filter_map(|line| line.split(':').next());
        let file = files.find(|file| file.contains(&format!("/{module}.ko")))?;
        Some(self.modules().join(file))
    }

    /// Where a distribution splits its modules, the split differs between releases and flavours.
    fn packages(&self) -> String {
        let release = self.release;
        let text = fs::read_to_string(self.root.join("etc/os-release")).unwrap_or_default();
        let families = ["ID=", "ID_LIKE="]
            .into_iter()
            .flat_map(|key| text.lines().filter_map(move |line| line.strip_prefix(key)))
            .flat_map(|names| names.trim_matches(['"', '\'']).split(' '));
        let mut known = families.filter_map(|family| match family {
            "ubuntu" => Some(format!(
                "linux-modules-{release} and linux-modules-extra-{release}"
            )),
            "debian" => Some(format!("linux-image-{release}")),
            "rhel" | "fedora" => Some(format!(
                "kernel-modules-{release} and kernel-modules-extra-{release}"
            )),
            "suse" => Some("kernel-default in place of kernel-default-base".to_owned()),
            _ => None,
        });
        known
            .next()
            .unwrap_or_else(|| format!("the modules of Linux {release}"))
    }
}

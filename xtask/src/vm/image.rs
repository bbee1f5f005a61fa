//! A Debian kernel unpacked under `target/vm`, and an initramfs for it.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::apt::Archive;
use crate::arch::Arch;
use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};

/// What it takes to reach the host's files. The kernel loads all else from there.
const BOOT_MODULES: &str = "virtio_pci 9pnet_virtio 9p overlay";

pub struct Kernel {
    pub arch: Arch,
    pub release: String,
    root: PathBuf,
}

/// Fills `target/vm/<arch>/<name>`, unless that is there already.
fn unpack_once(
    arch: Arch,
    name: &str,
    unpack: impl FnOnce(&Archive, &Path) -> Result<()>,
) -> Result<PathBuf> {
    let directory = kept("vm").join(arch.debian()).join(name);
    if !directory.exists() {
        eprintln!("Downloading {name}, to unpack in target/vm");
        let partial = directory.with_added_extension("partial");
        unpack(&Archive::open(arch)?, &partial)?;
        fs::rename(partial, &directory)?;
    }
    Ok(directory)
}

/// The programs of a guest that cannot run the host's. It lays them over the host's files.
pub fn programs(arch: Arch) -> Result<PathBuf> {
    unpack_once(arch, "programs", |archive, directory| {
        let mut packages = setup::debian_packages(&[Purpose::Lab, Purpose::Oracles, Purpose::Vm]);
        packages.extend(["iputils-ping", "mawk", "mount"]);
        archive.unpack_system(&packages, directory)
    })
}

impl Kernel {
    pub fn fetch(arch: Arch, metapackage: &str) -> Result<Self> {
        let root = unpack_once(arch, metapackage, |archive, directory| {
            let packages =
                (archive.dependencies(metapackage)).context("the guests are Debian 12's")?;
            archive.unpack(packages.first().context("it has no kernel")?, directory)
        })?;
        let modules = fs::read_dir(root.join("lib/modules"))?
            .next()
            .context("a kernel with no modules")??;
        let release = modules.file_name().to_string_lossy().into_owned();
        if !modules.path().join("modules.dep").exists() {
            shell::run(command("depmod --basedir").arg(&root).arg(&release))?;
        }
        Ok(Self {
            arch,
            release,
            root,
        })
    }

    pub fn image(&self) -> PathBuf {
        self.root.join(format!("boot/vmlinuz-{}", self.release))
    }

    /// An initramfs that runs `script` as root, on a writable overlay of the host's files.
    pub fn initramfs(&self, script: &str) -> Result<PathBuf> {
        let busybox = unpack_once(self.arch, "busybox", |archive, directory| {
            archive.unpack("busybox-static", directory)
        })?;
        let staging = self.root.join("initramfs");
        if staging.exists() {
            fs::remove_dir_all(&staging)?;
        }
        fs::create_dir_all(staging.join("modules"))?;
        fs::copy(busybox.join("bin/busybox"), staging.join("busybox"))?;
        fs::write(staging.join("job"), script)?;
        fs::write(staging.join("init"), include_str!("init.sh"))?;
        fs::set_permissions(staging.join("init"), fs::Permissions::from_mode(0o755))?;
        symlink(self.root.join("lib/modules"), staging.join("all-modules"))?;

        let mut modprobe = command(&format!(
            "modprobe --show-depends --all --set-version {} {BOOT_MODULES}",
            self.release
        ));
        let listing = shell::read(modprobe.arg("--dirname").arg(&self.root))?;
        let mut modules: Vec<&str> = Vec::new();
        for module in listing
            .lines()
            .filter_map(|line| line.trim().strip_prefix("insmod "))
        {
            if !modules.contains(&module) {
                // The number keeps modprobe's order, in which each follows those that it needs.
                let suffix = if module.ends_with(".xz") {
                    "ko.xz"
                } else {
                    "ko"
                };
                fs::copy(
                    module,
                    staging.join(format!("modules/{:02}.{suffix}", modules.len())),
                )?;
                modules.push(module);
            }
        }
        let archive = "find . | cpio --quiet --create --format=newc > ../initramfs.cpio";
        shell::run(command("sh -c").arg(archive).current_dir(&staging))?;
        Ok(self.root.join("initramfs.cpio"))
    }
}

//! A Debian kernel unpacked under `target/vm`, and an initramfs for it.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::setup;
use crate::shell::{self, command, kept};

/// What it takes to reach the host's files. The kernel loads all else from there.
const BOOT_MODULES: &str = "virtio_pci 9pnet_virtio 9p overlay";

pub struct Kernel {
    pub release: String,
    root: PathBuf,
}

/// Unpacks a package in `target/vm/<name>`, unless that is there already.
fn unpack_once(name: &str, package: impl FnOnce() -> Result<String>) -> Result<PathBuf> {
    let directory = kept("vm").join(name);
    if !directory.exists() {
        let package = package()?;
        eprintln!("Downloading {package}, to unpack in target/vm");
        let partial = kept("vm").join(format!("{name}.partial"));
        setup::unpack(&package, &partial)?;
        fs::rename(partial, &directory)?;
    }
    Ok(directory)
}

impl Kernel {
    pub fn fetch(metapackage: &str) -> Result<Self> {
        let root = unpack_once(metapackage, || {
            setup::refresh_package_lists()?;
            let listing = shell::read(
                command("apt-cache depends")
                    .arg(metapackage)
                    .env("LC_ALL", "C"),
            )?;
            let package = listing
                .lines()
                .find_map(|line| line.trim().strip_prefix("Depends: "));
            Ok(package
                .with_context(|| format!("apt has no {metapackage}: the guests are Debian 12's"))?
                .to_owned())
        })?;
        if !root.join("lib").exists() {
            symlink("usr/lib", root.join("lib"))?;
        }
        let modules = fs::read_dir(root.join("lib/modules"))?
            .next()
            .context("a kernel with no modules")??;
        let release = modules.file_name().to_string_lossy().into_owned();
        if !modules.path().join("modules.dep").exists() {
            shell::run(command("depmod --basedir").arg(&root).arg(&release))?;
        }
        Ok(Self { release, root })
    }

    pub fn image(&self) -> PathBuf {
        self.root.join(format!("boot/vmlinuz-{}", self.release))
    }

    /// An initramfs that runs `script` as root, on a writable overlay of the host's files.
    pub fn initramfs(&self, script: &str) -> Result<PathBuf> {
        let busybox = unpack_once("busybox", || Ok("busybox-static".to_owned()))?;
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

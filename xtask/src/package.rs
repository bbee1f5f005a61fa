//! Builds the packages. Each holds the same tree of files, around one static binary.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::arch::Arch;
use crate::setup::{self, Purpose};
use crate::shell::{self, command, kept};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The tree, from which cli/Cargo.toml takes the files of the .deb and the .rpm.
const TREE: &str = "target/package";

/// In the archive alone, which has no package manager to remember its files.
const LIST: &str = "usr/share/ecnctl/files";

/// Each folder of the tree, its files' mode, and those files.
#[rustfmt::skip]
const FILES: &[(&str, &str, &str)] = &[
    ("usr/libexec/ecnctl", "755", "packaging/libexec/*"),
    ("usr/lib/systemd/system", "644", "packaging/*.service"),
    ("usr/lib/systemd/network", "644", "packaging/*.network"),
    ("usr/lib/udev/rules.d", "644", "packaging/*.rules"),
    ("usr/share/doc/ecnctl", "644", "docs/* LICENSE-*"),
    ("usr/share/doc/ecnctl/examples", "644", "packaging/ecnctl.toml packaging/prometheus/alerts.yml packaging/grafana/*"),
    ("usr/share/man/man1", "644", "target/generated/*.1.gz"),
    ("usr/share/bash-completion/completions", "644", "target/generated/ecnctl.bash"),
    ("usr/share/fish/vendor_completions.d", "644", "target/generated/ecnctl.fish"),
    // Debian's zsh looks in the first, and the others' in the second.
    ("usr/share/zsh/vendor-completions", "644", "target/generated/_ecnctl"),
    ("usr/share/zsh/site-functions", "644", "target/generated/_ecnctl"),
];

/// The .deb for this machine, in `target/debian`.
pub fn debian() -> Result<PathBuf> {
    setup::ensure(&[Purpose::Deb])?;
    let _turn = take_turn()?;
    let arch = Arch::native()?;
    stage(arch)?;
    let package = deb(arch, &kept("debian"))?;
    println!("{}", package.display());
    Ok(package)
}

/// All that a release has, in `target/dist`.
pub fn all(only: Option<Arch>) -> Result<()> {
    let mut arches = only.map_or(Arch::ALL.to_vec(), |arch| vec![arch]);
    let mut purposes = vec![Purpose::Deb, Purpose::Dist];
    purposes.extend(arches.iter().copied().map(Purpose::LinkingFor));
    setup::ensure(&purposes)?;
    let _turn = take_turn()?;
    let partial = emptied(kept("dist.partial"))?;
    // This machine's last, since a test makes an earlier .rpm from the tree.
    arches.sort_by_key(|arch| arch.is_native());
    for arch in arches {
        stage(arch)?;
        deb(arch, &partial)?;
        let machine = arch.machine();
        let name = format!("ecnctl-{VERSION}-{machine}");
        // Files alone, so that unpacking it on / leaves the system's folders as they are.
        script(&format!(
            "cargo generate-rpm --package cli --arch {machine} --output target/dist.partial/
             cd {TREE}
             install -D -m 644 /dev/null {LIST}
             find usr -type f | sort | sed 's|^|/|' >{LIST}
             find usr -type f | sort | tar --create --files-from=- --transform='s|^|{name}/|' \
                 --owner=0 --group=0 --numeric-owner --mtime=@$SOURCE_DATE_EPOCH |
                 gzip -9 --no-name >../dist.partial/{name}.tar.gz
             rm {LIST}"
        ))?;
    }
    script(
        "LC_ALL=C.UTF-8 ansible-galaxy collection build ansible --output-path target/dist.partial </dev/null 2>&1 | cat
         cd target/dist.partial
         sha256sum ecnctl* >SHA256SUMS",
    )?;
    fs::rename(partial, emptied(kept("dist"))?)?;
    script("ls -d target/dist/*")
}

/// There is one tree, so a second task could put its CPU's binary in the first one's package.
fn take_turn() -> Result<fs::File> {
    fs::create_dir_all(kept(""))?;
    let lock = fs::File::create(kept("package.lock"))?;
    lock.lock()?;
    Ok(lock)
}

fn compile(arch: Arch) -> Result<PathBuf> {
    // Not the whole workspace, whose tests would add features to the dependencies.
    shell::run((arch.static_build()?).args(["--release", "--package", "ecnctl"]))?;
    Ok(kept("static").join(arch.triple()).join("release/ecnctl"))
}

fn stage(arch: Arch) -> Result<()> {
    // Emptied first, or the page of a command that is gone would be packaged.
    let (native, generated) = (compile(Arch::native()?)?, emptied(kept("generated"))?);
    for kind in ["man", "completions"] {
        let mut ecnctl = std::process::Command::new(&native);
        shell::read(ecnctl.args(["generate", kind]).arg(&generated))?;
    }
    script("gzip -9 --no-name target/generated/*.1")?;

    let binary = emptied(TREE.into())?.join("usr/bin/ecnctl");
    shell::run(command("install -D").arg(compile(arch)?).arg(binary))?;
    FILES.iter().try_for_each(|(folder, mode, files)| {
        script(&format!("install -D -m {mode} -t {TREE}/{folder} {files}"))
    })
}

fn deb(arch: Arch, folder: &Path) -> Result<PathBuf> {
    let package = folder.join(format!("ecnctl_{VERSION}-1_{}.deb", arch.debian()));
    let options = "--quiet --package ecnctl --no-build --no-strip --compress-system";
    let mut cargo = dated(&format!("cargo deb {options} --target {}", arch.triple()));
    // It deletes the other packages in its target directory's `debian`.
    cargo.env("CARGO_TARGET_DIR", kept("static"));
    shell::read(cargo.arg("--output").arg(&package))?;
    Ok(package)
}

fn emptied(directory: PathBuf) -> Result<PathBuf> {
    if directory.exists() {
        fs::remove_dir_all(&directory)?;
    }
    fs::create_dir_all(&directory)?;
    Ok(directory)
}

fn script(text: &str) -> Result<()> {
    shell::run(dated("bash -eo pipefail -c").arg(text))
}

/// A command whose output bears the date of the commit, so that it is the same each time.
fn dated(line: &str) -> std::process::Command {
    const EPOCH: &str = "SOURCE_DATE_EPOCH";
    let commit = || shell::ask(&mut command("git log -1 --format=%ct"));
    let seconds = std::env::var(EPOCH).ok().or_else(commit);
    let mut command = command(line);
    command.env(EPOCH, seconds.as_deref().map_or("0", str::trim));
    command.env("LC_ALL", "C");
    command
}

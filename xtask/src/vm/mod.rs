//! Boots Debian's kernels in QEMU, on the host's files, and runs the end-to-end tests there.

mod image;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, Error, Result, bail, ensure};
use clap::{Args, ValueEnum};

use crate::arch::Arch;
use crate::check::END_TO_END;
use crate::setup::{self, Purpose};
use crate::{cargo, releases, shell};
use image::Kernel;

#[derive(Clone, Copy, ValueEnum)]
enum Series {
    #[value(name = "6.1")]
    Linux6_1,
    #[value(name = "6.12")]
    Linux6_12,
}

impl Series {
    /// The package that depends on the newest kernel of the series.
    fn metapackage(self, arch: Arch) -> &'static str {
        match (self, arch) {
            (Self::Linux6_1, Arch::X86_64) => "linux-image-amd64",
            (Self::Linux6_1, Arch::Arm64) => "linux-image-arm64",
            (Self::Linux6_12, Arch::X86_64) => "linux-image-6.12-amd64",
            // So that one guest has pages of another size than 4 KiB.
            (Self::Linux6_12, Arch::Arm64) => "linux-image-6.12-arm64-16k",
        }
    }
}

#[derive(Args)]
pub struct Options {
    /// The kernels to boot, one after the other
    #[arg(long, value_delimiter = ',', default_value = "6.1,6.12")]
    kernel: Vec<Series>,
    /// The guests' CPU [default: this machine's]
    #[arg(long)]
    arch: Option<Arch>,
    /// Run this shell command in place of the tests; $ECNCTL_BIN names the binary
    #[arg(long, value_name = "COMMAND", conflicts_with = "args")]
    exec: Option<String>,
    /// Stop a guest after this many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 1800)]
    timeout: u32,
    /// Arguments for the test binary, such as part of a test's name
    #[arg(allow_hyphen_values = true)]
    args: Vec<String>,
}

/// A guest has a pair of each, cabled to each other and to nothing else.
const NIC_MODELS: [&str; 3] = ["e1000e", "e1000", "virtio-net-pci"];

/// The guest's last line starts with this, and ends with the job's exit status.
const STATUS_PREFIX: &str = "guest job ended with status ";

pub fn run(options: &Options) -> Result<()> {
    let arch = options.arch.map_or_else(Arch::native, Ok)?;
    setup::ensure(&[
        Purpose::Lab,
        Purpose::Oracles,
        Purpose::Vm,
        Purpose::Emulating(arch),
        Purpose::LinkingFor(arch),
    ])?;
    let targets = ["--bin", "ecnctl", "--test", END_TO_END];
    let built = if arch.is_native() {
        let built = cargo::build(&targets)?;
        releases::build()?;
        built
    } else {
        image::programs(arch)?;
        cargo::build_with(arch.static_build()?, &targets)?
    };
    let job = match &options.exec {
        Some(command) => vec!["sh".to_owned(), "-c".to_owned(), command.clone()],
        None => [
            &[
                built.test(END_TO_END)?.display().to_string(),
                "--color=never".to_owned(),
            ],
            &options.args[..],
        ]
        .concat(),
    };

    let mut failed = Vec::new();
    for series in &options.kernel {
        let kernel = Kernel::fetch(arch, series.metapackage(arch))?;
        let kvm = arch.is_native() && kvm_works(&kernel);
        eprintln!(
            "== Linux {}, {}",
            kernel.release,
            if kvm { "on KVM" } else { "emulated" }
        );
        let mut environment = built.lab_environment()?;
        environment.push(("ECNCTL_GUEST".to_owned(), "1".to_owned()));
        if !kvm {
            environment.push(("ECNCTL_EMULATED".to_owned(), "1".to_owned()));
        }
        if !arch.is_native() {
            environment.push(("PATH".to_owned(), "/usr/sbin:/usr/bin".to_owned()));
        }
        let assignments = environment
            .iter()
            .map(|(name, value)| format!("{name}={value}"));
        let words: Vec<String> = assignments
            .chain(job.iter().cloned())
            .map(|word| quote(&word))
            .collect();
        let script = format!(
            "cd {} && env {}\necho \"{STATUS_PREFIX}$?\"\n",
            quote(&shell::workspace().display().to_string()),
            words.join(" ")
        );
        let initramfs = kernel.initramfs(&script)?;
        // An emulated guest has one CPU, so two of them share the tests.
        let guests = if kvm || options.exec.is_some() {
            1
        } else {
            host_cpus().min(2)
        };
        for error in boot_together(guests, &kernel, kvm, &initramfs, options.timeout) {
            failed.push(format!("Linux {}: {error:#}", kernel.release));
        }
    }
    ensure!(failed.is_empty(), "{}", failed.join("; "));
    Ok(())
}

fn quote(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn host_cpus() -> usize {
    thread::available_parallelism().map_or(1, |cpus| cpus.get())
}

fn qemu(kernel: &Kernel, kvm: bool, seconds: u32, parameters: &str) -> Command {
    // This Arm core has 16 KiB pages, and no pointer authentication, which is slow to emulate.
    let (machine, emulator, console) = match kernel.arch {
        Arch::X86_64 => ("pc", "tcg", "ttyS0"),
        Arch::Arm64 => ("virt", "tcg -cpu neoverse-n1", "ttyAMA0"),
    };
    let (accelerator, cpus) = if kvm {
        ("kvm -cpu host", host_cpus().min(4))
    } else {
        // Before QEMU 8.1, a second CPU can run stale code while the kernel patches a static key,
        // and the guest panics with "Oops: int3".
        (emulator, 1)
    };
    let mut qemu = shell::command(&format!(
        "timeout --foreground {seconds} qemu-system-{} -machine {machine} -accel {accelerator} \
         -smp {cpus} -m 3G -nodefaults -nic none -display none -serial stdio -no-reboot",
        kernel.arch.machine()
    ));
    qemu.arg("-kernel").arg(kernel.image());
    // With programs at fixed addresses, an emulator need not translate them again at each start.
    qemu.args([
        "-append",
        &format!("console={console} loglevel=3 panic=-1 mitigations=off no_timer_check norandmaps {parameters}"),
    ])
    .stdin(Stdio::null());
    qemu
}

/// Inside some hypervisors /dev/kvm opens but guests hang, so only a boot tells.
/// With no root file system, a kernel that runs panics within a second or two, which ends QEMU.
fn kvm_works(kernel: &Kernel) -> bool {
    shell::ask(&mut qemu(kernel, true, 5, ""))
        .is_some_and(|console| console.contains("Unable to mount root"))
}

/// Runs `count` guests at once, each with its share of the tests. Gives their failures.
fn boot_together(
    count: usize,
    kernel: &Kernel,
    kvm: bool,
    initramfs: &Path,
    seconds: u32,
) -> Vec<Error> {
    let outcomes = shell::side_by_side(1..=count, |share| {
        // The kernel puts parameters that it does not know in the environment.
        let parameters = format!("ECNCTL_SHARE={share}/{count}");
        let qemu = qemu(kernel, kvm, seconds, &parameters);
        boot(qemu, kernel.arch, initramfs, seconds)
    });
    outcomes.into_iter().filter_map(Result::err).collect()
}

fn boot(mut qemu: Command, arch: Arch, initramfs: &Path, seconds: u32) -> Result<()> {
    qemu.arg("-initrd").arg(initramfs);
    let mut share = |tag: &str, path: &Path| {
        let options = "security_model=none,readonly=on,multidevs=remap";
        let path = path.display().to_string().replace(',', ",,");
        qemu.args([
            "-virtfs",
            &format!("local,path={path},mount_tag={tag},{options}"),
        ]);
    };
    share("host", Path::new("/"));
    if !arch.is_native() {
        share("programs", &image::programs(arch)?);
    }
    // A hub of two ports is a cable. No driver is loaded until a test asks for it.
    for (hub, model) in NIC_MODELS.iter().enumerate() {
        for end in ["a", "b"] {
            qemu.args(["-netdev", &format!("hubport,id={end}{hub},hubid={hub}")]);
            qemu.args(["-device", &format!("{model},netdev={end}{hub},romfile=")]);
        }
    }
    let mut guest = qemu
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start QEMU")?;
    let mut status = None;
    for line in BufReader::new(guest.stdout.take().context("no console")?).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        match line.split_once(STATUS_PREFIX) {
            Some((_, code)) => status = Some(code.to_owned()),
            None => println!("{line}"),
        }
    }
    guest.wait()?;
    match status.as_deref() {
        Some("0") => Ok(()),
        Some(code) => bail!("failed with status {code}"),
        None => bail!("the guest crashed, or did not finish in {seconds} s"),
    }
}

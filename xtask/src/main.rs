//! Developer tasks: `cargo xtask --help`.

mod api;
mod apt;
mod arch;
mod cargo;
mod check;
mod fuzz;
mod host;
mod package;
mod releases;
mod setup;
mod shell;
#[path = "../../loader/toolchain.rs"]
mod toolchain;
mod vm;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use arch::Arch;
use setup::Purpose;

#[derive(Parser)]
#[command(
    bin_name = "cargo xtask",
    about = "Developer tasks. Each installs what it lacks, and says so first."
)]
enum Task {
    /// Install what building and testing need
    Setup {
        /// Only what `cargo build` needs
        #[arg(long)]
        build_only: bool,
    },
    /// Run real traffic through ecnctl in network namespaces
    Demo {
        /// trill (the default), fabric, mpls, flowspec or probe
        #[arg(allow_hyphen_values = true)]
        args: Vec<String>,
    },
    /// Measure ecnctl beside its peers, with release builds
    Bench {
        /// The parts to run (all by default), and --write to update docs/performance.md
        #[arg(allow_hyphen_values = true)]
        args: Vec<String>,
    },
    /// Run the unit tests, then the end-to-end tests as root
    Test {
        /// Arguments for each test binary, such as part of a test's name
        #[arg(allow_hyphen_values = true)]
        args: Vec<String>,
    },
    /// Check formatting, clippy's lints, the documentation, the dependencies and the API
    Lint,
    /// Check that the libraries still have the public items of every release
    Api(api::Options),
    /// Fuzz the parsers
    Fuzz(fuzz::Options),
    /// Run 10,000 changes, 1,000 upgrades and 100 million mutated frames
    Soak,
    /// Build a Debian package in target/debian
    Package {
        /// Build every package for x86-64 and arm64 instead, in target/dist
        #[arg(long)]
        all: bool,
        /// With --all, build for this CPU alone
        #[arg(long, requires = "all")]
        arch: Option<Arch>,
    },
    /// Try the package, the units and the Ansible role in a Debian guest with systemd
    Host {
        /// Parts of the names of the cases to run (all by default)
        names: Vec<String>,
    },
    /// Run the end-to-end tests on Debian's kernels in QEMU
    Vm(vm::Options),
}

fn demo(args: &[String]) -> Result<()> {
    let mut purposes = vec![Purpose::Lab];
    purposes.extend(
        args.iter()
            .any(|it| it == "fabric")
            .then_some(Purpose::Routing),
    );
    setup::ensure(&purposes)?;
    let built = cargo::build(&["--bin", "ecnctl", "--bin", "demo"])?;
    shell::run(shell::as_root(built.program("demo")?, &built.lab_environment()?).args(args))
}

fn bench(args: &[String]) -> Result<()> {
    setup::ensure(&[Purpose::Lab, Purpose::Routing])?;
    // One part compares with the last of them.
    releases::build()?;
    let built = cargo::build(&["--release", "--bin", "ecnctl", "--bin", "bench"])?;
    let (bench, mut environment) = (built.program("bench")?, built.lab_environment()?);
    // CAKE and fq_codel are sure to be in a guest's kernel. A guest cannot write to the manual.
    if args.iter().any(|arg| arg == "peers") || args.iter().all(|arg| arg.starts_with('-')) {
        let job = format!(
            "ECNCTL_BIN='{}' '{}' peers",
            built.program("ecnctl")?.display(),
            bench.display()
        );
        let mut guest = std::process::Command::new(std::env::current_exe()?);
        let table = shell::read(guest.args(["vm", "--kernel", "6.1", "--exec", &job]))?;
        environment.push(("ECNCTL_GUESTS_TABLE".to_owned(), table));
    }
    shell::run(shell::as_root(bench, &environment).args(args))
}

fn run(task: Task) -> Result<()> {
    std::env::set_current_dir(shell::workspace())?;
    match task {
        Task::Setup { build_only: true } => setup::ensure(&[]),
        Task::Setup { build_only: false } => setup::ensure(&[Purpose::Lab, Purpose::Oracles]),
        Task::Demo { args } => demo(&args),
        Task::Bench { args } => bench(&args),
        Task::Test { args } => check::test(&args),
        Task::Lint => check::lint(),
        Task::Api(options) => api::run(&options),
        Task::Fuzz(options) => fuzz::run(&options),
        Task::Soak => check::soak(),
        Task::Package { all: false, .. } => package::debian().map(drop),
        Task::Package { all: true, arch } => package::all(arch),
        Task::Host { names } => host::run(&names),
        Task::Vm(options) => vm::run(&options),
    }
}

fn main() -> ExitCode {
    match run(Task::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("xtask: {error:#}");
            ExitCode::FAILURE
        }
    }
}

//! The commands that change the node. Each edits the running configuration and hands it to the
//! loader's one path into the kernel.

use std::path::{Path, PathBuf};

use ecnctl_loader::config::{Config, DEFAULT_PATH, Interface, Source, printable};
use ecnctl_loader::{Error, Mode, Node, Outcome};
use similar::TextDiff;

use crate::failure::Failure;
use crate::flags::InterfaceFlags;
use crate::output::{self, Output};

/// The flags that every changing command has.
#[derive(Clone, Copy, clap::Args)]
pub struct Preview {
    /// Report what would change, and change nothing
    #[arg(long)]
    check: bool,
    /// Also print how the configuration changes
    #[arg(long)]
    diff: bool,
}

#[derive(clap::Args)]
pub struct AttachArgs {
    /// Interfaces or patterns to attach to; the flags apply to each
    #[arg(value_name = "IFACE", required = true)]
    interfaces: Vec<String>,
    /// Take settings from FILE where it names the interface [default: /etc/ecnctl/ecnctl.toml, if it exists]
    #[arg(short, long)]
    file: Option<PathBuf>,
    #[command(flatten)]
    preview: Preview,
    #[command(flatten)]
    flags: InterfaceFlags,
}

#[derive(clap::Args)]
pub struct SetArgs {
    /// Attached interfaces; the flags apply to each
    #[arg(value_name = "IFACE", required = true)]
    interfaces: Vec<String>,
    /// Return keys to their defaults
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    unset: Vec<String>,
    #[command(flatten)]
    preview: Preview,
    #[command(flatten)]
    flags: InterfaceFlags,
}

#[derive(clap::Args)]
pub struct DetachArgs {
    /// Interfaces to detach from
    #[arg(value_name = "IFACE", required_unless_present = "all")]
    interfaces: Vec<String>,
    /// Every interface in this network namespace
    #[arg(long, conflicts_with = "interfaces")]
    all: bool,
    #[command(flatten)]
    preview: Preview,
}

#[derive(clap::Args)]
pub struct ApplyArgs {
    /// TOML or JSON; - is standard input
    #[arg(short, long, default_value = DEFAULT_PATH)]
    file: PathBuf,
    /// An interface that is absent is pending, and no error
    #[arg(long)]
    allow_absent: bool,
    /// Change nothing if the file has only comments
    #[arg(long)]
    ignore_empty: bool,
    #[command(flatten)]
    preview: Preview,
}

pub fn attach(args: &AttachArgs, output: Output) -> Result<(), Failure> {
    let file = match &args.file {
        Some(path) => Config::load(path)?,
        None if Path::new(DEFAULT_PATH).exists() => Config::load(DEFAULT_PATH.as_ref())?,
        None => Config::default(),
    };
    let is_in_file = |name: &&String| file.settings_of(name).is_some();
    if let Some(path) = &args.file
        && let Some(name) = args.interfaces.iter().find(|name| !is_in_file(name))
    {
        output::message(
            "warning",
            format!("{} does not name {name}", path.display()),
        );
    }
    let flags = &args.flags.0;
    let outcome = args.preview.change(|config| {
        for name in &args.interfaces {
            (config.interfaces).retain(|other, table| other != name || !table.exclude());
            let settings = file.settings_of(name).or(config.settings_of(name));
            let settings = settings.cloned().unwrap_or_default().edited(flags, &[])?;
            config.put_interface(name, settings);
        }
        if args.interfaces.iter().any(|name| is_in_file(&name)) {
            config.adopt_tables(&file);
        }
        Ok(())
    })?;
    args.preview.report(&outcome, output)
}

pub fn set(args: &SetArgs, output: Output) -> Result<(), Failure> {
    let flags = &args.flags.0;
    if *flags == Interface::default() && args.unset.is_empty() {
        return Err(Failure::usage(
            "nothing to set; `ecnctl set --help` lists the settings",
        ));
    }
    let outcome = args.preview.change(|config| {
        for name in &args.interfaces {
            let running = config
                .settings_of(name)
                .ok_or_else(|| match interface_exists(name) {
                    true => Error::NotAttached(name.clone()),
                    false => Error::NoSuchInterface(name.clone()),
                })?;
            config.put_interface(name, running.edited(flags, &args.unset)?);
        }
        Ok(())
    })?;
    args.preview.report(&outcome, output)
}

pub fn detach(args: &DetachArgs, output: Output) -> Result<(), Failure> {
    let outcome = args.preview.change(|config| {
        if args.all {
            *config = Config::default();
        }
        // A repeat is no error, but a name that nothing has is a typing mistake.
        let is_known =
            |name: &&String| config.interfaces.contains_key(*name) || interface_exists(name);
        if let Some(name) = args.interfaces.iter().find(|name| !is_known(name)) {
            return Err(Error::NoSuchInterface(name.clone()));
        }
        args.interfaces
            .iter()
            .for_each(|name| config.remove_interface(name));
        Ok(())
    })?;
    args.preview.report(&outcome, output)
}

pub fn apply(args: &ApplyArgs, output: Output) -> Result<(), Failure> {
    let source = Source::read(&args.file)?;
    if args.ignore_empty && source.emptiness_warning().is_some() {
        output::message(
            "note",
            format!("{} is empty, so the settings stay", source.name()),
        );
        return upgrade(args.preview, output);
    }
    // This is what a command that failed leaves in a pipe.
    if args.file == Path::new("-")
        && source.is_blank()
        && Node::open()?.config() != Config::default()
    {
        return Err(Failure::usage(
            "standard input is empty; to remove everything, run `ecnctl detach --all`",
        ));
    }
    warn_if_empty(&source);
    let wanted = source.parse()?;
    let outcome = if args.allow_absent {
        ecnctl_loader::change_with_pending(args.preview.mode(), |running| {
            *running = wanted;
            Ok(())
        })
    } else {
        ecnctl_loader::apply(args.preview.mode(), wanted)
    };
    let outcome = outcome.map_err(|error| match error {
        Error::Config(error) => Error::Config(source.locate(error)),
        error => error,
    })?;
    for name in outcome.removed_rules() {
        let note = format!(
            "rule {name:?} goes, since {} does not have it",
            source.name()
        );
        output::message("note", note);
    }
    args.preview.report(&outcome, output)
}

pub fn warn_if_empty(source: &Source) {
    if let Some(warning) = source.emptiness_warning() {
        output::message("warning", warning);
    }
}

/// Applying what already runs swaps in this binary's programs where they differ.
pub fn upgrade(preview: Preview, output: Output) -> Result<(), Failure> {
    preview.report(&preview.change(|_| Ok(()))?, output)
}

impl Preview {
    pub fn change(
        self,
        edit: impl FnOnce(&mut Config) -> Result<(), Error>,
    ) -> Result<Outcome, Failure> {
        Ok(ecnctl_loader::change(self.mode(), edit)?)
    }

    fn mode(self) -> Mode {
        if self.check { Mode::Check } else { Mode::Apply }
    }

    pub fn report(self, outcome: &Outcome, output: Output) -> Result<(), Failure> {
        for warning in &outcome.warnings {
            output::message("warning", warning);
        }
        output.report(outcome, || {
            let diff = if self.diff {
                diff(outcome)
            } else {
                String::new()
            };
            let steps: String = outcome
                .steps
                .iter()
                .map(|step| printable(&step.to_string()) + "\n")
                .collect();
            let verdict = match (outcome.changed, self.check) {
                (false, _) => "unchanged",
                (true, false) => "changed",
                (true, true) => "would change",
            };
            format!("{diff}{steps}{verdict}\n")
        })
    }
}

pub fn interface_exists(name: &str) -> bool {
    nix::net::if_::if_nametoindex(name).is_ok()
}

fn diff(outcome: &Outcome) -> String {
    let (before, after) = (outcome.before.to_toml(), outcome.after.to_toml());
    // A rewritten table of 16,384 labels would otherwise take minutes; past the deadline the diff is only longer.
    let diff = TextDiff::configure()
        .timeout(std::time::Duration::from_secs(1))
        .diff_lines(&before, &after);
    diff.unified_diff().header("running", "new").to_string()
}

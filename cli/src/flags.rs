//! A flag for each key of `[interfaces.NAME]`, built from the key's declaration.

use clap::builder::PossibleValuesParser;
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Command};
use ecnctl_loader::config::{Interface, PcnMeters, Setting, Settings};

/// The keys that were given as flags.
pub struct InterfaceFlags(pub Interface);

impl clap::Args for InterfaceFlags {
    fn augment_args(command: Command) -> Command {
        // Most users come for the queue, so its flags lead.
        let (queue, others): (Vec<_>, Vec<_>) = Interface::settings()
            .iter()
            .partition(|setting| matches!(setting.group, "Queue" | "DualPI2" | "RED and step"));
        command
            .args(queue.into_iter().chain(others).map(flag))
            .args(PcnMeters::settings().iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for InterfaceFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let meters: PcnMeters = read(matches)?;
        Ok(Self(Interface {
            pcn: (meters != PcnMeters::default()).then_some(meters),
            ..read(matches)?
        }))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

fn flag<T>(setting: &'static Setting<T>) -> Arg {
    let mut help = setting.paragraphs[0].replace('`', "");
    if let Some(default) = &setting.default {
        help += &format!(" [default: {default}]");
    }
    let arg = Arg::new(setting.flag.as_str())
        .long(setting.flag.as_str())
        .help(help)
        .help_heading(setting.group)
        .value_name(setting.value_name)
        .allow_negative_numbers(true);
    match (setting.is_list, setting.words) {
        (true, _) => arg.action(ArgAction::Append),
        (false, []) => arg,
        // So that help and shell completion list the words.
        (false, words) => arg
            .ignore_case(true)
            .value_parser(PossibleValuesParser::new(words)),
    }
}

fn read<T: Settings>(matches: &ArgMatches) -> Result<T, clap::Error> {
    let mut table = T::default();
    for setting in T::settings() {
        let Some(values) = matches.get_many::<String>(&setting.flag) else {
            continue;
        };
        let text = values.cloned().collect::<Vec<_>>().join(",");
        (setting.set)(&mut table, &text).map_err(|cause| {
            let message = format!("invalid value for '--{}': {cause}", setting.flag);
            clap::Error::raw(ErrorKind::ValueValidation, message)
        })?;
    }
    Ok(table)
}

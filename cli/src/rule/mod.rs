//! `ecnctl rule`.

mod capture;
mod test;
mod wire;

use std::slice;

use ecnctl_loader::config::printable;
use ecnctl_loader::rules::RuleList;
use ecnctl_loader::{Error, Node};
use ecnctl_rules::{RuleConfig, RuleText};

use self::wire::{CodePointSource, DecodeArgs, decode, encode};
use crate::change::Preview;
use crate::failure::Failure;
use crate::output::Output;

const SYNTAX: &str = "\
A rule is its conditions, `then`, and its actions:
  dst 203.0.113.0/24 proto udp dport 4791 ecn ect0,ect1 then mark-ecn ce

Conditions: dst, src, proto, port, dport, sport, icmp-type, icmp-code, tcp-flags, length, dscp,
  fragment, flow-label, ecn, family. A value is a number, a name, a range (1024-2047) or a
  comparison (>1000, !=53); a comma means or, and & means and.
Actions: accept, discard, rate-limit RATE, packet-limit N, mark-dscp N, mark-ecn CODEPOINT,
  threshold LOWER-UPPER, drop-threshold LOWER-UPPER, fast-cnp, no-fast-cnp, cnp-bit,
  redirect ADDRESS, sample, continue.";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a local rule, or replace the one of that name
    #[command(after_help = SYNTAX)]
    Add {
        name: String,
        #[arg(required = true)]
        rule: Vec<String>,
        #[command(flatten)]
        preview: Preview,
    },
    /// Delete local rules
    Del {
        #[arg(value_name = "NAME", required_unless_present = "all")]
        names: Vec<String>,
        /// Every local rule
        #[arg(long, conflicts_with = "names")]
        all: bool,
        #[command(flatten)]
        preview: Preview,
    },
    /// List local and BGP rules in evaluation order, with their hits
    List,
    /// Say which rules a packet would match, and what would happen to it
    #[command(after_help = test::SYNTAX)]
    Test(test::Args),
    /// Print a rule's NLRI and extended communities in hexadecimal
    #[command(after_help = SYNTAX)]
    Encode {
        #[arg(required = true)]
        rule: Vec<String>,
        #[command(flatten)]
        code_points: CodePointSource,
    },
    /// Print the rules that wire bytes stand for
    Decode(DecodeArgs),
}

const NOWHERE_TO_ENFORCE: &str =
    "no interface is attached, so a rule would meet no packet: run `ecnctl attach IFACE` first";

pub fn run(command: &Command, output: Output) -> Result<(), Failure> {
    match command {
        Command::Add {
            name,
            rule,
            preview,
        } => {
            let text = parse(rule).map_err(|failure| {
                match parse(&[slice::from_ref(name), rule].concat()) {
                    Ok(_) => Failure::usage(format!("the rule needs a name before {name:?}")),
                    Err(_) => failure,
                }
            })?;
            let rule = RuleConfig::new(name, text).map_err(Failure::usage)?;
            let outcome = preview.change(|config| {
                if config.interfaces.is_empty() {
                    return Err(Error::Conflict(NOWHERE_TO_ENFORCE.into()));
                }
                match config.rules.iter_mut().find(|old| old.name == rule.name) {
                    Some(old) => *old = rule,
                    None => config.rules.push(rule),
                }
                Ok(())
            })?;
            preview.report(&outcome, output)
        }
        Command::Del {
            names,
            all,
            preview,
        } => {
            let mut outcome = preview.change(|config| {
                config
                    .rules
                    .retain(|rule| !all && !names.contains(&rule.name));
                Ok(())
            })?;
            for name in names {
                if !outcome.before.rules.iter().any(|rule| rule.name == *name) {
                    outcome.warnings.push(format!("no rule is named {name:?}"));
                }
            }
            preview.report(&outcome, output)
        }
        Command::List => {
            let list = Node::open()?.rules()?;
            output.report(&list, || list_text(&list))
        }
        Command::Test(args) => test::run(args, output),
        Command::Encode { rule, code_points } => {
            encode(&parse(rule)?, &code_points.read()?, output)
        }
        Command::Decode(args) => decode(args, output),
    }
}

fn parse(words: &[String]) -> Result<RuleText, Failure> {
    words.join(" ").parse().map_err(Failure::usage)
}

fn list_text(list: &RuleList) -> String {
    if list.rules.is_empty() {
        return "no rules\n".into();
    }
    let origins: Vec<String> = (list.rules.iter())
        .map(|row| {
            row.name
                .as_deref()
                .map(printable)
                .or(row.peer.map(|peer| format!("peer {peer}")))
                .unwrap_or_default()
        })
        .collect();
    let width = origins
        .iter()
        .map(|origin| origin.chars().count())
        .fold("FROM".len(), usize::max);
    let mut text = format!(
        "{:width$}  {:>10}  {:>13}  {:>10}  RULE\n",
        "FROM", "PACKETS", "BYTES", "DROPPED"
    );
    for (row, origin) in list.rules.iter().zip(origins) {
        let warning = row.warning.as_ref().map(|warning| {
            let message = warning
                .message
                .strip_prefix("is ")
                .unwrap_or(&warning.message);
            printable(message)
        });
        let notes = row.stale.then(|| "stale".into()).into_iter().chain(warning);
        text += &format!(
            "{origin:width$}  {:>10}  {:>13}  {:>10}  {}{}\n",
            row.packets,
            row.bytes,
            row.dropped,
            row.rule,
            notes.map(|note| format!("  ({note})")).collect::<String>()
        );
    }
    let effects: Vec<String> = (list.effects.iter())
        .filter(|&(_, &count)| count != 0)
        .map(|(name, count)| format!("{} {count}", name.replace('_', "-")))
        .collect();
    if !effects.is_empty() {
        text += &format!("\n{}\n", effects.join(", "));
    }
    text
}

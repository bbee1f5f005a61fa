//! `ecnctl rule`.

use std::path::PathBuf;
use std::slice;

use ecnctl_flowspec::bgp::CapturedUpdate;
use ecnctl_flowspec::{Actions, CodePoints, Family, Nlri, Rule, RuleConfig, RuleText};
use ecnctl_loader::config::{Config, printable};
use ecnctl_loader::rules::RuleList;
use ecnctl_loader::{Error, Node};
use serde::Serialize;
use serde_json::json;

use crate::change::Preview;
use crate::failure::Failure;
use crate::output::{self, Output};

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

#[derive(clap::Args)]
pub struct CodePointSource {
    /// Take the draft's code points from FILE instead of using the defaults
    #[arg(short, long)]
    file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct DecodeArgs {
    /// One or more NLRIs, each behind its length
    #[arg(long, value_name = "HEX", required_unless_present = "update")]
    nlri: Option<String>,
    #[arg(long, default_value = "ipv4", value_parser = ["ipv4", "ipv6"])]
    family: String,
    /// The value of attribute 16
    #[arg(long, value_name = "HEX")]
    communities: Option<String>,
    /// The value of attribute 25
    #[arg(long, value_name = "HEX")]
    ipv6_communities: Option<String>,
    /// A whole BGP UPDATE message instead
    #[arg(long, value_name = "HEX", conflicts_with_all = ["nlri", "family", "communities", "ipv6_communities"])]
    update: Option<String>,
    #[command(flatten)]
    code_points: CodePointSource,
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
        Command::Encode { rule, code_points } => {
            encode(&parse(rule)?, &code_points.read()?, output)
        }
        Command::Decode(args) => decode(args, output),
    }
}

fn parse(words: &[String]) -> Result<RuleText, Failure> {
    words.join(" ").parse().map_err(Failure::usage)
}

impl CodePointSource {
    fn read(&self) -> Result<CodePoints, Failure> {
        Ok(match &self.file {
            Some(path) => Config::load(path)?.flowspec.code_points,
            None => CodePoints::default(),
        })
    }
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
        let note = row
            .reason
            .as_ref()
            .map(|reason| format!("  (not installed: {})", printable(reason)));
        text += &format!(
            "{origin:width$}  {:>10}  {:>13}  {:>10}  {}{}\n",
            row.packets,
            row.bytes,
            row.dropped,
            row.rule,
            note.unwrap_or_default()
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

/// One route, as text and as bytes.
#[derive(Serialize)]
struct Route {
    rule: String,
    family: Family,
    nlri: String,
    communities: String,
    ipv6_communities: String,
    withdrawn: bool,
    /// Why the rule would not be installed.
    reason: Option<String>,
}

impl Route {
    fn new(rule: &Rule, code_points: &CodePoints) -> Self {
        let communities = rule.actions.encode(code_points);
        Self {
            rule: rule.to_string(),
            family: rule.nlri.family(),
            nlri: hex::encode(rule.nlri.to_wire()),
            communities: hex::encode(communities.extended),
            ipv6_communities: hex::encode(communities.ipv6_extended),
            withdrawn: false,
            reason: rule.actions.obstacle(),
        }
    }

    /// The arguments that `decode` takes.
    fn arguments(&self) -> String {
        let values = [
            ("nlri", &self.nlri),
            ("communities", &self.communities),
            ("ipv6-communities", &self.ipv6_communities),
        ];
        let given = values.iter().filter(|(_, value)| !value.is_empty());
        format!(
            "--family {}{}\n",
            self.family,
            given
                .map(|(flag, value)| format!(" --{flag} {value}"))
                .collect::<String>()
        )
    }
}

fn encode(rule: &RuleText, code_points: &CodePoints, output: Output) -> Result<(), Failure> {
    let routes: Vec<Route> = rule
        .rules(code_points)
        .iter()
        .map(|rule| Route::new(rule, code_points))
        .collect();
    output.report(&json!({ "routes": routes }), || {
        routes.iter().map(Route::arguments).collect()
    })
}

fn decode(args: &DecodeArgs, output: Output) -> Result<(), Failure> {
    let code_points = args.code_points.read()?;
    let CapturedUpdate {
        announced,
        withdrawn,
        actions,
    } = args.read(&code_points)?;
    let mut routes = Vec::new();
    for (list, actions, withdrawn) in [
        (withdrawn, Actions::default(), true),
        (announced, actions, false),
    ] {
        if let Some(error) = list.malformed.first() {
            return Err(Failure::usage(format!("malformed NLRI: {error}")));
        }
        list.warnings
            .iter()
            .for_each(|warning| output::message("warning", warning));
        routes.extend(list.nlris.into_iter().map(|nlri| Route {
            withdrawn,
            ..Route::new(
                &Rule {
                    nlri,
                    actions: actions.clone(),
                },
                &code_points,
            )
        }));
    }
    if let Some(reason) = routes.last().and_then(|route| route.reason.as_ref()) {
        output::message("warning", format!("this would not be installed: {reason}"));
    }
    output.report(&json!({ "routes": routes }), || {
        let line = |route: &Route| match route.rule.strip_suffix(" then accept") {
            Some(conditions) if route.withdrawn => format!("withdraw {conditions}\n"),
            _ => format!("{}\n", route.rule),
        };
        routes.iter().map(line).collect()
    })
}

impl DecodeArgs {
    fn read(&self, code_points: &CodePoints) -> Result<CapturedUpdate, Failure> {
        if let Some(message) = bytes("--update", &self.update)? {
            return CapturedUpdate::read(&message, code_points).map_err(Failure::usage);
        }
        let family = if self.family == "ipv6" {
            Family::Ipv6
        } else {
            Family::Ipv4
        };
        let nlri = bytes("--nlri", &self.nlri)?.unwrap_or_default();
        let extended = bytes("--communities", &self.communities)?;
        let ipv6_extended = bytes("--ipv6-communities", &self.ipv6_communities)?;
        Ok(CapturedUpdate {
            announced: Nlri::decode_list(family, &nlri, code_points).map_err(Failure::usage)?,
            actions: Actions::decode(extended.as_deref(), ipv6_extended.as_deref(), code_points)
                .map_err(Failure::usage)?,
            ..CapturedUpdate::default()
        })
    }
}

/// Accepts hexadecimal as captures and specifications print it.
fn bytes(flag: &str, text: &Option<String>) -> Result<Option<Vec<u8>>, Failure> {
    let digits = text.as_ref().map(|text| {
        text.replace("0x", "")
            .replace(|c: char| c == ':' || c.is_whitespace(), "")
    });
    digits
        .map(hex::decode)
        .transpose()
        .map_err(|_| Failure::usage(format!("{flag} takes pairs of hexadecimal digits")))
}

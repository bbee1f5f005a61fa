//! `ecnctl rule encode` and `decode`.

use std::path::PathBuf;

use ecnctl_bgp::CapturedUpdate;
use ecnctl_loader::config::Config;
use ecnctl_rules::{Actions, CodePoints, Family, Nlri, Rule, RuleText, analysis};
use serde::Serialize;
use serde_json::json;

use crate::failure::Failure;
use crate::output::{self, Output};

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

impl CodePointSource {
    pub fn read(&self) -> Result<CodePoints, Failure> {
        Ok(match &self.file {
            Some(path) => Config::load(path)?.flowspec.code_points,
            None => CodePoints::default(),
        })
    }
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

pub fn encode(rule: &RuleText, code_points: &CodePoints, output: Output) -> Result<(), Failure> {
    let routes: Vec<Route> = rule
        .rules(code_points)
        .iter()
        .map(|rule| Route::new(rule, code_points))
        .collect();
    output.report(&json!({ "routes": routes }), || {
        routes.iter().map(Route::arguments).collect()
    })
}

pub fn decode(args: &DecodeArgs, output: Output) -> Result<(), Failure> {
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
        for nlri in list.nlris {
            let actions = actions.clone();
            let rule = Rule { nlri, actions };
            if let Some(warning) = analysis::never_matches(&rule) {
                output::message("warning", format!("`{}` {}", rule.nlri, warning.message));
            }
            routes.push(Route {
                withdrawn,
                ..Route::new(&rule, &code_points)
            });
        }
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

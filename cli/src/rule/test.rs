//! `ecnctl rule test`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ecnctl_loader::Node;
use ecnctl_loader::config::{Config, printable};
use ecnctl_loader::rules::RuleTest;
use ecnctl_rules::analysis::{Evaluation, Packet, Verdict};
use ecnctl_rules::{Actions, Origin, SourcedRule};
use serde::Serialize;

use super::capture::{Losses, Packets};
use crate::failure::Failure;
use crate::output::Output;

pub const SYNTAX: &str = "\
A packet is written as conditions, with one value each:
  dst 203.0.113.2 src 198.51.100.2 proto udp dport 4791 ecn ect0

A field that is left out is zero, except for proto (udp, or what the other fields need) and
length (that of the IP header, and 20 bytes).";

#[derive(clap::Args)]
pub struct Args {
    /// The packet's fields, or the name of a capture file
    #[arg(required_unless_present = "pcap")]
    packet: Vec<String>,
    /// Try each packet of a pcap or pcapng file, or of standard input with `-`
    #[arg(long, value_name = "FILE", conflicts_with = "packet")]
    pcap: Option<PathBuf>,
    /// Try the rules of this configuration instead of the running ones
    #[arg(short, long)]
    file: Option<PathBuf>,
}

/// What would happen to one packet.
#[derive(Serialize)]
struct Row {
    /// From one, as capture tools count.
    number: usize,
    /// Absent where rules would find no IP header.
    packet: Option<String>,
    rules: Vec<Matched>,
    #[serde(flatten)]
    evaluation: Evaluation,
}

#[derive(Serialize)]
struct Matched {
    name: Option<String>,
    peer: Option<IpAddr>,
    rule: String,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let words = args.packet.join(" ");
    // A packet takes at least two words.
    let is_file_name = args.packet.len() == 1
        && (Path::new(&words).exists() || !words.contains(char::is_whitespace));
    let path = (args.pcap.as_deref()).or(is_file_name.then(|| words.as_ref()));
    if path == Some(Path::new("-")) && args.file.as_deref() == path {
        return Err(Failure::usage(
            "standard input cannot hold both the rules and the capture",
        ));
    }
    let mut capture = path.map(Packets::open).transpose()?;
    let written: Option<Packet> = match capture {
        Some(_) => None,
        None => Some(words.parse().map_err(Failure::usage)?),
    };
    let print = |test: &dyn Fn(&Packet) -> RuleTest| {
        let mut list = output.list("packets");
        let written = written.map(|packet| (1, Some(packet)));
        for (number, packet) in written.into_iter().chain(capture.iter_mut().flatten()) {
            let row = Row::new(number, packet, packet.as_ref().map(test));
            let text = || {
                row.lines()
                    .iter()
                    .map(|line| printable(line) + "\n")
                    .collect()
            };
            if !list.push(&row, text)? {
                break;
            }
        }
        list.finish(&capture.map_or_else(Losses::default, Packets::finish))
    };
    match &args.file {
        Some(path) => Config::load(path)?.with_rule_tester(print),
        None => Node::open()?.with_rule_tester(print)?,
    }
}

impl Row {
    fn new(number: usize, packet: Option<Packet>, test: Option<RuleTest>) -> Self {
        let (rules, evaluation) = test
            .map(|test| (test.rules, test.evaluation))
            .unwrap_or_default();
        let matched = |SourcedRule { origin, rule }| {
            let (name, peer) = match origin {
                Origin::Local(name) => (Some(name), None),
                Origin::Peer(address) => (None, Some(address)),
            };
            let rule = rule.to_string();
            Matched { name, peer, rule }
        };
        Self {
            number,
            packet: packet.map(|packet| packet.to_string()),
            rules: rules.into_iter().map(matched).collect(),
            evaluation,
        }
    }

    fn lines(&self) -> Vec<String> {
        let Some(packet) = &self.packet else {
            return vec![format!("{}: not IP, so no rule applies", self.number)];
        };
        let mut lines = vec![format!("{}: {packet}", self.number)];
        for Matched { name, peer, rule } in &self.rules {
            let origin = name.clone().or(peer.map(|peer| format!("peer {peer}")));
            lines.push(format!("  matches {}: {rule}", origin.unwrap_or_default()));
        }
        if self.rules.is_empty() {
            lines.push("  matches no rule".into());
        }
        let Evaluation {
            verdict,
            next_hop,
            dscp,
            ecn,
            notes,
            ..
        } = &self.evaluation;
        let outcome = match (verdict, next_hop) {
            (Verdict::Discard, _) => "is discarded".into(),
            (_, Some(next_hop)) => format!("is redirected to {next_hop}"),
            (_, None) => "passes".into(),
        };
        let marks = Actions {
            mark_dscp: *dscp,
            mark_ecn: *ecn,
            ..Actions::default()
        };
        lines.push(if marks == Actions::default() {
            format!("  {outcome}")
        } else {
            format!("  {outcome}, after {marks}")
        });
        lines.extend(notes.iter().map(|note| format!("  {note}")));
        lines
    }
}

//! `ecnctl rule test`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ecnctl_flowspec::analysis::{Evaluation, Packet, Verdict};
use ecnctl_flowspec::{Actions, Origin, SourcedRule};
use ecnctl_loader::Node;
use ecnctl_loader::config::{Config, printable};
use ecnctl_loader::rules::RuleTest;
use serde::Serialize;
use serde_json::json;

use super::capture;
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
    /// Try each packet of a pcap or pcapng file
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
    let frames = args.packets()?;
    let packets: Vec<Packet> = frames.iter().flatten().copied().collect();
    let tests = match &args.file {
        Some(path) => Config::load(path)?.test_rules(&packets),
        None => Node::open()?.test_rules(&packets)?,
    };
    let mut tests = tests.into_iter();
    let rows: Vec<Row> = std::iter::zip(1.., frames)
        .map(|(number, packet)| Row::new(number, packet, packet.and_then(|_| tests.next())))
        .collect();
    output.report(&json!({ "packets": rows }), || {
        let lines = rows.iter().flat_map(Row::lines);
        lines.map(|line| printable(&line) + "\n").collect()
    })
}

impl Args {
    fn packets(&self) -> Result<Vec<Option<Packet>>, Failure> {
        let words = self.packet.join(" ");
        // A packet takes at least two words.
        let is_file_name = self.packet.len() == 1
            && (Path::new(&words).exists() || !words.contains(char::is_whitespace));
        let Some(path) = self
            .pcap
            .as_deref()
            .or(is_file_name.then(|| words.as_ref()))
        else {
            return Ok(vec![Some(words.parse().map_err(Failure::usage)?)]);
        };
        let mut packets = Vec::new();
        capture::read(path, |frame| packets.push(Packet::from_frame(frame)))
            .map_err(|error| Failure::usage(format!("{}: {error}", path.display())))?;
        Ok(packets)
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

//! The packets of a capture as rules see them, and an account of those that could not be read.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use ecnctl_capture::{Capture, Skip};
use ecnctl_rules::analysis::Packet;
use serde::Serialize;

use crate::failure::Failure;
use crate::output::{self, counted};

/// Ethernet and IPv4, with no options.
const SHORTEST_HEADERS: usize = 34;
/// More than any header that could have been cut.
const FILLER_LEN: usize = 128;

/// Gives each packet's number, and the packet unless it is not IP.
pub struct Packets {
    name: String,
    capture: Capture<'static>,
    count: usize,
    skipped: BTreeMap<Skip, Skipped>,
    damage: Option<String>,
}

/// The packets that were skipped for one reason.
#[derive(Serialize)]
pub struct Skipped {
    reason: String,
    packets: usize,
    /// The number of the first.
    first: usize,
}

/// What was not read.
#[derive(Default, Serialize)]
pub struct Losses {
    pub skipped: Vec<Skipped>,
    /// Why the file was not read to its end.
    pub damage: Option<String>,
}

impl Packets {
    /// Standard input, where `path` is `-`.
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let (name, capture) = match path == Path::new("-") {
            true => ("standard input".to_owned(), Capture::open(io::stdin())),
            false => (
                path.display().to_string(),
                File::open(path).and_then(Capture::open),
            ),
        };
        Ok(Self {
            capture: capture.map_err(|error| Failure::usage(format!("{name}: {error}")))?,
            name,
            count: 0,
            skipped: BTreeMap::new(),
            damage: None,
        })
    }

    /// Warns of each loss too.
    pub fn finish(self) -> Losses {
        let warn = |text: String| output::message("warning", format!("{}: {text}", self.name));
        for Skipped {
            reason,
            packets,
            first,
        } in self.skipped.values()
        {
            warn(format!(
                "skipped {}, first number {first}: {reason}",
                counted(*packets, "packet")
            ));
        }
        if let Some(damage) = &self.damage {
            warn(format!(
                "stopped after {}: {damage}",
                counted(self.count, "packet")
            ));
        }
        Losses {
            skipped: self.skipped.into_values().collect(),
            damage: self.damage,
        }
    }
}

impl Iterator for Packets {
    type Item = (usize, Option<Packet>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let record = self.capture.next()?;
            let record = record
                .inspect_err(|error| self.damage = Some(error.to_string()))
                .ok()?;
            self.count += 1;
            match record.and_then(as_rules_see) {
                Ok(packet) => return Some((self.count, packet)),
                Err(skip) => {
                    let first = || Skipped {
                        reason: skip.to_string(),
                        packets: 0,
                        first: self.count,
                    };
                    self.skipped.entry(skip).or_insert_with(first).packets += 1;
                }
            }
        }
    }
}

fn as_rules_see(captured: ecnctl_capture::Packet) -> Result<Option<Packet>, Skip> {
    if !captured.is_partial {
        return Ok(Packet::from_frame(&captured.frame));
    }
    // The verdict must not depend on bytes that the capture left out.
    let filled =
        |filler| Packet::from_frame(&[&captured.frame[..], &[filler; FILLER_LEN]].concat());
    let [zeros, ones] = [0, 0xff].map(filled);
    let text = |packet: Option<Packet>| packet.map(|packet| packet.to_string());
    match captured.frame.len() >= SHORTEST_HEADERS && text(zeros) == text(ones) {
        true => Ok(zeros),
        false => Err(Skip::CutShort),
    }
}

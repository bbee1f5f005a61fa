//! The log: reading aya-log's ring, and putting its records into words.

use std::collections::HashMap;
use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, SystemTime};

use aya_log::EbpfLogger;
use ecnctl_common::ecn::Ecn;
use ecnctl_common::event::{Event as KernelEvent, EventKind, Record};
use serde::{Deserialize, Serialize};

use crate::config::{Mac, printable};
use crate::error::{Doing, Result};
use crate::kernel::lock::Lock;
use crate::kernel::map::with_causes;
use crate::kernel::now_ns;
use crate::node::Node;
use crate::state::{self, Kind};

/// One entry of the log. Fields that its kind does not use are empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Event {
    /// In RFC 3339.
    pub time: String,
    /// Where it happened.
    pub interface: String,
    /// Stable, for scripts.
    pub kind: String,
    /// The whole event in words.
    pub message: String,
    /// The packet's IP address, or else its MAC address.
    pub source: Option<String>,
    /// Likewise.
    pub destination: Option<String>,
    /// Codepoints. A label's class is given as the IP codepoint that says the same.
    pub outer: Option<String>,
    /// See `outer`.
    pub inner: Option<String>,
    /// Of a TRILL frame.
    pub ingress_nickname: Option<u16>,
    /// Of a TRILL frame.
    pub egress_nickname: Option<u16>,
    /// Outermost first. The kernel's own pop does not tell which label it removed.
    pub labels: Vec<u32>,
    /// Of an overload that has ended.
    pub duration_ms: Option<u32>,
    /// The rule that sampled the packet.
    pub rule: Option<String>,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {} {}: {}",
            self.time,
            printable(&self.interface),
            self.kind,
            printable(&self.message)
        )
    }
}

struct Collector(Sender<String>);

impl log::Log for Collector {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0.send(record.args().to_string()).ok();
    }

    fn flush(&self) {}
}

impl Node {
    /// Takes the events that are waiting, oldest first. Each goes to one reader only.
    pub fn events(&self) -> Result<Vec<Event>> {
        let Some(program) = self.state.program()? else {
            return Ok(Vec::new());
        };
        // The ring has one read position, which a reader remembers for as long as it is open.
        let _lock = Lock::take("log")?;
        let (sender, lines) = mpsc::channel();
        EbpfLogger::init_from_id_with_logger(program.id, Collector(sender))
            .map_err(with_causes)
            .doing("open the log")?
            .flush();
        let ring = self.state.view(state::LOG)?;
        let records = lines
            .try_iter()
            .filter_map(|line| ring.decode(&hex::decode(line).ok()?));
        let records: Vec<Record> = records.collect();
        let has_samples = records
            .iter()
            .any(|record| record.kind == EventKind::RuleSample as u8);
        let samplers = if has_samples {
            self.samplers()?
        } else {
            HashMap::new()
        };
        let store = self.state.store()?;
        // A record that a kill has cut short is given up.
        let mut events: Vec<Event> = store
            .read(Kind::Events, 0)
            .ok()
            .flatten()
            .unwrap_or_default();
        if !events.is_empty() {
            store.retain(Kind::Events, |_| false)?;
        }
        events.extend(
            records
                .iter()
                .filter_map(|record| self.event(record, &samplers)),
        );
        Ok(events)
    }

    /// Puts the waiting events on record for the next reader, before their ring is replaced.
    pub(crate) fn keep_events(&self) -> Result<()> {
        let events = self.events()?;
        if events.is_empty() {
            return Ok(());
        }
        self.state.store()?.write(Kind::Events, 0, &events)
    }

    fn event(&self, record: &Record, samplers: &HashMap<u32, String>) -> Option<Event> {
        let kind = *EventKind::ALL.get(usize::from(record.kind))?;
        let time =
            SystemTime::now() - Duration::from_nanos(now_ns().saturating_sub(record.time_ns));
        let mut event = Event {
            time: humantime::format_rfc3339_millis(time).to_string(),
            interface: self
                .netns
                .link(record.ifindex)
                .map_or_else(|| format!("if{}", record.ifindex), |link| link.name.clone()),
            kind: kind.name().to_owned(),
            ..Event::default()
        };
        let (outer, inner) = (
            Ecn::from_bits(record.outer).name(),
            Ecn::from_bits(record.inner).name(),
        );
        let (source, destination) = (
            address(record.family, record.source),
            address(record.family, record.destination),
        );
        let labels: Vec<u32> = [record.first, record.second]
            .into_iter()
            .filter(|&label| label != 0)
            .collect();
        let queue = if record.second == KernelEvent::DOWNLOAD {
            "download queue"
        } else {
            "queue"
        };
        let what = match kind {
            EventKind::FlowDemoted => {
                let ports = match (record.first >> 16, record.first & 0xffff) {
                    (0, 0) => String::new(),
                    (source, destination) => format!(", ports {source} > {destination}"),
                };
                let message = format!(
                    "a flow builds the L4S {queue}, and now waits with Classic: {source} > {destination}{ports}"
                );
                return Some(Event {
                    message,
                    source: Some(source),
                    destination: Some(destination),
                    ..event
                });
            }
            EventKind::OverloadStarted => {
                return Some(Event {
                    message: format!("the {queue} is overloaded"),
                    ..event
                });
            }
            EventKind::OverloadEnded => {
                let message = format!("the {queue}'s overload ended after {} ms", record.first);
                return Some(Event {
                    message,
                    duration_ms: Some(record.first),
                    ..event
                });
            }
            EventKind::RuleSample => {
                event.rule = samplers.get(&record.first).cloned();
                event
                    .rule
                    .as_ref()
                    .map_or("sampled by a rule that has since gone".to_owned(), |rule| {
                        format!("sampled by rule {rule:?}")
                    })
            }
            EventKind::TrillUnexpectedEcn => {
                (event.ingress_nickname, event.egress_nickname) =
                    (Some(record.first as u16), Some(record.second as u16));
                format!(
                    "outer {outer} over inner {inner}, from nickname {:#06x} to {:#06x}",
                    record.first, record.second
                )
            }
            EventKind::TunnelUnexpectedEcn => format!("outer {outer} over inner {inner}"),
            EventKind::MplsInnerLabelMarked
            | EventKind::MplsInnerCe
            | EventKind::PcnInnerMoreSevere => {
                let what = match kind {
                    EventKind::MplsInnerLabelMarked => {
                        "an unmarked label over a marked one".to_owned()
                    }
                    EventKind::MplsInnerCe => "an unmarked label over CE".to_owned(),
                    _ => format!("PCN state {outer} over the more severe {inner}"),
                };
                let named: String = labels
                    .iter()
                    .map(|label| format!(", label {label}"))
                    .collect();
                event.labels = labels;
                what + &named
            }
        };
        Some(Event {
            message: format!("{what}, {source} > {destination}"),
            source: Some(source),
            destination: Some(destination),
            outer: Some(outer.to_owned()),
            inner: Some(inner.to_owned()),
            ..event
        })
    }
}

fn address(family: u8, bytes: [u8; 16]) -> String {
    let [a, b, c, d, e, f, ..] = bytes;
    match family {
        4 => Ipv4Addr::new(a, b, c, d).to_string(),
        6 => Ipv6Addr::from(bytes).to_string(),
        _ => Mac([a, b, c, d, e, f]).to_string(),
    }
}

//! The counts by ingress nickname and by label.

use std::collections::{BTreeMap, HashSet};

use ecnctl_common::origin::{OTHERS, Tally};
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::error::Result;
use crate::node::Node;
use crate::state::{self, State};

/// Where a node's traffic comes from. Those that found no room are together under `"other"`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Origins {
    /// Of the frames that leave the campus here, by a key such as `"0x0a01"`.
    pub nicknames: BTreeMap<String, OriginStats>,
    /// By the labels that this node swaps or pops.
    pub labels: BTreeMap<String, OriginStats>,
}

/// What has come from one ingress nickname, or under one label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OriginStats {
    /// All of it.
    pub packets: u64,
    /// Of whole frames, as they came.
    pub bytes: u64,
    /// Those that came with a congestion mark, even if they were then dropped for it.
    pub marked: u64,
    /// Those that this node could not deliver or send on.
    pub dropped: u64,
}

impl Origins {
    /// What has been counted since `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        let rise = |later: &BTreeMap<String, OriginStats>, earlier: &BTreeMap<_, OriginStats>| {
            let mut rises = later.clone();
            for (key, rise) in &mut rises {
                // A count that has fallen was started again.
                if let Some(earlier) = earlier.get(key).filter(|it| it.packets <= rise.packets) {
                    rise.packets -= earlier.packets;
                    rise.bytes = rise.bytes.saturating_sub(earlier.bytes);
                    rise.marked = rise.marked.saturating_sub(earlier.marked);
                    rise.dropped = rise.dropped.saturating_sub(earlier.dropped);
                }
            }
            rises
        };
        Self {
            nicknames: rise(&self.nicknames, &earlier.nicknames),
            labels: rise(&self.labels, &earlier.labels),
        }
    }
}

impl Node {
    /// The counts by ingress nickname and by label.
    pub fn origins(&self) -> Result<Origins> {
        let read = |map: &str, name: fn(u32) -> String| -> Result<_> {
            let entries = self.state.view(map)?.entries::<u32, Tally>()?;
            let used = entries.into_iter().filter(|(_, tally)| tally.packets > 0);
            let named = used.map(|(key, tally)| {
                let stats = OriginStats {
                    packets: tally.packets,
                    bytes: tally.bytes,
                    marked: tally.marked,
                    dropped: tally.dropped,
                };
                match key {
                    OTHERS => ("other".to_owned(), stats),
                    _ => (name(key), stats),
                }
            });
            Ok(named.collect())
        };
        Ok(Origins {
            nicknames: read(state::BY_NICKNAME, |nickname| format!("{nickname:#06x}"))?,
            labels: read(state::BY_LABEL, |label| label.to_string())?,
        })
    }
}

/// A label that has left the configuration makes room for another.
pub fn forget_other_labels(state: &State, config: &Config) -> Result<()> {
    let ours: HashSet<u32> = (config.mpls.labels.iter())
        .map(|entry| entry.label.get())
        .chain([OTHERS])
        .collect();
    let counts = state.view(state::BY_LABEL)?;
    (counts.entries::<u32, Tally>()?.iter())
        .filter(|(label, _)| !ours.contains(label))
        .try_for_each(|(label, _)| counts.remove(label))
}

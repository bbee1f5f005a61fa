//! Each rule's counters and meter. They are made here, before the rule is in force, since on the
//! packet path the kernel may have no memory at hand.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::thread::sleep;
use std::time::Duration;

use bytemuck::Pod;
use ecnctl_common::rules::state::MAX_RULE_IDS;

use crate::kernel::map::Map;

const TRIES: u32 = 1000;
const PAUSE: Duration = Duration::from_millis(1);

/// One map's entries, by rule id.
pub struct Entries<'a, V> {
    map: &'a Map,
    /// A value for each CPU, or one for all.
    zero: Vec<V>,
    ids: HashSet<u32>,
}

impl<'a, V: Pod> Entries<'a, V> {
    /// Makes those of `needed` that are missing. Others go only if their room is wanted.
    pub fn provide(map: &'a Map, needed: &HashSet<u32>) -> io::Result<Self> {
        let mut entries = Self {
            map,
            zero: bytemuck::zeroed_vec(map.copies()?),
            ids: map.keys()?.into_iter().collect(),
        };
        if entries.ids.union(needed).count() > MAX_RULE_IDS {
            entries.retain(needed)?;
        }
        for &id in needed {
            if entries.ids.insert(id) {
                entries.reset(id)?;
            }
        }
        Ok(entries)
    }

    pub fn retain(&mut self, ids: &HashSet<u32>) -> io::Result<()> {
        self.ids
            .extract_if(|id| !ids.contains(id))
            .try_for_each(|id| self.map.remove(&id))
    }

    /// Sets an entry to zero, if there is one.
    pub fn reset(&self, id: u32) -> io::Result<()> {
        if !self.ids.contains(&id) {
            return Ok(());
        }
        // Entries come from a small stock, which the kernel refills in the background.
        for _ in 1..TRIES {
            match self.map.set_all(&id, &self.zero) {
                Err(error) if error.kind() == ErrorKind::OutOfMemory => sleep(PAUSE),
                result => return result,
            }
        }
        self.map.set_all(&id, &self.zero)
    }
}

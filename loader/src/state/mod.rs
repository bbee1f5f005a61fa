//! The state that the kernel holds for one network namespace: the maps, and the records in them.

mod programs;
mod records;
mod store;

use std::collections::BTreeMap;

use ecnctl_common::state::STATE_VERSION;

pub use programs::{Programs, Role};
pub use records::{Binding, Installed, Undo};
pub use store::{Kind, Store};

use crate::error::{Doing, Error, Result};
use crate::kernel::bpf::Program;
use crate::kernel::map::Map;
use crate::netns::Netns;

pub const TABLES: &str = "ECN_TABLES";
pub const COUNTERS: &str = "ECN_COUNTERS";
pub const QUEUES: &str = "ECN_QUEUES";
pub const PUSHES: &str = "ECN_PUSHES";
pub const RULES: &str = "ECN_RULES";
pub const RULE_HITS: &str = "ECN_RULE_HITS";
pub const RULE_METERS: &str = "ECN_RULE_METERS";
pub const RULE_TOTALS: &str = "ECN_RULE_TOTALS";
pub const QUEUE_PAIRS: &str = "ECN_QP_CONFIG";
const STORE: &str = "ECN_STORE";

/// The maps by name. It has none until programs are first loaded.
#[derive(Default)]
pub struct State {
    maps: BTreeMap<String, Map>,
    /// The program through which it was found.
    anchor: Option<Program>,
}

impl State {
    pub fn find(netns: &Netns) -> Result<Self> {
        let Some(program) = netns.find_program()? else {
            return Ok(Self::default());
        };
        let mut state = Self::default();
        for &id in &program.map_ids {
            if let Some(map) = Map::by_id(id).doing("open the running maps")? {
                state.adopt(map);
            }
        }
        state.anchor = Some(program);
        match state.store()?.read(Kind::Version, 0)? {
            Some(STATE_VERSION) => Ok(state),
            Some(found) if found > STATE_VERSION => Err(Error::NewerState {
                found,
                known: STATE_VERSION,
            }),
            _ => Err(Error::Damaged("it has no known version".to_owned())),
        }
    }

    /// Constants, whose sections start with a dot, belong to one load of the programs.
    fn adopt(&mut self, map: Map) {
        if !map.name().contains('.') {
            self.maps.insert(map.name().to_owned(), map);
        }
    }

    pub fn exists(&self) -> bool {
        !self.maps.is_empty()
    }

    pub fn program_id(&self) -> Option<u32> {
        self.anchor.as_ref().map(|program| program.id)
    }

    pub fn map(&self, name: &str) -> Result<&Map> {
        self.maps
            .get(name)
            .ok_or_else(|| Error::Damaged(format!("the map {name} is missing")))
    }

    pub fn store(&self) -> Result<Store<'_>> {
        self.map(STORE).map(Store)
    }

    /// A record, if there is any state.
    pub fn read<T: serde::de::DeserializeOwned>(&self, kind: Kind, id: u32) -> Result<Option<T>> {
        if self.exists() {
            self.store()?.read(kind, id)
        } else {
            Ok(None)
        }
    }

    /// The record that goes with the inner map now in a map of maps.
    pub fn committed<T: serde::de::DeserializeOwned>(
        &self,
        outer: &str,
        kind: Kind,
    ) -> Result<Option<T>> {
        if !self.exists() {
            return Ok(None);
        }
        let inner_id = || {
            self.map(outer)?
                .get::<u32, u32>(&0)
                .doing("read the running configuration")
        };
        // Readers take no lock, so a writer may replace the map, and remove its record, meanwhile.
        while let Some(id) = inner_id()? {
            let record = self.store()?.read(kind, id);
            if inner_id()? == Some(id) {
                return record?
                    .ok_or_else(|| Error::Damaged(format!("{outer} has no record")))
                    .map(Some);
            }
        }
        Ok(None)
    }

    /// The point at which a change takes effect: before it the old map and record hold, after it
    /// the new.
    pub fn commit<T: serde::Serialize>(
        &self,
        outer: &str,
        inner: &Map,
        kind: Kind,
        record: &T,
    ) -> Result<()> {
        let store = self.store()?;
        store.write(kind, inner.id(), record)?;
        self.map(outer)?
            .set_inner(0, inner)
            .doing("put the new configuration in force")?;
        store.retain(kind, |id| id == inner.id())
    }

    pub fn installed(&self) -> Result<Installed> {
        Ok(self.committed(TABLES, Kind::Installed)?.unwrap_or_default())
    }
}

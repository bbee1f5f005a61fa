//! The state that the kernel holds for one network namespace: the maps, and the records in them.

mod carried;
mod catalogue;
pub mod intent;
mod layout;
mod load;
mod object;
mod programs;
mod records;
mod store;
mod takeover;

use std::collections::HashMap;

use ecnctl_common::state::STATE_VERSION;

pub use catalogue::*;
pub use programs::{Needs, Programs, Role};
pub use records::{Addressing, Binding, Installed, PortAddresses, Undo};
pub use store::{Kind, Store};

use self::layout::VERSION_1;
use self::load::{Load, MapEntry};
use crate::error::{Doing, Error, Result};
use crate::kernel::bpf::Program;
use crate::kernel::map::Map;
use crate::netns::Netns;

/// The maps of one load. It has none until programs are first loaded.
#[derive(Default)]
pub struct State {
    version: u32,
    load: Load,
    /// Those that `load` names, by id.
    maps: HashMap<u32, Map>,
    /// The program through which it was found.
    anchor: Option<Program>,
    /// Other commands find this load. Until then, the records of the one before must stay.
    is_published: bool,
}

impl State {
    pub fn find(netns: &Netns) -> Result<Self> {
        let (likely, others): (Vec<_>, Vec<_>) =
            (netns.links.iter()).partition(|link| netns.has_clsact(link.index));
        for link in likely.into_iter().chain(others) {
            // A TCX program moves to another namespace with its interface. This one can come from
            // a release that did not note its namespace, and is never the last of a state.
            let programs = netns.our_programs(link)?.into_iter();
            for (id, _) in programs.filter(|(_, name)| name != Role::Rejoin.name()) {
                if let Some(program) = Program::by_id(id).doing("open the running program")?
                    && let Some(state) = Self::behind(program, netns)?
                {
                    return Ok(state);
                }
            }
        }
        Ok(Self::default())
    }

    /// Each program leads to all the maps. `None` if they are another namespace's.
    pub fn behind(program: Program, netns: &Netns) -> Result<Option<Self>> {
        let mut state = Self::default();
        for &id in &program.map_ids {
            if let Some(map) = Map::by_id(id).doing("open the running maps")? {
                state.adopt(map, None);
            }
        }
        state.version = match state.store()?.read(Kind::Version, 0)? {
            Some(known @ 1..=STATE_VERSION) => known,
            Some(found) if found > STATE_VERSION => {
                let known = STATE_VERSION;
                return Err(Error::NewerState { found, known });
            }
            _ => return Err(Error::Damaged("it has no known version".to_owned())),
        };
        let load: Load = state.store()?.read(Kind::Programs, 0)?.unwrap_or_default();
        if load.namespace.is_some_and(|cookie| cookie != netns.cookie) {
            return Ok(None);
        }
        let programs_own = std::mem::replace(&mut state.load, load).maps;
        if state.load.maps.is_empty() {
            // Version 1 has one set of maps, which every program lists first.
            state.load.maps = programs_own;
            for (name, entry) in &mut state.load.maps {
                entry.layout = VERSION_1.get(name).map(|layout| layout.fingerprint);
            }
        }
        let earlier = state.load.earlier.iter();
        let ids: Vec<u32> = (state.load.maps.values().map(|entry| entry.id))
            .chain(earlier.flat_map(|it| it.holder.into_iter().chain([it.map.id])))
            .collect();
        ids.into_iter().try_for_each(|id| state.open(id))?;
        (state.anchor, state.is_published) = (Some(program), true);
        Ok(Some(state))
    }

    /// The first map of a name counts. Constants, whose sections start with a dot, are no state.
    fn adopt(&mut self, map: Map, layout: Option<u32>) {
        if !map.name().contains('.') {
            let (name, id) = (map.name().to_owned(), map.id());
            self.load
                .maps
                .entry(name)
                .or_insert(MapEntry { id, layout });
            self.maps.insert(id, map);
        }
    }

    fn open(&mut self, id: u32) -> Result<()> {
        if !self.maps.contains_key(&id) {
            let map = Map::by_id(id).doing("open the running maps")?;
            self.maps.extend(map.map(|map| (id, map)));
        }
        self.opened(id).map(drop)
    }

    fn opened(&self, id: u32) -> Result<&Map> {
        let gone = || Error::Damaged(format!("the map with id {id} has gone"));
        self.maps.get(&id).ok_or_else(gone)
    }

    pub fn exists(&self) -> bool {
        !self.maps.is_empty()
    }

    pub fn version(&self) -> Option<u32> {
        self.exists().then_some(self.version)
    }

    pub fn is_from_another_build(&self) -> bool {
        self.exists() && self.load.build != object::build()
    }

    /// Whether every interface has this build's programs, with these features.
    pub fn is_ready_for(&self, features: u32) -> bool {
        features & !self.load.features == 0
            && !self.is_from_another_build()
            && !self.is_taking_over()
    }

    /// A program that writes to this load's log.
    pub fn program(&self) -> Result<Option<Program>> {
        let anchor = self.anchor.iter().map(|program| &program.id);
        let mut ids = self.load.ids.values().chain(anchor);
        let found = ids.find_map(|&id| Program::by_id(id).transpose());
        found.transpose().doing("open the running program")
    }

    /// Where the state may be from another build, read a carried map through [`Self::view`].
    pub fn map(&self, name: &str) -> Result<&Map> {
        let missing = || Error::Damaged(format!("the map {name} is missing"));
        self.opened(self.load.maps.get(name).ok_or_else(missing)?.id)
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
        store.retain(kind, |id| id == inner.id() || !self.is_published)
    }

    pub fn installed(&self) -> Result<Option<Installed>> {
        self.committed(TABLES, Kind::Installed)
    }
}

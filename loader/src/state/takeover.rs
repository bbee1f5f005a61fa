//! Moving from one load's maps to the next's, while both loads' programs handle packets.
//!
//! The new maps are filled from the records, bound to every old program so that they outlive a
//! kill, and named in the record of the load. Old programs go on with their own maps until they are
//! replaced. Then the old counts are summed up, and the old maps let go.

use std::collections::BTreeSet;

use aya::maps::MapType;
use ecnctl_common::state::STATE_VERSION;

use super::catalogue::{CARRIED, Carried, Contents, TABLES};
use super::load::{Earlier, MapEntry};
use super::{Kind, State};
use crate::error::{Doing, Result};
use crate::kernel::bpf::Program;
use crate::kernel::map::Map;
use crate::netns::is_ours;

const EARLIER: &str = "ecn_earlier";

impl State {
    /// Takes from the running state what its records do not hold.
    pub(super) fn inherit(&mut self, running: &Self) -> Result<()> {
        for earlier in &running.load.earlier {
            for id in [earlier.map.id].into_iter().chain(earlier.holder) {
                self.open(id)?;
            }
            self.load.earlier.push(earlier.clone());
        }
        for carried in CARRIED.iter() {
            let new = self.map(carried.name)?.id();
            let old = running.load.maps.get(carried.name);
            match (old.filter(|old| old.id != new), carried.contents) {
                (Some(&old), Contents::Counts(_)) => self.hold(carried, old)?,
                (Some(_), Contents::Values) => self.copy(carried, running)?,
                _ => {}
            }
        }
        self.load.former_programs = running.programs()?.iter().map(|it| it.id).collect();
        self.load.former_tables = running.load.former_tables.clone();
        self.load.former_tables.push(running.map(TABLES)?.id());
        Ok(())
    }

    /// A map that is bound to a program stays for as long as that runs. One in a holder can go.
    fn hold(&mut self, carried: &Carried, old: MapEntry) -> Result<()> {
        self.open(old.id)?;
        let holder = Map::holding(EARLIER, self.opened(old.id)?).doing("keep the old counters")?;
        self.load.earlier.push(Earlier {
            name: carried.name.to_owned(),
            map: old,
            holder: Some(holder.id()),
        });
        self.maps.insert(holder.id(), holder);
        Ok(())
    }

    fn copy(&self, carried: &Carried, running: &Self) -> Result<()> {
        let (old, new) = (running.view(carried.name)?, self.map(carried.name)?);
        for key in old.key_bytes()?.iter().take(new.max_entries() as usize) {
            let value = old.combine(&old.parts, key)?;
            if !is_zero(&value) {
                new.set_bytes(key, &value)
                    .doing(format!("copy {}", carried.name))?;
            }
        }
        Ok(())
    }

    /// Makes this load the one that every command finds.
    pub(super) fn publish(&mut self) -> Result<()> {
        let store = self.store()?;
        if !self.is_published {
            // First, since a release that knows only version 1 would take the new maps for its own.
            store.write(Kind::Version, 0, &STATE_VERSION)?;
            for Carried { layout, .. } in CARRIED.iter() {
                store.write(Kind::Layout, layout.fingerprint, &layout.to_json())?;
            }
        }
        let earlier = self.load.earlier.iter();
        let ids = (self.load.maps.values().map(|entry| entry.id))
            .chain(earlier.map(|earlier| earlier.holder.unwrap_or(earlier.map.id)));
        let maps: Vec<&Map> = ids.map(|id| self.opened(id)).collect::<Result<_>>()?;
        for program in self.programs()? {
            (maps.iter().try_for_each(|map| program.bind(map.fd())))
                .doing("bind the maps to the programs")?;
        }
        store.write(Kind::Programs, 0, &self.load)?;
        (self.version, self.is_published) = (STATE_VERSION, true);
        Ok(())
    }

    /// Those of this load and of earlier ones that still exist.
    pub fn programs(&self) -> Result<Vec<Program>> {
        let ids: BTreeSet<u32> = (self.load.ids.values())
            .chain(&self.load.former_programs)
            .copied()
            .chain(self.anchor.as_ref().map(|program| program.id))
            .collect();
        let mut programs = Vec::new();
        for id in ids {
            let program = Program::by_id(id).doing("open the running program")?;
            programs.extend(program.filter(|program| is_ours(&program.name)));
        }
        Ok(programs)
    }

    pub fn is_taking_over(&self) -> bool {
        !self.load.former_tables.is_empty()
    }

    /// Call it once every interface that stays attached has this load's programs.
    pub fn finish_takeover(&mut self) -> Result<()> {
        self.stop_former_programs().doing("stop the old programs")?;
        let holders: Vec<u32> = self.load.earlier.iter().flat_map(|it| it.holder).collect();
        let mut sums = Vec::new();
        for carried in CARRIED.iter() {
            sums.extend(self.sum_earlier(carried)?);
        }
        self.load.earlier = sums;
        self.load.former_tables.clear();
        self.publish()?;

        for id in holders {
            (self.opened(id)?.remove(&0_u32)).doing("release the old counters")?;
        }
        // The old layouts stay on record, for a reader that has the old maps open.
        Ok(())
    }

    /// A program without tables passes every packet, and counts none.
    fn stop_former_programs(&self) -> std::io::Result<()> {
        for &id in &self.load.former_tables {
            let Some(outer) = Map::by_id(id)? else {
                continue;
            };
            if let Some(tables) = outer.inner(0)? {
                // This changes nothing, but waits for packets that are still in a replaced program.
                outer.set_inner(0, &tables)?;
                outer.remove(&0_u32)?;
            }
        }
        Ok(())
    }

    /// Gathers a map's earlier counts in a map that is just large enough.
    fn sum_earlier(&mut self, carried: &Carried) -> Result<Option<Earlier>> {
        let view = self.view(carried.name)?;
        let [_, earlier @ ..] = view.parts.as_slice() else {
            return Ok(None);
        };
        if earlier.is_empty() {
            return Ok(None);
        }
        let mut sums = view.entry_bytes(earlier)?;
        sums.retain(|(_, sum)| !is_zero(sum));
        let Some((key, sum)) = sums.first() else {
            return Ok(None);
        };
        let sizes = [key.len(), sum.len()];
        let map = Map::create(EARLIER, MapType::Hash, sizes, sums.len() as u32, 0)
            .and_then(|map| {
                (sums
                    .iter()
                    .try_for_each(|(key, sum)| map.set_bytes(key, sum)))
                .map(|()| map)
            })
            .doing("keep the old counts")?;
        let entry = MapEntry {
            id: map.id(),
            layout: Some(carried.layout.fingerprint),
        };
        self.maps.insert(entry.id, map);
        Ok(Some(Earlier {
            name: carried.name.to_owned(),
            map: entry,
            holder: None,
        }))
    }
}

fn is_zero(value: &[u8]) -> bool {
    value.iter().all(|&byte| byte == 0)
}

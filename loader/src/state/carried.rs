//! Reading carried maps in this build's layout, whichever build made them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use bytemuck::{Pod, bytes_of, pod_read_unaligned};
use ecnctl_common::layout::Shape;

use super::catalogue::{Carried, Contents, carried};
use super::layout::{MapLayout, VERSION_1};
use super::load::MapEntry;
use super::{Kind, State};
use crate::error::{Doing, Error, Result};
use crate::kernel::map::Map;

/// A carried map, with the maps that hold its earlier counts.
pub struct View<'a> {
    carried: &'static Carried,
    /// The map in use comes first.
    pub(super) parts: Vec<Part<'a>>,
}

pub(super) struct Part<'a> {
    map: &'a Map,
    own: &'static MapLayout,
    /// Where the map's layout is not ours.
    other: Option<MapLayout>,
}

impl State {
    pub fn view(&self, name: &str) -> Result<View<'_>> {
        let missing = || Error::Damaged(format!("the map {name} is not described"));
        let carried = carried(name).ok_or_else(missing)?;
        let earlier = self.load.earlier.iter().filter(|it| it.name == name);
        // Another build may not have the map at all.
        let parts = (self.load.maps.get(name).into_iter())
            .chain(earlier.map(|earlier| &earlier.map))
            .filter(|entry| entry.layout.is_some())
            .map(|entry| {
                Ok(Part {
                    map: self.opened(entry.id)?,
                    own: &carried.layout,
                    other: self.other_layout(carried, entry)?,
                })
            });
        let parts = parts.collect::<Result<_>>()?;
        Ok(View { carried, parts })
    }

    fn other_layout(&self, carried: &Carried, entry: &MapEntry) -> Result<Option<MapLayout>> {
        let Some(fingerprint) = entry.layout.filter(|&it| it != carried.layout.fingerprint) else {
            return Ok(None);
        };
        let stored = self.read(Kind::Layout, fingerprint)?;
        let layout = match stored {
            Some(json) => MapLayout::from_json(&json),
            None => VERSION_1.get(carried.name).cloned(),
        };
        let unknown = || Error::Damaged(format!("{} has an unknown layout", carried.name));
        (layout.filter(|layout| layout.fingerprint == fingerprint))
            .ok_or_else(unknown)
            .map(Some)
    }
}

impl View<'_> {
    /// The value under a key, which for counts is the sum over all CPUs. Zero if there is none.
    pub fn get<K: Pod, V: Pod>(&self, key: &K) -> Result<V> {
        Ok(pod_read_unaligned(
            &self.combine(&self.parts, bytes_of(key))?,
        ))
    }

    /// Of the map in use.
    pub fn keys<K: Pod>(&self) -> Result<Vec<K>> {
        let keys = self.key_bytes()?;
        Ok(keys.iter().map(|key| pod_read_unaligned(key)).collect())
    }

    /// Of a hash map, with the keys that only its earlier counts have.
    pub fn entries<K: Pod, V: Pod>(&self) -> Result<Vec<(K, V)>> {
        let entries = self.entry_bytes(&self.parts)?.into_iter();
        Ok(entries
            .map(|(key, value)| (pod_read_unaligned(&key), pod_read_unaligned(&value)))
            .collect())
    }

    /// Of a hash map.
    pub fn remove<K: Pod>(&self, key: &K) -> Result<()> {
        (self.parts.iter())
            .try_for_each(|part| part.map.remove_bytes(&part.stored_key(bytes_of(key))))
            .doing(format!("remove an entry of {}", self.carried.name))
    }

    /// Sets the value under a key to zero.
    pub fn clear<K: Pod>(&self, key: &K) -> Result<()> {
        (self.parts.iter())
            .try_for_each(|part| part.clear(bytes_of(key)))
            .doing(format!("clear an entry of {}", self.carried.name))
    }

    /// A record from a ring. `None` if it cannot be one.
    pub fn decode<V: Pod>(&self, record: &[u8]) -> Option<V> {
        let part = self.parts.first()?;
        (record.len() == part.layout().value.size())
            .then(|| pod_read_unaligned(&part.to_own(|layout| &layout.value, record)))
    }

    pub(super) fn key_bytes(&self) -> Result<Vec<Vec<u8>>> {
        let keys = self.parts.first().map_or(Ok(Vec::new()), Part::keys);
        keys.doing(format!("list {}", self.carried.name))
    }

    pub(super) fn combine(&self, parts: &[Part<'_>], key: &[u8]) -> Result<Vec<u8>> {
        let mut result = vec![0; self.carried.layout.value.size()];
        for part in parts {
            let values = part.values(key);
            for value in values.doing(format!("read {}", self.carried.name))? {
                self.add(&mut result, &value);
            }
        }
        Ok(result)
    }

    /// What these parts hold together. Of an array, only the positions that are still in use.
    pub(super) fn entry_bytes(&self, parts: &[Part<'_>]) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        if !self.parts.iter().all(|part| part.map.is_hash()) {
            let entry = |key: Vec<u8>| self.combine(parts, &key).map(|value| (key, value));
            return self.key_bytes()?.into_iter().map(entry).collect();
        }
        let mut entries = BTreeMap::new();
        for part in parts {
            let (keys, values) = (part.map.dump()).doing(format!("read {}", self.carried.name))?;
            let keys = keys.chunks(part.layout().key.size());
            let values = values.chunks((values.len() / keys.len().max(1)).max(1));
            for (key, copies) in keys.zip(values) {
                let sum = (entries.entry(part.to_own(|layout| &layout.key, key)))
                    .or_insert_with(|| vec![0; self.carried.layout.value.size()]);
                for value in copies.chunks(part.layout().value.size()) {
                    self.add(sum, &part.to_own(|layout| &layout.value, value));
                }
            }
        }
        Ok(entries.into_iter().collect())
    }

    fn add(&self, sum: &mut [u8], value: &[u8]) {
        match self.carried.contents {
            Contents::Counts(add) => add(sum, value),
            _ => sum.copy_from_slice(value),
        }
    }
}

impl Part<'_> {
    fn layout(&self) -> &MapLayout {
        self.other.as_ref().unwrap_or(self.own)
    }

    fn to_own(&self, shape: fn(&MapLayout) -> &Shape, bytes: &[u8]) -> Vec<u8> {
        match &self.other {
            Some(other) => shape(self.own).convert(shape(other), bytes),
            None => bytes.to_vec(),
        }
    }

    fn stored_key<'k>(&self, key: &'k [u8]) -> Cow<'k, [u8]> {
        let convert = |other: &MapLayout| other.key.convert(&self.own.key, key).into();
        self.other.as_ref().map_or(key.into(), convert)
    }

    fn keys(&self) -> std::io::Result<Vec<Vec<u8>>> {
        let keys = self.map.key_bytes()?;
        let to_own = |key: &Vec<u8>| self.to_own(|layout| &layout.key, key);
        Ok(keys.iter().map(to_own).collect())
    }

    /// One for each CPU, or one for all.
    fn values(&self, key: &[u8]) -> std::io::Result<Vec<Vec<u8>>> {
        let size = self.layout().value.size();
        let bytes = self.map.get_bytes(&self.stored_key(key), size)?;
        let values = bytes.iter().flat_map(|bytes| bytes.chunks(size));
        Ok(values
            .map(|value| self.to_own(|layout| &layout.value, value))
            .collect())
    }

    fn clear(&self, key: &[u8]) -> std::io::Result<()> {
        let key = self.stored_key(key);
        match self.map.get_bytes(&key, self.layout().value.size())? {
            Some(old) => self.map.set_bytes(&key, &vec![0; old.len()]),
            None => Ok(()),
        }
    }
}

//! Reading carried maps in this build's layout, whichever build made them.

use std::borrow::Cow;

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
                match self.carried.contents {
                    Contents::Counts(add) => add(&mut result, &value),
                    _ => result = value,
                }
            }
        }
        Ok(result)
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

//! Maps with plain-data keys and values, whichever process made them.
//!
//! Aya makes, opens and pins them. Elements are read and written here, since Aya's typed maps pass
//! values on the stack, and ours run to megabytes.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use aya::maps::{MapData, MapInfo, MapType};
use aya_obj::generated::bpf_cmd;
use bytemuck::Pod;

use super::bpf::{call, if_found, raw};

pub struct Map {
    data: MapData,
    info: MapInfo,
}

/// Aya's errors say little by themselves.
pub fn with_causes(error: impl std::error::Error) -> io::Error {
    let mut text = error.to_string();
    let mut kind = io::ErrorKind::Other;
    let mut cause = error.source();
    while let Some(next) = cause {
        if !text.contains(&next.to_string()) {
            text = format!("{text}: {next}");
        }
        kind = next
            .downcast_ref::<io::Error>()
            .map_or(kind, io::Error::kind);
        cause = next.source();
    }
    io::Error::new(kind, text)
}

impl Map {
    pub fn by_id(id: u32) -> io::Result<Option<Self>> {
        if_found(MapData::from_id(id).map_err(with_causes))?
            .map(Self::new)
            .transpose()
    }

    pub fn from_fd(fd: OwnedFd) -> io::Result<Self> {
        Self::new(MapData::from_fd(fd).map_err(with_causes)?)
    }

    fn new(data: MapData) -> io::Result<Self> {
        Ok(Self {
            info: data.info().map_err(with_causes)?,
            data,
        })
    }

    /// Makes an array, to go into a map of maps.
    pub fn array<V: Pod>(name: &str, entries: u32, flags: u32) -> io::Result<Self> {
        let definition = aya_obj::Map::new_from_params(
            MapType::Array as u32,
            size_of::<u32>() as u32,
            size_of::<V>() as u32,
            entries,
            flags,
        );
        Self::new(MapData::create(definition, name, None).map_err(with_causes)?)
    }

    pub fn id(&self) -> u32 {
        self.info.id()
    }

    pub fn name(&self) -> &str {
        self.info.name_as_str().unwrap_or_default()
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.data.fd().as_fd()
    }

    pub fn pin(&self, path: &Path) -> io::Result<()> {
        self.data.pin(path).map_err(with_causes)
    }

    /// How many values a key has: one, or one for each CPU.
    pub fn copies(&self) -> io::Result<usize> {
        match self.info.map_type() {
            Ok(MapType::PerCpuArray | MapType::PerCpuHash | MapType::LruPerCpuHash) => {
                aya::util::nr_cpus().map_err(|(_, error)| error)
            }
            _ => Ok(1),
        }
    }

    /// A map of maps gives the inner map's id.
    pub fn get<K: Pod, V: Pod>(&self, key: &K) -> io::Result<Option<V>> {
        Ok(self.get_all(key)?.and_then(|mut values| values.pop()))
    }

    /// Each CPU's value.
    pub fn get_all<K: Pod, V: Pod>(&self, key: &K) -> io::Result<Option<Vec<V>>> {
        let mut values = bytemuck::zeroed_vec::<V>(self.copies()?);
        self.check_values(&values)?;
        // SAFETY: the buffer has been checked against the map.
        let found = if_found(unsafe {
            self.element(
                bpf_cmd::BPF_MAP_LOOKUP_ELEM,
                Some(key),
                values.as_mut_ptr() as u64,
            )
        })?;
        Ok(found.map(|()| values))
    }

    pub fn set<K: Pod, V: Pod>(&self, key: &K, value: &V) -> io::Result<()> {
        self.set_all(key, std::slice::from_ref(value))
    }

    pub fn set_all<K: Pod, V: Pod>(&self, key: &K, values: &[V]) -> io::Result<()> {
        self.check_values(values)?;
        // SAFETY: the buffer has been checked against the map.
        unsafe {
            self.element(
                bpf_cmd::BPF_MAP_UPDATE_ELEM,
                Some(key),
                values.as_ptr() as u64,
            )
        }
    }

    /// Puts a map into a map of maps. When this returns, no program is using the old one.
    pub fn set_inner(&self, index: u32, inner: &Self) -> io::Result<()> {
        self.set(&index, &raw(inner.fd()))
    }

    pub fn remove<K: Pod>(&self, key: &K) -> io::Result<()> {
        // SAFETY: this command takes no value.
        if_found(unsafe { self.element(bpf_cmd::BPF_MAP_DELETE_ELEM, Some(key), 0) }).map(drop)
    }

    pub fn keys<K: Pod>(&self) -> io::Result<Vec<K>> {
        let mut keys = Vec::new();
        let mut next = K::zeroed();
        // A key that is removed meanwhile restarts the walk, so it needs a bound.
        while keys.len() <= 2 * self.info.max_entries() as usize {
            // SAFETY: `next` is a key, whose size is checked.
            let found = unsafe {
                self.element(
                    bpf_cmd::BPF_MAP_GET_NEXT_KEY,
                    keys.last(),
                    &raw mut next as u64,
                )
            };
            match if_found(found)? {
                Some(()) => keys.push(next),
                None => break,
            }
        }
        Ok(keys)
    }

    fn check_values<V>(&self, values: &[V]) -> io::Result<()> {
        let copies = self.copies()?;
        // The kernel pads each CPU's value to eight bytes.
        let is_padded = copies == 1 || size_of::<V>().is_multiple_of(8);
        self.check(
            size_of::<V>() == self.info.value_size() as usize
                && values.len() == copies
                && is_padded,
        )
    }

    fn check(&self, fits: bool) -> io::Result<()> {
        if fits {
            Ok(())
        } else {
            Err(io::Error::other(format!(
                "the map {} has another layout",
                self.name()
            )))
        }
    }

    /// # Safety
    /// `value` is the address that the command needs.
    unsafe fn element<K: Pod>(
        &self,
        command: bpf_cmd,
        key: Option<&K>,
        value: u64,
    ) -> io::Result<()> {
        self.check(size_of::<K>() == self.info.key_size() as usize)?;
        // SAFETY: the key has the map's size, and the caller vouches for the value.
        unsafe {
            call(command, |attr| {
                attr.__bindgen_anon_2.map_fd = raw(self.fd());
                attr.__bindgen_anon_2.key = key.map_or(0, |key| std::ptr::from_ref(key) as u64);
                attr.__bindgen_anon_2.__bindgen_anon_1.value = value;
            })
        }
        .map(drop)
    }
}

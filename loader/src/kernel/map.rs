//! Maps with plain-data keys and values, whichever process made them.
//!
//! Aya makes, opens and pins them. Elements are read and written here, since Aya's typed maps pass
//! values on the stack, and ours run to megabytes.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::path::Path;

use aya::maps::{MapData, MapInfo, MapType};
use aya_obj::generated::bpf_cmd;
use bytemuck::{Pod, bytes_of};

use super::bpf::{attempt, call, if_found, raw};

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
        let sizes = [size_of::<u32>(), size_of::<V>()];
        Self::create(name, MapType::Array, sizes, entries, flags)
    }

    /// Makes a map whose keys and values have these sizes.
    pub fn create(
        name: &str,
        kind: MapType,
        sizes: [usize; 2],
        entries: u32,
        flags: u32,
    ) -> io::Result<Self> {
        let [key, value] = sizes.map(|size| size as u32);
        let definition = aya_obj::Map::new_from_params(kind as u32, key, value, entries, flags);
        Self::new(MapData::create(definition, name, None).map_err(with_causes)?)
    }

    /// Makes a map of maps with `inner` at index 0. Aya makes those only from an object file.
    pub fn holding(name: &str, inner: &Self) -> io::Result<Self> {
        // SAFETY: no addresses, and the descriptor is new.
        let outer = Self::from_fd(unsafe {
            let (fd, _) = call(bpf_cmd::BPF_MAP_CREATE, |attr| {
                let new = &mut attr.__bindgen_anon_1;
                new.map_type = MapType::ArrayOfMaps as u32;
                [new.key_size, new.value_size] = [size_of::<u32>() as u32; 2];
                new.max_entries = 1;
                new.inner_map_fd = raw(inner.fd());
                for (letter, byte) in new.map_name.iter_mut().zip(name.bytes()) {
                    *letter = byte as _;
                }
            })?;
            OwnedFd::from_raw_fd(fd)
        })?;
        outer.set_inner(0, inner)?;
        Ok(outer)
    }

    pub fn is_defined_by(&self, definition: &aya_obj::Map) -> bool {
        let info = &self.info;
        info.map_type()
            .is_ok_and(|kind| kind as u32 == definition.map_type())
            && info.key_size() == definition.key_size()
            && info.value_size() == definition.value_size()
            && info.max_entries() == definition.max_entries()
            && info.map_flags() == definition.map_flags()
    }

    pub fn max_entries(&self) -> u32 {
        self.info.max_entries()
    }

    pub fn id(&self) -> u32 {
        self.info.id()
    }

    pub fn name(&self) -> &str {
        // `name_as_str` would first load a dozen trial programs, to learn what the kernel can do.
        str::from_utf8(self.info.name()).unwrap_or_default()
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
        let found = self.look_up(bytes_of(key), bytemuck::cast_slice_mut(&mut values))?;
        Ok(found.map(|()| values))
    }

    /// Each CPU's value of `size` bytes, one after the other.
    pub fn get_bytes(&self, key: &[u8], size: usize) -> io::Result<Option<Vec<u8>>> {
        let mut values = vec![0; size * self.copies()?];
        Ok(self.look_up(key, &mut values)?.map(|()| values))
    }

    fn look_up(&self, key: &[u8], values: &mut [u8]) -> io::Result<Option<()>> {
        self.check_values(values)?;
        let address = values.as_mut_ptr() as u64;
        // SAFETY: the buffer has been checked against the map.
        if_found(unsafe { self.element(bpf_cmd::BPF_MAP_LOOKUP_ELEM, Some(key), address) })
    }

    /// The map in a map of maps.
    pub fn inner(&self, index: u32) -> io::Result<Option<Self>> {
        self.get(&index)?.map_or(Ok(None), Self::by_id)
    }

    pub fn set<K: Pod, V: Pod>(&self, key: &K, value: &V) -> io::Result<()> {
        self.set_all(key, std::slice::from_ref(value))
    }

    pub fn set_all<K: Pod, V: Pod>(&self, key: &K, values: &[V]) -> io::Result<()> {
        self.set_bytes(bytes_of(key), bytemuck::cast_slice(values))
    }

    pub fn set_bytes(&self, key: &[u8], values: &[u8]) -> io::Result<()> {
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
        self.remove_bytes(bytes_of(key))
    }

    pub fn remove_bytes(&self, key: &[u8]) -> io::Result<()> {
        // SAFETY: this command takes no value.
        if_found(unsafe { self.element(bpf_cmd::BPF_MAP_DELETE_ELEM, Some(key), 0) }).map(drop)
    }

    pub fn keys<K: Pod>(&self) -> io::Result<Vec<K>> {
        self.check(size_of::<K>() == self.info.key_size() as usize)?;
        let keys = self.key_bytes()?;
        Ok(keys
            .iter()
            .map(|key| bytemuck::pod_read_unaligned(key))
            .collect())
    }

    pub fn key_bytes(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut keys: Vec<Vec<u8>> = Vec::new();
        let mut next = vec![0; self.info.key_size() as usize];
        // A key that is removed meanwhile restarts the walk, so it needs a bound.
        while keys.len() <= 2 * self.info.max_entries() as usize {
            // SAFETY: `next` has the size of a key.
            let found = unsafe {
                self.element(
                    bpf_cmd::BPF_MAP_GET_NEXT_KEY,
                    keys.last().map(Vec::as_slice),
                    next.as_mut_ptr() as u64,
                )
            };
            match if_found(found)? {
                Some(()) => keys.push(next.clone()),
                None => break,
            }
        }
        Ok(keys)
    }

    /// All keys of a hash map, and all values as [`Self::get_bytes`] gives each. It takes a few
    /// calls, and unlike a walk by keys does not start again when a program removes one.
    pub fn dump(&self) -> io::Result<(Vec<u8>, Vec<u8>)> {
        /// A batch must hold a whole bucket.
        const BATCH: usize = 256;
        let key_len = self.info.key_size() as usize;
        let values_len = self.info.value_size() as usize * self.copies()?;
        let (mut keys, mut values) = (Vec::new(), Vec::new());
        let (mut new_keys, mut new_values) =
            (vec![0; BATCH * key_len], vec![0; BATCH * values_len]);
        self.check(self.is_hash())?;
        self.check_values(&new_values[..values_len])?;
        let mut bucket = 0_u32;
        loop {
            // SAFETY: each buffer has room for a batch, and a hash map's cursor is one word.
            let (result, attr) = unsafe {
                attempt(bpf_cmd::BPF_MAP_LOOKUP_BATCH, |attr| {
                    attr.batch.map_fd = raw(self.fd());
                    attr.batch.in_batch = &raw mut bucket as u64;
                    attr.batch.out_batch = &raw mut bucket as u64;
                    attr.batch.keys = new_keys.as_mut_ptr() as u64;
                    attr.batch.values = new_values.as_mut_ptr() as u64;
                    attr.batch.count = BATCH as u32;
                })
            };
            // The last batch comes with "not found".
            let is_last = if_found(result)?.is_none();
            // SAFETY: an integer of the union.
            let count = unsafe { attr.batch.count } as usize;
            keys.extend_from_slice(&new_keys[..count * key_len]);
            values.extend_from_slice(&new_values[..count * values_len]);
            if is_last {
                return Ok((keys, values));
            }
        }
    }

    pub fn is_hash(&self) -> bool {
        use MapType::{Hash, LruHash, PerCpuHash};
        matches!(self.info.map_type(), Ok(Hash | LruHash | PerCpuHash))
    }

    fn check_values(&self, values: &[u8]) -> io::Result<()> {
        let (copies, size) = (self.copies()?, self.info.value_size() as usize);
        // The kernel pads each CPU's value to eight bytes.
        let is_padded = copies == 1 || size.is_multiple_of(8);
        self.check(values.len() == copies * size && is_padded)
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
    unsafe fn element(&self, command: bpf_cmd, key: Option<&[u8]>, value: u64) -> io::Result<()> {
        self.check(key.is_none_or(|key| key.len() == self.info.key_size() as usize))?;
        // SAFETY: the key has the map's size, and the caller vouches for the value.
        unsafe {
            call(command, |attr| {
                attr.__bindgen_anon_2.map_fd = raw(self.fd());
                attr.__bindgen_anon_2.key = key.map_or(0, |key| key.as_ptr() as u64);
                attr.__bindgen_anon_2.__bindgen_anon_1.value = value;
            })
        }
        .map(drop)
    }
}

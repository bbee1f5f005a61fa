//! JSON records in a map. A record is its length in four bytes and its text, cut into chunks.
//!
//! Replacing a record of one chunk is atomic. Longer ones are written once, under a new id.

use ecnctl_common::state::{STORE_CHUNK_LEN, StoreKey};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Doing, Error, Result};
use crate::kernel::map::Map;

/// The numbers are part of the stored format.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// The state's version, under id 0.
    Version = 0,
    /// The configuration, under the id of the tables compiled from it.
    Installed = 1,
    /// What we changed on an interface, under its index.
    Undo = 2,
    /// The programs that should be running and their maps, under id 0.
    Programs = 3,
    /// Local and peers' rules, under the id of the map compiled from them.
    Rules = 4,
    /// A carried map's layout, under its fingerprint.
    Layout = 5,
    /// The events that waited in a ring when it was replaced, under id 0.
    Events = 6,
}

type Chunk = [u8; STORE_CHUNK_LEN];

pub struct Store<'a>(pub(super) &'a Map);

impl Store<'_> {
    pub fn read<T: DeserializeOwned>(&self, kind: Kind, id: u32) -> Result<Option<T>> {
        let chunk = |chunk| {
            self.0
                .get::<_, Chunk>(&StoreKey {
                    kind: kind as u32,
                    id,
                    chunk,
                })
                .doing("read the stored state")
        };
        let Some([a, b, c, d, first @ ..]) = chunk(0)? else {
            return Ok(None);
        };
        let len = u32::from_le_bytes([a, b, c, d]) as usize;
        let mut text = first.to_vec();
        let mut next = 1;
        while text.len() < len {
            text.extend(
                chunk(next)?
                    .ok_or_else(|| Error::Damaged(format!("the record {kind:?} is cut short")))?,
            );
            next += 1;
        }
        serde_json::from_slice(&text[..len])
            .map(Some)
            .map_err(|error| Error::Damaged(format!("the record {kind:?}: {error}")))
    }

    pub fn write<T: Serialize>(&self, kind: Kind, id: u32, record: &T) -> Result<()> {
        let text = serde_json::to_vec(record).doing("encode the state")?;
        let mut bytes = [&(text.len() as u32).to_le_bytes(), text.as_slice()].concat();
        bytes.resize(bytes.len().next_multiple_of(STORE_CHUNK_LEN), 0);
        for (chunk, value) in (0..).zip(bytes.as_chunks::<STORE_CHUNK_LEN>().0) {
            self.0
                .set(
                    &StoreKey {
                        kind: kind as u32,
                        id,
                        chunk,
                    },
                    value,
                )
                .doing("store the state")?;
        }
        Ok(())
    }

    /// Removes the other records of a kind.
    pub fn retain(&self, kind: Kind, keep: impl Fn(u32) -> bool) -> Result<()> {
        let keys = self.0.keys::<StoreKey>().doing("list the stored state")?;
        let mut stale = keys
            .iter()
            .filter(|key| key.kind == kind as u32 && !keep(key.id));
        stale
            .try_for_each(|key| self.0.remove(key))
            .doing("remove stale state")
    }
}

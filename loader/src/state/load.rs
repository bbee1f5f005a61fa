//! The record of one load: the programs that should be running, and their maps.
//!
//! It fits one chunk, so writing it moves every reader from one load to the next at once.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Load {
    /// The CRC-32 of the object.
    pub build: u32,
    /// The cookie of the network namespace that it was made for.
    pub namespace: Option<u64>,
    pub features: u32,
    /// How many ports the maps have room for.
    pub slots: u32,
    /// Of the programs, by name.
    pub ids: BTreeMap<String, u32>,
    /// By name. Version 1 lists none.
    pub maps: BTreeMap<String, MapEntry>,
    /// Counts that were made in maps since replaced.
    pub earlier: Vec<Earlier>,
    /// The ids of earlier loads' programs, which may still be attached.
    pub former_programs: Vec<u32>,
    /// The ids of earlier loads' `ECN_TABLES`, until the takeover from them is finished.
    pub former_tables: Vec<u32>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct MapEntry {
    pub id: u32,
    /// The fingerprint, for a carried map.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layout: Option<u32>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Earlier {
    /// Of the map that these counts add to.
    pub name: String,
    pub map: MapEntry,
    /// The map of maps that keeps it alive while old programs may count in it. Without one it
    /// holds finished sums, and is bound to the programs itself.
    pub holder: Option<u32>,
}

//! Loading the embedded programs, on the maps that are already running if there are any.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::AsFd;

use aya::maps::Map as AyaMap;
use aya::programs::{ProgramError, SchedClassifier};
use aya::{Ebpf, EbpfLoader};
use ecnctl_common::state::STATE_VERSION;
use serde::{Deserialize, Serialize};

use super::{Kind, State};
use crate::error::{Doing, Error, Result};
use crate::kernel::bpf::Program;
use crate::kernel::bpffs::PrivateBpffs;
use crate::kernel::map::{Map, with_causes};

static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/ecnctl-ebpf"));

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Ingress,
    Egress,
    Rejoin,
    Divert,
    Enqueue,
}

impl Role {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ingress => "ecnctl_ingress",
            Self::Egress => "ecnctl_egress",
            Self::Rejoin => "ecnctl_rejoin",
            Self::Divert => "ecnctl_divert",
            Self::Enqueue => "ecnctl_enqueue",
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// The CRC-32 of the object.
    build: u32,
    features: u32,
    ids: BTreeMap<String, u32>,
}

/// The programs that a configuration needs, as far as they are loaded.
pub struct Programs {
    record: Record,
    loaded: BTreeMap<Role, Program>,
    /// The running programs come from another build of ecnctl.
    pub is_upgrade: bool,
}

impl Programs {
    /// Finds those that are running already. A feature that is no longer needed stays loaded, since
    /// the tables switch it off as well.
    pub fn find(state: &State, roles: &[Role], features: u32) -> Result<Self> {
        let build = crc32fast::hash(OBJECT);
        let running: Option<Record> = state.read(Kind::Programs, 0)?;
        let is_upgrade = running
            .as_ref()
            .is_some_and(|running| running.build != build);
        let record = match running {
            Some(running) if !is_upgrade && features & !running.features == 0 => running,
            running => {
                // The old tables stay in force until the new programs are everywhere.
                let features = features | running.map_or(0, |running| running.features);
                Record {
                    build,
                    features,
                    ids: BTreeMap::new(),
                }
            }
        };
        let mut loaded = BTreeMap::new();
        for &role in roles {
            if let Some(&id) = record.ids.get(role.name())
                && let Some(program) = Program::by_id(id).doing("open the running program")?
                && program.name == role.name()
            {
                loaded.insert(role, program);
            }
        }
        Ok(Self {
            record,
            loaded,
            is_upgrade,
        })
    }

    pub fn id(&self, role: Role) -> Option<u32> {
        self.loaded.get(&role).map(|program| program.id)
    }

    pub fn get(&self, role: Role) -> io::Result<&Program> {
        self.loaded
            .get(&role)
            .ok_or_else(|| io::Error::other(format!("{} is not loaded", role.name())))
    }

    /// Loads the rest, and makes the maps if there are none. No packet meets them yet.
    pub fn load(&mut self, state: &mut State, roles: &[Role]) -> Result<()> {
        let missing: Vec<Role> = roles
            .iter()
            .copied()
            .filter(|role| !self.loaded.contains_key(role))
            .collect();
        if missing.is_empty() {
            return Ok(());
        }
        let mut object =
            open_object(state, self.record.features).map_err(|source| match source.kind() {
                // Root of a user namespace has the capabilities, but not for BPF.
                io::ErrorKind::PermissionDenied => Error::Privilege,
                _ => Error::Kernel {
                    action: "make the BPF maps".to_owned(),
                    source,
                },
            })?;
        state.store()?.write(Kind::Version, 0, &STATE_VERSION)?;
        for role in missing {
            let program =
                load_program(&mut object, role, state).doing(format!("load {}", role.name()))?;
            self.record.ids.insert(role.name().to_owned(), program.id);
            self.loaded.insert(role, program);
        }
        state.store()?.write(Kind::Programs, 0, &self.record)
    }
}

fn open_object(state: &mut State, features: u32) -> io::Result<Ebpf> {
    let bpffs = state.exists().then(PrivateBpffs::new).transpose()?;
    let mut loader = EbpfLoader::new();
    loader
        .btf(None)
        .override_global("ECN_FEATURES", &features, true);
    if let Some(bpffs) = &bpffs {
        for (name, map) in &state.maps {
            map.pin(&bpffs.path(name))?;
            loader.map_pin_path(name, bpffs.path(name));
        }
    }
    let object = loader.load(OBJECT).map_err(with_causes)?;
    for (name, map) in object.maps() {
        let (AyaMap::Array(data)
        | AyaMap::ArrayOfMaps(data)
        | AyaMap::HashMap(data)
        | AyaMap::LpmTrie(data)
        | AyaMap::LruHashMap(data)
        | AyaMap::PerCpuArray(data)
        | AyaMap::PerCpuHashMap(data)
        | AyaMap::RingBuf(data)) = map
        else {
            return Err(io::Error::other(format!("{name} has an unexpected type")));
        };
        state.adopt(Map::from_fd(data.fd().as_fd().try_clone_to_owned()?)?);
    }
    Ok(object)
}

fn load_program(object: &mut Ebpf, role: Role, state: &State) -> io::Result<Program> {
    let found = object
        .program_mut(role.name())
        .ok_or_else(|| io::Error::other("the object lacks it"))?;
    let classifier: &mut SchedClassifier = found.try_into().map_err(with_causes)?;
    classifier.load().map_err(|error| match error {
        // The reason stands at the end of a log of thousands of lines, before three of statistics.
        ProgramError::LoadError {
            io_error,
            verifier_log,
        } => {
            let log = verifier_log.to_string();
            let lines: Vec<&str> = log.lines().collect();
            let end = &lines[lines.len().saturating_sub(6)..];
            io::Error::new(io_error.kind(), format!("{io_error}: {}", end.join(" | ")))
        }
        error => with_causes(error),
    })?;
    let program = Program::from_fd(
        classifier
            .fd()
            .map_err(with_causes)?
            .as_fd()
            .try_clone_to_owned()?,
    )?;
    state
        .maps
        .values()
        .try_for_each(|map| program.bind(map.fd()))?;
    Ok(program)
}

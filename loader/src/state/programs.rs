//! Finding the programs that a configuration needs, and loading those that are missing.

use std::collections::btree_map::{BTreeMap, Entry};
use std::io;

use aya::Ebpf;
use ecnctl_common::tables::Slot;

use super::catalogue::carried;
use super::load::Load;
use super::{State, object};
use crate::error::{Doing, Error, Result};
use crate::kernel::bpf::Program;
use crate::kernel::map::Map;

/// Room for more ports doubles from here, so that few attachments need new maps.
const FEWEST_SLOTS: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Ingress,
    Egress,
    Xdp,
    Merged,
    Rejoin,
    Divert,
    Download,
    Enqueue,
    Dequeue,
}

impl Role {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ingress => "ecnctl_ingress",
            Self::Egress => "ecnctl_egress",
            Self::Xdp => "ecnctl_xdp",
            Self::Merged => "ecnctl_merged",
            Self::Rejoin => "ecnctl_rejoin",
            Self::Divert => "ecnctl_divert",
            Self::Download => "ecnctl_download",
            Self::Enqueue => "ecnctl_enqueue",
            Self::Dequeue => "ecnctl_dequeue",
        }
    }
}

/// What a configuration asks of the programs and their maps.
pub struct Needs {
    pub roles: Vec<Role>,
    pub features: u32,
    pub last_slot: Slot,
    pub namespace: u64,
}

/// The programs that a configuration needs, as far as they are loaded.
pub struct Programs {
    roles: Vec<Role>,
    loaded: BTreeMap<Role, Program>,
    /// Where the running load will not do, or there is none.
    next: Option<Load>,
}

impl Programs {
    /// Finds those that are running already. A feature that is no longer needed stays loaded until
    /// the next upgrade, since the tables switch it off as well.
    pub fn find(state: &State, needs: Needs) -> Result<Self> {
        let running = &state.load;
        let mut next = Load {
            build: object::build(),
            namespace: Some(needs.namespace),
            features: needs.features,
            slots: (u32::from(needs.last_slot) + 1)
                .next_power_of_two()
                .max(FEWEST_SLOTS),
            ..Load::default()
        };
        if next.build == running.build {
            next.features |= running.features;
            next.slots = next.slots.max(running.slots);
        }
        let essentials = |load: &Load| (load.build, load.namespace, load.features, load.slots);
        let next = (essentials(&next) != essentials(running)).then_some(next);

        let mut loaded = BTreeMap::new();
        for &role in needs.roles.iter().filter(|_| next.is_none()) {
            if let Some(&id) = running.ids.get(role.name())
                && let Some(program) = Program::by_id(id).doing("open the running program")?
                && program.name == role.name()
            {
                loaded.insert(role, program);
            }
        }
        Ok(Self {
            roles: needs.roles,
            loaded,
            next,
        })
    }

    pub fn are_new(&self) -> bool {
        self.next.is_some()
    }

    pub fn id(&self, role: Role) -> Option<u32> {
        self.loaded.get(&role).map(|program| program.id)
    }

    pub fn get(&self, role: Role) -> io::Result<&Program> {
        self.loaded
            .get(&role)
            .ok_or_else(|| io::Error::other(format!("{} is not loaded", role.name())))
    }

    /// Loads the rest. No packet meets them yet. Where they come with new maps in place of running
    /// ones, `fill` writes into those what is compiled from the records.
    pub fn load(
        &mut self,
        state: &mut State,
        fill: impl FnOnce(&State) -> Result<()>,
    ) -> Result<()> {
        let is_complete = self.loaded.len() == self.roles.len();
        match self.next.take() {
            Some(_) if is_complete && !state.exists() => return Ok(()),
            Some(load) => *state = self.load_anew(state, load, fill)?,
            None if is_complete => return Ok(()),
            None => {
                let ids = state.load.maps.values().map(|entry| entry.id);
                let shared: Vec<&Map> = ids.map(|id| state.opened(id)).collect::<Result<_>>()?;
                let mut object = object::open(&state.load, &shared).map_err(map_error)?;
                self.load_missing(&mut object, &mut state.load)?;
            }
        }
        state.publish()
    }

    fn load_anew(
        &mut self,
        running: &State,
        load: Load,
        fill: impl FnOnce(&State) -> Result<()>,
    ) -> Result<State> {
        let mut object = object::shareable(running, &load)
            .and_then(|shared| object::open(&load, &shared))
            .map_err(map_error)?;
        let mut state = State {
            load,
            ..State::default()
        };
        for map in object::maps(&object).map_err(map_error)? {
            let layout = carried(map.name()).map(|carried| carried.layout.fingerprint);
            state.adopt(map, layout);
        }
        self.load_missing(&mut object, &mut state.load)?;
        if running.exists() {
            fill(&state)?;
            state.inherit(running)?;
        }
        Ok(state)
    }

    fn load_missing(&mut self, object: &mut Ebpf, load: &mut Load) -> Result<()> {
        for &role in &self.roles {
            if let Entry::Vacant(entry) = self.loaded.entry(role) {
                let name = role.name();
                let program = object::load_program(object, name).doing(format!("load {name}"))?;
                load.ids.insert(name.to_owned(), program.id);
                entry.insert(program);
            }
        }
        Ok(())
    }
}

fn map_error(source: io::Error) -> Error {
    match source.kind() {
        // Root of a user namespace has the capabilities, but not for BPF.
        io::ErrorKind::PermissionDenied => Error::Privilege,
        _ => Error::Kernel {
            action: "make the BPF maps".to_owned(),
            source,
        },
    }
}

//! The periodic look at the node: events to log, interfaces that are back, and changes by others.

use ecnctl_loader::config::Config;
use ecnctl_loader::{Error, Node};
use nix::net::if_::{if_indextoname, if_nametoindex};

use super::Wanted;

#[derive(Default)]
pub struct Monitor {
    /// The state lives only as long as a filter does, so it goes with the last interface.
    memory: Option<Memory>,
    state_id: Option<u32>,
    /// As the kernel last had it.
    wanted: Wanted,
    last_error: Option<String>,
}

struct Memory {
    config: Config,
    /// The indexes that existed in the last round with a state.
    attached: Vec<u32>,
    /// The state has gone with those interfaces.
    is_lost: bool,
}

/// What differs from the round before.
#[derive(Default)]
pub struct Changes {
    pub has_new_maps: bool,
    pub wanted: Option<Wanted>,
}

impl Monitor {
    pub fn poll(&mut self) -> Changes {
        let mut changes = Changes::default();
        let error = self.look(&mut changes).err().map(|error| error.to_string());
        if let Some(error) = error.as_ref().filter(|_| error != self.last_error) {
            log::error!("{error}");
        }
        self.last_error = error;
        changes
    }

    /// For when a new configuration has replaced the one remembered.
    pub fn forget(&mut self) {
        (self.memory, self.wanted) = (None, Wanted::default());
    }

    /// The configured interfaces that only this process still knows of.
    pub fn lost_interfaces(&self) -> Vec<String> {
        let lost = self.memory.iter().filter(|memory| memory.is_lost);
        lost.flat_map(|memory| memory.config.interfaces.keys().cloned())
            .collect()
    }

    fn look(&mut self, changes: &mut Changes) -> Result<(), Error> {
        let mut node = Node::open()?;
        if self.state_id.is_some() && node.state_id().is_none() {
            // Sessions end on this changes, so it has to be certain.
            node = Node::open_between_changes()?;
        }
        let state_id = node.state_id();
        changes.has_new_maps = std::mem::replace(&mut self.state_id, state_id) != state_id;
        for event in node.events()? {
            let level = match event.kind.as_str() {
                "rule-sample" | "overload-ended" => log::Level::Info,
                _ => log::Level::Warn,
            };
            log::log!(
                level,
                "{} {}: {}",
                event.interface,
                event.kind,
                event.message
            );
        }

        let config = node.config();
        let is_lost = config.interfaces.is_empty() && self.is_lost();
        let is_back = if is_lost {
            let names = self.lost_interfaces();
            names
                .iter()
                .any(|name| if_nametoindex(name.as_str()).is_ok())
        } else {
            let wanted = Wanted::of(&config);
            if wanted != self.wanted {
                changes.wanted = Some(wanted.clone());
                self.wanted = wanted;
            }
            self.memory = (!config.interfaces.is_empty()).then(|| Memory {
                config,
                attached: node.attached_indexes().collect(),
                is_lost: false,
            });
            node.has_returned_interface()
        };
        if let Some(memory) = self.memory.as_mut().filter(|_| is_back) {
            // Noted first, so that a `detach` that follows at once is known for one.
            let names = memory.config.interfaces.keys();
            let present = names
                .filter_map(|name| if_nametoindex(name.as_str()).ok())
                .collect();
            let outcome = ecnctl_loader::restore(&memory.config)?;
            (memory.attached, memory.is_lost) = (present, false);
            for step in outcome.steps {
                log::info!("{step}");
            }
            changes.has_new_maps = true;
        }
        Ok(())
    }

    /// On a node with nothing attached: whether its interfaces were deleted, and not detached.
    fn is_lost(&mut self) -> bool {
        self.memory.as_mut().is_some_and(|memory| {
            // A state that had outlived all its interfaces can only have been removed on purpose.
            let are_deleted = !memory.attached.is_empty() && !memory.attached.iter().any(exists);
            if are_deleted && !memory.is_lost {
                log::warn!(
                    "every attached interface has gone; each is attached again when it is back"
                );
            }
            memory.is_lost |= are_deleted;
            memory.is_lost
        })
    }
}

fn exists(index: &u32) -> bool {
    if_indextoname(*index).is_ok_and(|name| !name.is_empty())
}

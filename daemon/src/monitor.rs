//! The periodic look at the node: events to log, links to follow, and changes by others.

use ecnctl_loader::config::Config;
use ecnctl_loader::{Error, Node, Notification, Step};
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
    /// No link has changed since they were last followed.
    is_current: bool,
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

    /// Notes changes to links, and says whether any may concern the node.
    pub fn hear(&mut self, notifications: &[Notification]) -> bool {
        let Some(memory) = &self.memory else {
            return false;
        };
        let matters = notifications.iter().any(|notification| match notification {
            // Any link may be below an attached one, or take a configured name. Any address may
            // become the source of ICMP errors.
            Notification::Link(_) | Notification::Address(_) | Notification::Unspecified => true,
            Notification::Neighbour(index) => {
                (memory.config.neighbours()).any(|(dev, _)| if_nametoindex(dev) == Ok(*index))
            }
        });
        self.is_current &= !matters;
        matters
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
        let node = Node::open()?;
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
        if config.interfaces.is_empty() && self.is_lost() {
            return self.restore(changes);
        }
        let wanted = Wanted::of(&config);
        if wanted != self.wanted {
            changes.wanted = Some(wanted.clone());
            self.wanted = wanted;
        }
        // What was heard before this configuration was known may have been dismissed.
        self.is_current &= self.memory.as_ref().is_some_and(|it| it.config == config);
        self.memory = (!config.interfaces.is_empty()).then(|| Memory {
            attached: present_indexes(&config),
            config,
            is_lost: false,
        });
        if !self.is_current {
            ecnctl_loader::follow_links()?.iter().for_each(log_step);
            self.is_current = true;
        }
        Ok(())
    }

    /// Makes the state anew once one of the lost interfaces is back.
    fn restore(&mut self, changes: &mut Changes) -> Result<(), Error> {
        let Some(memory) = &mut self.memory else {
            return Ok(());
        };
        // Noted first, so that a `detach` that follows at once is known for one.
        let present = present_indexes(&memory.config);
        if !present.is_empty() {
            let outcome = ecnctl_loader::restore(&memory.config)?;
            outcome.steps.iter().for_each(log_step);
            (memory.attached, memory.is_lost) = (present, false);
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

fn present_indexes(config: &Config) -> Vec<u32> {
    let names = config.interfaces.keys();
    names
        .filter_map(|name| if_nametoindex(name.as_str()).ok())
        .collect()
}

fn log_step(step: &Step) {
    log::info!("{step}: {}", step.because);
}

fn exists(index: &u32) -> bool {
    if_indextoname(*index).is_ok_and(|name| !name.is_empty())
}

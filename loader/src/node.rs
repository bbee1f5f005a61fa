//! Reading what runs in this network namespace.

use bytemuck::Zeroable;
use ecnctl_common::counters::Counters;
use ecnctl_common::queue::Queue;

use crate::compile;
use crate::config::Config;
use crate::error::{Doing, Error, Result};
use crate::kernel::lock::Lock;
use crate::kernel::{now_ns, require_privilege};
use crate::netns::{Netns, fifo_major};
use crate::rules::record::RuleSet;
use crate::state::{self, Binding, Installed, Kind, State};
use crate::stats::{QdiscReading, Reading};

/// The node as it was when opened, except that counters are read when asked for.
pub struct Node {
    pub(crate) netns: Netns,
    pub(crate) state: State,
    pub(crate) installed: Installed,
    pub(crate) rules: RuleSet,
}

impl Node {
    /// Where nothing is attached, the node is empty.
    pub fn open() -> Result<Self> {
        require_privilege()?;
        let netns = Netns::dump()?;
        let state = State::find(&netns)?;
        let mut installed = state.installed()?;
        installed.follow_renames(&netns);
        let rules = state
            .committed(state::RULES, Kind::Rules)?
            .unwrap_or_default();
        Ok(Self {
            netns,
            state,
            installed,
            rules,
        })
    }

    /// Waits for a change under way. [`Self::open`] can miss programs while they are replaced.
    pub fn open_between_changes() -> Result<Self> {
        let _lock = Lock::for_change()?;
        Self::open()
    }

    pub fn config(&self) -> Config {
        Config {
            rules: self.rules.local.clone(),
            ..self.installed.config.clone()
        }
    }

    /// Changes when the maps are made anew, as after the last interface was detached.
    pub fn state_id(&self) -> Option<u32> {
        self.state.map(state::TABLES).ok().map(|map| map.id())
    }

    /// The indexes of the attached interfaces, without those deleted before the node was opened.
    pub fn attached_indexes(&self) -> impl Iterator<Item = u32> {
        let Installed { config, bindings } = &self.installed;
        let names = config.interfaces.keys();
        names
            .filter_map(|name| Some(bindings.get(name)?.ifindex))
            .filter(|&index| self.netns.link(index).is_some())
    }

    /// Whether a configured name now belongs to an interface that was never attached.
    pub fn has_returned_interface(&self) -> bool {
        let Installed { config, bindings } = &self.installed;
        config.interfaces.keys().any(|name| {
            let bound = bindings.get(name).map(|binding| binding.ifindex);
            self.netns
                .named(name)
                .is_some_and(|link| Some(link.index) != bound)
        })
    }

    /// The counters and queue state of one attached interface, or of all.
    pub fn readings(&self, only: Option<&str>) -> Result<Vec<Reading>> {
        self.check_attached(only)?;
        let bindings = self
            .installed
            .bindings
            .iter()
            .filter(|(name, _)| only.is_none_or(|only| only == *name))
            // The counters of a deleted interface must not pass for those of a new one with its name.
            .filter(|(_, binding)| self.netns.link(binding.ifindex).is_some());
        bindings
            .map(|(name, binding)| self.reading(name, binding))
            .collect()
    }

    pub(crate) fn check_attached(&self, name: Option<&str>) -> Result<()> {
        let Installed { config, bindings } = &self.installed;
        match name {
            Some(name) if bindings.contains_key(name) || config.interfaces.contains_key(name) => {
                Ok(())
            }
            Some(name) if self.netns.named(name).is_some() => {
                Err(Error::NotAttached(name.to_owned()))
            }
            Some(name) => Err(Error::NoSuchInterface(name.to_owned())),
            None => Ok(()),
        }
    }

    pub(crate) fn reading(&self, name: &str, binding: &Binding) -> Result<Reading> {
        let slot = u32::from(binding.slot);
        let mut counters = Counters::zeroed();
        for share in self
            .state
            .map(state::COUNTERS)?
            .get_all(&slot)
            .doing("read the counters")?
            .iter()
            .flatten()
        {
            counters.merge(share);
        }
        let qdisc = |queue| {
            let fifo = self.netns.qdisc(binding.ifb, fifo_major(queue));
            fifo.map_or_else(QdiscReading::default, |fifo| QdiscReading {
                overflow: fifo.drops,
                waiting: fifo.waiting,
            })
        };
        Ok(Reading {
            name: name.to_owned(),
            port: compile::port(&compile::settings(&self.installed.config, name), binding),
            counters,
            state: self
                .state
                .map(state::QUEUES)?
                .get(&slot)
                .doing("read the queue's state")?
                .unwrap_or_default(),
            qdiscs: Queue::ALL.map(qdisc),
            now_ns: now_ns(),
        })
    }
}

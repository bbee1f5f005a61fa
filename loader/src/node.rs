//! Reading what runs in this network namespace.

use ecnctl_common::discipline::shaped::Lane;
use ecnctl_common::queue::Queue;
use ecnctl_common::tables::Port;

use crate::compile;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::kernel::bpf::Program;
use crate::kernel::lock::Lock;
use crate::kernel::{now_ns, require_privilege};
use crate::netns::{Netns, fifo_major};
use crate::rules::record::RuleSet;
use crate::state::{self, Binding, Installed, Kind, State, intent};
use crate::stats::{QdiscReading, Reading};

/// The node as it was when opened, except that counters are read when asked for.
pub struct Node {
    pub(crate) netns: Netns,
    pub(crate) state: State,
    pub(crate) installed: Installed,
    pub(crate) rules: RuleSet,
    /// The configuration, where no filter leads to it.
    intent: Option<Config>,
    /// What should be installed, given the interfaces that are here now.
    pub(crate) wanted: Config,
    /// `installed` has a name that its record does not have yet.
    pub(crate) is_renamed: bool,
}

impl Node {
    /// Where nothing is attached, the node is empty.
    ///
    /// It waits for a change under way only if the node seems empty or damaged, as it can while
    /// programs and maps are being replaced.
    pub fn open() -> Result<Self> {
        require_privilege()?;
        let seen = Self::read();
        let is_doubtful = match &seen {
            Ok(node) => !node.state.exists(),
            Err(error) => matches!(error, Error::Damaged(_)),
        };
        match is_doubtful.then(Lock::for_change) {
            Some(Ok(_lock)) => Self::read(),
            _ => seen,
        }
    }

    /// For the holder of the lock.
    pub(crate) fn read() -> Result<Self> {
        Self::read_or_revive(None)
    }

    /// A program that is held open keeps the state alive, though no filter leads to it any more.
    pub(crate) fn read_or_revive(held: Option<&Program>) -> Result<Self> {
        let netns = Netns::dump()?;
        let mut state = State::find(&netns)?;
        let mut installed = state.installed()?;
        let intent = match installed {
            Some(_) => None,
            None => intent::read(&netns)?,
        };
        if intent.is_some()
            && !state.exists()
            && let Some(kept) = held.and_then(|it| State::behind(it.reopen().ok()?, &netns).ok()?)
        {
            (installed, state) = (kept.installed()?, kept);
        }
        let mut installed = installed.unwrap_or_default();
        let is_renamed = installed.follow_renames(&netns)?;
        let mut wanted = intent.clone().unwrap_or_else(|| installed.declared());
        wanted.interfaces = netns.tables_of(&wanted);
        let rules = state
            .committed(state::RULES, Kind::Rules)?
            .unwrap_or_default();
        Ok(Self {
            netns,
            state,
            installed,
            rules,
            intent,
            wanted,
            is_renamed,
        })
    }

    /// The running configuration, with its local rules.
    pub fn config(&self) -> Config {
        self.intent.clone().unwrap_or_else(|| Config {
            rules: self.rules.local.clone(),
            ..self.installed.declared()
        })
    }

    /// The interfaces that the configuration names, and that are absent.
    pub fn pending(&self) -> impl Iterator<Item = &str> {
        let names = self.wanted.interfaces.keys().map(String::as_str);
        names.filter(|name| self.netns.named(name).is_none())
    }

    /// The indexes of the attached interfaces, without those deleted before the node was opened.
    pub fn attached_indexes(&self) -> impl Iterator<Item = u32> {
        let Installed {
            config, bindings, ..
        } = &self.installed;
        let names = config.interfaces.keys();
        names
            .filter_map(|name| Some(bindings.get(name)?.ifindex))
            .filter(|&index| self.netns.link(index).is_some())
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
        let (config, bindings) = (&self.wanted, &self.installed.bindings);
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
        let config = &self.installed.config;
        let interface = compile::settings(config, name);
        let mut reading = self.read_slot(name, binding, compile::port(&interface, binding))?;
        if let Some((queue, mut port)) = binding
            .download()
            .zip(compile::download_port(&interface, binding))
        {
            port.queues_first = compile::queues_first(config, &interface).into();
            reading.download = Some(self.read_slot(name, &queue, port)?.into());
        }
        Ok(reading)
    }

    fn read_slot(&self, name: &str, binding: &Binding, port: Port) -> Result<Reading> {
        let slot = u32::from(binding.slot);
        let qdisc = |queue| {
            let lanes: &[Lane] = match queue {
                Queue::Classic => &[Lane::Classic, Lane::Sockets],
                Queue::L4s => &[Lane::L4s],
            };
            let fifos =
                (lanes.iter()).filter_map(|&lane| self.netns.qdisc(binding.ifb, fifo_major(lane)));
            QdiscReading {
                overflow: binding.earlier_overflow[queue as usize]
                    + fifos.clone().map(|fifo| fifo.drops).sum::<u64>(),
                waiting: fifos.map(|fifo| fifo.waiting).sum(),
            }
        };
        Ok(Reading {
            name: name.to_owned(),
            port,
            download: None,
            counters: self.state.view(state::COUNTERS)?.get(&slot)?,
            state: self.state.view(state::QUEUES)?.get(&slot)?,
            qdiscs: Queue::ALL.map(qdisc),
            now_ns: now_ns(),
        })
    }
}

//! Our programs at one interface's hooks, beside whatever else is there.

use super::steps::describe;
use super::work::Work;
use super::xdp;
use crate::config::{Hook, Interface, Queue};
use crate::error::{Doing, Result};
use crate::kernel::bpf::{self, TcxEntry};
use crate::kernel::filter::{Direction, Filter, Place, Use};
use crate::kernel::link::Link;
use crate::kernel::qdisc;
use crate::netns::{Netns, is_ours};
use crate::state::Role;

/// Last, so that every other filter has seen the packet.
pub const DIVERT_PRIORITY: u16 = u16::MAX;
const HANDLE: u32 = 0xec;

pub struct Hooks<'a> {
    pub link: &'a Link,
    /// `None` for an interface that is not to be attached.
    wanted: Option<Hook>,
    is_shaped: bool,
    wants_xdp: bool,
    has_clsact: bool,
    /// Ours, less those that have been found to be wanted.
    filters: Vec<Filter>,
    tcx: Vec<(Direction, TcxEntry)>,
    foreign: Vec<Filter>,
}

impl<'a> Hooks<'a> {
    pub fn dump(netns: &Netns, link: &'a Link) -> Result<Self> {
        let mut hooks = Self {
            link,
            wanted: None,
            is_shaped: false,
            wants_xdp: false,
            has_clsact: netns.has_clsact(link.index),
            filters: Vec::new(),
            tcx: Vec::new(),
            foreign: Vec::new(),
        };
        for direction in Direction::BOTH {
            let chain = netns.chain(link.index, direction)?;
            hooks.tcx.extend(
                chain
                    .tcx
                    .into_iter()
                    .filter(|program| is_ours(&program.name))
                    .map(|program| (direction, program)),
            );
            for filter in chain.filters {
                if is_ours(&filter.name) {
                    &mut hooks.filters
                } else {
                    &mut hooks.foreign
                }
                .push(filter);
            }
        }
        Ok(hooks)
    }

    fn needs_clsact(&self) -> bool {
        self.is_shaped || self.wanted == Some(Hook::Clsact)
    }

    /// Whether it has a program of ours that handles packets.
    pub fn is_attached(&self) -> bool {
        let is_rejoin = |(_, program): &(_, TcxEntry)| program.name == Role::Rejoin.name();
        !self.filters.is_empty() || !self.tcx.iter().all(is_rejoin)
    }

    /// What another tool, or the kernel, has in the way of these settings.
    pub fn conflict(&self, netns: &Netns, interface: &Interface) -> Result<Option<String>> {
        let (name, priority) = (&self.link.name, interface.priority());
        if interface.hook() == Hook::Tcx && !self.has_tcx()? {
            let cause = "this kernel has no TCX, which came with Linux 6.6";
            return Ok(Some(format!("{name}: {cause}")));
        }
        let is_clsact = interface.hook() == Hook::Clsact;
        let places = [
            (is_clsact, Direction::Ingress, priority),
            (is_clsact, Direction::Egress, priority),
            (
                is_clsact && interface.xdp(),
                Direction::Ingress,
                priority - 1,
            ),
            (
                interface.queue() == Queue::Shaped,
                Direction::Egress,
                DIVERT_PRIORITY,
            ),
            (
                interface.download_rate.is_some(),
                Direction::Ingress,
                DIVERT_PRIORITY,
            ),
        ];
        for (_, direction, priority) in places.into_iter().filter(|(is_needed, ..)| *is_needed) {
            if let Some(kind) = (netns.hook_qdisc(self.link.index)).filter(|&kind| kind != "clsact")
            {
                return Ok(Some(format!(
                    "{name} has an {kind} qdisc where clsact must go: move its filters to a clsact qdisc, or use --hook tcx with a virtual queue"
                )));
            }
            let is_there = |filter: &&Filter| {
                (filter.chain, filter.place.parent, filter.place.priority)
                    == (0, direction.hook(), priority)
            };
            if let Some(rival) = self.foreign.iter().find(is_there)
                && !self.filters.iter().any(|ours| is_there(&ours))
            {
                let fix = match priority {
                    DIVERT_PRIORITY => "a shaped queue needs it",
                    _ => "choose another with --priority",
                };
                return Ok(Some(format!(
                    "{name} has a {} filter at {direction} priority {priority}: {fix}",
                    rival.kind
                )));
            }
        }
        match interface.xdp() {
            true => xdp::conflict(self.link),
            false => Ok(None),
        }
    }

    pub fn attach(&mut self, work: &mut Work<'_>, interface: &Interface) -> Result<()> {
        let (hook, priority) = (interface.hook(), interface.priority());
        self.wanted = Some(hook);
        self.is_shaped = interface.queue() == Queue::Shaped || interface.download_rate.is_some();
        self.wants_xdp = interface.xdp();
        let always = [
            (Direction::Ingress, Role::Ingress, priority),
            (Direction::Egress, Role::Egress, priority),
        ];
        // Ahead of the ingress program, under either hook.
        let merged = (self.wants_xdp).then(|| (Direction::Ingress, Role::Merged, priority - 1));
        for (direction, role, priority) in always.into_iter().chain(merged) {
            match hook {
                Hook::Clsact => self.put_filter(work, direction, priority, role)?,
                Hook::Tcx => self.put_tcx(work, direction, role)?,
            }
            // At two places at once, the program would handle each packet twice.
            self.remove_filters(work, |filter| filter.name == role.name())?;
            self.remove_tcx(work, |program| program.name == role.name())?;
        }
        if self.wants_xdp {
            xdp::attach(work, self.link)?;
        }
        Ok(())
    }

    /// Leads what the interface sends, or receives, to its queue.
    pub fn divert(&mut self, work: &mut Work<'_>, direction: Direction) -> Result<()> {
        // Only a TCX program is sure to run ahead of every filter. Without one, the hook's own
        // program ends the chain, and filters ahead of that see a packet twice.
        let is_first = self.wanted == Some(Hook::Tcx);
        if !is_first && self.has_tcx()? {
            self.put_tcx(work, direction, Role::Rejoin)?;
        }
        let role = match direction {
            Direction::Egress => Role::Divert,
            Direction::Ingress => Role::Download,
        };
        self.put_filter(work, direction, DIVERT_PRIORITY, role)?;
        self.remove_filter(work, role)
    }

    /// Puts the program that ends the queues on the device under them.
    pub fn attach_dequeue(&mut self, work: &mut Work<'_>) -> Result<()> {
        self.put_filter(work, Direction::Egress, 1, Role::Dequeue)
    }

    pub fn remove_filter(&mut self, work: &mut Work<'_>, role: Role) -> Result<()> {
        self.remove_filters(work, |filter| filter.name == role.name())
    }

    /// Leaves a filter as it is, as if it were wanted.
    pub fn keep_filter(&mut self, role: Role) {
        self.filters.retain(|filter| filter.name != role.name());
    }

    fn has_tcx(&self) -> Result<bool> {
        let programs = bpf::tcx_ids(self.link.index, Direction::Egress);
        Ok(programs.doing("list the TCX programs")?.is_some())
    }

    pub fn remove_rest(mut self, work: &mut Work<'_>) -> Result<()> {
        let (link, netns) = (self.link, work.netns);
        if !self.wants_xdp {
            xdp::remove(work, link)?;
        }
        if self.has_clsact && !self.needs_clsact() && work.undo_record(link)?.added_clsact {
            // Read again, since another tool may have come meanwhile.
            let mut is_shared = false;
            for direction in Direction::BOTH {
                is_shared |= netns
                    .filters(link.index, direction.hook())?
                    .iter()
                    .any(|filter| !is_ours(&filter.name));
            }
            if !is_shared {
                self.filters.clear();
                work.steps.take(
                    &link.name,
                    "remove the clsact qdisc with our filters",
                    "an unused clsact qdisc remains",
                    || netns.netlink.run([qdisc::delete_clsact(link.index)]),
                )?;
            }
            work.record(link, |undo| undo.added_clsact = false)?;
        }
        self.remove_filters(work, |_| true)?;
        self.remove_tcx(work, |_| true)
    }

    fn put_filter(
        &mut self,
        work: &mut Work<'_>,
        direction: Direction,
        priority: u16,
        role: Role,
    ) -> Result<()> {
        let (link, netns, programs) = (self.link, work.netns, work.programs);
        let place = Place {
            ifindex: link.index,
            parent: direction.hook(),
            priority,
            handle: HANDLE,
        };
        let running = self
            .filters
            .iter()
            .position(|filter| filter.place == place)
            .map(|at| self.filters.remove(at));
        if running
            .as_ref()
            .is_some_and(|filter| programs.id(role) == Some(filter.program_id))
        {
            return Ok(());
        }
        let adds_clsact = !std::mem::replace(&mut self.has_clsact, true);
        if adds_clsact {
            work.record(link, |undo| undo.added_clsact = true)?;
        }
        let (action, because) = describe("filter", role, running.is_some());
        work.steps.take(&link.name, action, because, || {
            // Together, so that no clsact of ours is ever left without the filter that says it is ours.
            let clsact = adds_clsact.then(|| qdisc::add_clsact(link.index));
            netns.netlink.run(
                clsact
                    .into_iter()
                    .chain([place.put(programs.get(role)?, Use::Verdict)]),
            )
        })
    }

    fn put_tcx(&mut self, work: &mut Work<'_>, direction: Direction, role: Role) -> Result<()> {
        let (link, programs) = (self.link, work.programs);
        let running = self
            .tcx
            .iter()
            .position(|(hook, program)| (*hook, &*program.name) == (direction, role.name()))
            .map(|at| self.tcx.remove(at).1);
        if running
            .as_ref()
            .is_some_and(|program| programs.id(role) == Some(program.id))
        {
            return Ok(());
        }
        let (action, because) = describe("TCX program", role, running.is_some());
        work.steps.take(&link.name, action, because, || {
            let old = running.as_ref().map(TcxEntry::open).transpose()?;
            (programs.get(role)?).attach_tcx(link.index, direction, old.as_ref())
        })
    }

    fn remove_filters(
        &mut self,
        work: &mut Work<'_>,
        which: impl Fn(&Filter) -> bool,
    ) -> Result<()> {
        let netns = work.netns;
        for filter in self.filters.extract_if(.., |filter| which(filter)) {
            let (action, because) = (
                format!("remove the filter {}", filter.name),
                format!("a stale filter {} remains", filter.name),
            );
            work.steps.take(&self.link.name, action, because, || {
                netns.netlink.run([filter.place.delete()])
            })?;
        }
        Ok(())
    }

    fn remove_tcx(&mut self, work: &mut Work<'_>, which: impl Fn(&TcxEntry) -> bool) -> Result<()> {
        for (direction, program) in self.tcx.extract_if(.., |(_, program)| which(program)) {
            let name = &program.name;
            let (action, because) = (
                format!("remove the {direction} TCX program {name}"),
                format!("a stale TCX program {name} remains"),
            );
            work.steps.take(&self.link.name, action, because, || {
                program.open()?.detach_tcx(self.link.index, direction)
            })?;
        }
        Ok(())
    }
}

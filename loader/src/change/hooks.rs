//! Our programs at one interface's hooks, beside whatever else is there.

use super::work::Work;
use super::xdp;
use crate::config::{Hook, Interface, Queue};
use crate::error::{Doing, Error, Result};
use crate::kernel::bpf::{self, Program};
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
    wanted: Option<(Hook, u16)>,
    is_shaped: bool,
    wants_xdp: bool,
    has_clsact: bool,
    /// Ours, less those that have been found to be wanted.
    filters: Vec<Filter>,
    tcx: Vec<(Direction, Program)>,
    foreign: Vec<Filter>,
}

impl<'a> Hooks<'a> {
    pub fn dump(netns: &Netns, link: &'a Link, interface: Option<&Interface>) -> Result<Self> {
        let mut hooks = Self {
            link,
            wanted: interface.map(|interface| (interface.hook(), interface.priority())),
            is_shaped: interface.is_some_and(|interface| {
                interface.queue() == Queue::Shaped || interface.download_rate.is_some()
            }),
            wants_xdp: interface.is_some_and(Interface::xdp),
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
        self.is_shaped || self.wanted.is_some_and(|(hook, _)| hook == Hook::Clsact)
    }

    pub fn attach(&mut self, work: &mut Work<'_>) -> Result<()> {
        let Some((hook, priority)) = self.wanted else {
            return Ok(());
        };
        let always = [
            (Direction::Ingress, Role::Ingress, priority),
            (Direction::Egress, Role::Egress, priority),
        ];
        // Ahead of the ingress program, under either hook.
        let merged = (self.wants_xdp).then(|| (Direction::Ingress, Role::Merged, priority - 1));
        for (direction, role, priority) in always.into_iter().chain(merged) {
            match hook {
                Hook::Clsact => {
                    self.put_filter(work, direction, priority, HANDLE, role, Use::Verdict)?
                }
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

    /// Leads what the interface sends to its queue.
    pub fn divert(&mut self, work: &mut Work<'_>) -> Result<()> {
        // Only a TCX program is sure to run ahead of every filter. Without one, the egress program
        // ends the chain, and filters ahead of that see a packet twice.
        let is_first = self.wanted.is_some_and(|(hook, _)| hook == Hook::Tcx);
        if !is_first && self.has_tcx()? {
            self.put_tcx(work, Direction::Egress, Role::Rejoin)?;
        }
        self.put_filter(
            work,
            Direction::Egress,
            DIVERT_PRIORITY,
            HANDLE,
            Role::Divert,
            Use::Verdict,
        )
    }

    /// Leads what it receives to the queue on `device`. The handle names that device, so that a
    /// filter that leads to a former one is seen to be stale.
    pub fn divert_downloads(&mut self, work: &mut Work<'_>, device: u32) -> Result<()> {
        let (role, usage) = (Role::Download, Use::RedirectTo(device));
        self.put_filter(
            work,
            Direction::Ingress,
            DIVERT_PRIORITY,
            device,
            role,
            usage,
        )?;
        self.remove_filter(work, role)
    }

    /// Puts the program that ends the queues on the device under them.
    pub fn attach_dequeue(&mut self, work: &mut Work<'_>) -> Result<()> {
        self.put_filter(
            work,
            Direction::Egress,
            1,
            HANDLE,
            Role::Dequeue,
            Use::Verdict,
        )
    }

    pub fn remove_filter(&mut self, work: &mut Work<'_>, role: Role) -> Result<()> {
        self.remove_filters(work, |filter| filter.name == role.name())
    }

    /// Leaves a filter as it is, as if it were wanted.
    pub fn keep_filter(&mut self, role: Role) {
        self.filters.retain(|filter| filter.name != role.name());
    }

    fn has_tcx(&self) -> Result<bool> {
        let programs = bpf::tcx_programs(self.link.index, Direction::Egress);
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
        handle: u32,
        role: Role,
        usage: Use,
    ) -> Result<()> {
        let (link, netns, programs) = (self.link, work.netns, work.programs);
        let place = Place {
            ifindex: link.index,
            parent: direction.hook(),
            priority,
            handle,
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
        if running.is_none() {
            self.check_room(netns, place, direction)?;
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
                    .chain([place.put(programs.get(role)?, usage)]),
            )
        })
    }

    fn check_room(&self, netns: &Netns, place: Place, direction: Direction) -> Result<()> {
        let name = &self.link.name;
        if let Some(kind) = netns
            .hook_qdisc(place.ifindex)
            .filter(|&kind| kind != "clsact")
        {
            return Err(Error::Conflict(format!(
                "{name} has an {kind} qdisc where clsact must go: move its filters to a clsact qdisc, or use --hook tcx with a virtual queue"
            )));
        }
        let is_rival = |filter: &&Filter| {
            (filter.chain, filter.place.parent, filter.place.priority)
                == (0, place.parent, place.priority)
        };
        match self.foreign.iter().find(is_rival) {
            None => Ok(()),
            Some(rival) => {
                let fix = if place.priority == DIVERT_PRIORITY {
                    "a shaped queue needs it"
                } else {
                    "choose another with --priority"
                };
                Err(Error::Conflict(format!(
                    "{name} has a {} filter at {direction} priority {}: {fix}",
                    rival.kind, place.priority
                )))
            }
        }
    }

    fn put_tcx(&mut self, work: &mut Work<'_>, direction: Direction, role: Role) -> Result<()> {
        let (link, programs) = (self.link, work.programs);
        let running = self
            .tcx
            .iter()
            .position(|(_, program)| program.name == role.name())
            .map(|at| self.tcx.remove(at).1);
        if running
            .as_ref()
            .is_some_and(|program| programs.id(role) == Some(program.id))
        {
            return Ok(());
        }
        if !self.has_tcx()? {
            return Err(Error::Conflict(format!(
                "{}: this kernel has no TCX, which came with Linux 6.6",
                link.name
            )));
        }
        let (action, because) = describe("TCX program", role, running.is_some());
        work.steps.take(&link.name, action, because, || {
            programs
                .get(role)?
                .attach_tcx(link.index, direction, running.as_ref())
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

    fn remove_tcx(&mut self, work: &mut Work<'_>, which: impl Fn(&Program) -> bool) -> Result<()> {
        for (direction, program) in self.tcx.extract_if(.., |(_, program)| which(program)) {
            let name = &program.name;
            let (action, because) = (
                format!("remove the TCX program {name}"),
                format!("a stale TCX program {name} remains"),
            );
            work.steps.take(&self.link.name, action, because, || {
                program.detach_tcx(self.link.index, direction)
            })?;
        }
        Ok(())
    }
}

/// The action and its reason.
pub fn describe(what: &str, role: Role, is_there: bool) -> (String, String) {
    let name = role.name();
    if is_there {
        (
            format!("replace the {what} {name}"),
            format!("the {what} {name} is from another build or load"),
        )
    } else {
        (
            format!("add the {what} {name}"),
            format!("the {what} {name} is missing"),
        )
    }
}

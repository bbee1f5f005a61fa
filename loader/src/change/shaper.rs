//! The devices that hold shaped queues: a macvlan for each, on one ifb.

use std::collections::HashSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_common::discipline::shaped::Lane;
use ecnctl_common::state::SCHEDULER_MAJOR;
use netlink_packet_route::link::LinkFlags;
use netlink_packet_route::tc::TcHandle;

use super::hooks::Hooks;
use super::scheduler::Scheduler;
use super::steps::{Mode, describe};
use super::work::Work;
use crate::config::{Interface, Queue};
use crate::error::{Doing, Result};
use crate::kernel::filter::{Direction, Place, Use};
use crate::kernel::link::{self, Link};
use crate::kernel::qdisc;
use crate::netns::{
    BASE_NAME, IFB_ALIAS, Netns, SCHEDULER, fifo_major, is_our_ifb, is_version_1_queue, queue_name,
};
use crate::state::{Binding, Role};

/// An unresponsive flood can make a queue longer than is worth waiting for.
const DRAIN_LIMIT: Duration = Duration::from_secs(1);

/// Of the ifb's qdisc, which drops whatever gets past the program there, so that a probe can tell.
const SINK_MAJOR: u16 = SCHEDULER_MAJOR + 0x30;

/// The programs that an interface's queues need.
pub fn roles(interface: &Interface) -> impl Iterator<Item = Role> + use<> {
    let upload = (interface.queue() == Queue::Shaped).then_some(Role::Divert);
    let download = interface.download_rate.map(|_| Role::Download);
    let any = (upload.or(download)).map(|_| [Role::Rejoin, Role::Enqueue, Role::Dequeue]);
    any.into_iter().flatten().chain(upload).chain(download)
}

/// Another interface may have a name that the queues need.
pub fn conflict(netns: &Netns, link: &Link, interface: &Interface) -> Option<String> {
    let upload = (interface.queue() == Queue::Shaped).then_some(Direction::Egress);
    let download = interface.download_rate.map(|_| Direction::Ingress);
    let directions = upload.into_iter().chain(download);
    let mut names = directions.flat_map(|it| [BASE_NAME.to_owned(), queue_name(link.index, it)]);
    let name = names.find(|name| netns.named(name).is_some_and(|found| !is_our_ifb(found)))?;
    Some(format!(
        "{}: its queue needs the name {name}, which another interface has",
        link.name
    ))
}

/// The devices that one change has dealt with.
#[derive(Default)]
pub struct Shapers {
    /// The ifb's index, once it has been seen to. Zero if it has only been planned.
    base: Option<u32>,
    handled: HashSet<u32>,
}

impl Shapers {
    /// Leaves an interface's queues as they are.
    pub fn keep(&mut self, binding: &Binding) {
        self.handled.extend(
            binding
                .queues()
                .map(|queue| queue.ifb)
                .chain([binding.base]),
        );
    }

    /// Makes the interface's shaped queues, notes their devices, and leads packets to them.
    pub fn build(
        &mut self,
        work: &mut Work<'_>,
        hooks: &mut Hooks<'_>,
        interface: &Interface,
        binding: &mut Binding,
    ) -> Result<()> {
        if interface.queue() == Queue::Shaped {
            let netns = work.netns;
            if netns.link(binding.ifb).is_some_and(is_version_1_queue) {
                let fifos = [Lane::Classic, Lane::L4s]
                    .map(|lane| netns.qdisc(binding.ifb, fifo_major(lane)));
                binding.earlier_overflow = fifos.map(|fifo| fifo.map_or(0, |fifo| fifo.drops));
            }
            binding.ifb = self.queue(
                work,
                hooks.link,
                Direction::Egress,
                Scheduler::new(interface, binding),
            )?;
            hooks.divert(work, Direction::Egress)?;
        }
        if let (Some(settings), Some(queue)) = (interface.download(), binding.download()) {
            let device = self.queue(
                work,
                hooks.link,
                Direction::Ingress,
                Scheduler::new(&settings, &queue),
            )?;
            binding.download = Some((queue.slot, device));
            hooks.divert(work, Direction::Ingress)?;
        }
        if binding.queues().all(|queue| queue.ifb == 0) {
            binding.base = 0;
        // Earlier releases did not note it, and are none the worse until they are replaced.
        } else if !work.programs.are_new() {
            binding.base = self.base.unwrap_or_default();
        }
        Ok(())
    }

    /// Returns the device's index, which is zero if it has only been planned.
    fn queue(
        &mut self,
        work: &mut Work<'_>,
        link: &Link,
        direction: Direction,
        scheduler: Option<Scheduler>,
    ) -> Result<u32> {
        let (netns, programs) = (work.netns, work.programs);
        let base = self.base(work, link)?;
        let name = queue_name(link.index, direction);
        let device = self.device(work, link, &name, Some(base))?;
        let Some(scheduler) = scheduler.filter(|_| device.index != 0) else {
            return Ok(0);
        };
        let is_a_releases = work.steps.mode == Mode::Check && work.state.is_from_another_build();
        if !scheduler.runs_on(device.index, netns, is_a_releases)? {
            work.steps.take(
                &link.name,
                format!("set up the shaper on {name}"),
                format!("the shaper on {name} is missing or differs"),
                || scheduler.put(device.index, netns),
            )?;
        }
        let place = Place {
            ifindex: device.index,
            parent: SCHEDULER,
            priority: 1,
            handle: 1,
        };
        let filters = netns.filters(device.index, SCHEDULER)?;
        let classifier = filters.iter().find(|filter| filter.place == place);
        if classifier.is_none_or(|filter| programs.id(Role::Enqueue) != Some(filter.program_id)) {
            let (action, because) = describe("filter", Role::Enqueue, classifier.is_some());
            work.steps.take(&link.name, action, because, || {
                let filter = place.put(programs.get(Role::Enqueue)?, Use::Class(SCHEDULER_MAJOR));
                netns.netlink.run([filter])
            })?;
        }
        bring_up(work, link, &device)?;
        Ok(device.index)
    }

    fn base(&mut self, work: &mut Work<'_>, link: &Link) -> Result<u32> {
        if let Some(index) = self.base {
            return Ok(index);
        }
        let base = self.device(work, link, BASE_NAME, None)?;
        if base.index != 0 {
            Hooks::dump(work.netns, &base)?.attach_dequeue(work)?;
            let netns = work.netns;
            if netns.qdisc(base.index, SINK_MAJOR).is_none() {
                work.steps.take(
                    &link.name,
                    format!("replace the default qdisc of the device {BASE_NAME}"),
                    format!("the device {BASE_NAME} has another qdisc than ecnctl's"),
                    || {
                        (netns.netlink).run([qdisc::put_fifo(
                            base.index,
                            TcHandle::ROOT,
                            SINK_MAJOR,
                            0,
                        )])
                    },
                )?;
            }
            bring_up(work, link, &base)?;
        }
        Ok(*self.base.insert(base.index))
    }

    /// Finds one of our devices, or makes it.
    fn device(
        &mut self,
        work: &mut Work<'_>,
        link: &Link,
        name: &str,
        lower: Option<u32>,
    ) -> Result<Link> {
        let netns = work.netns;
        let mut device = Link {
            name: name.to_owned(),
            ..Link::default()
        };
        match netns.named(name).filter(|found| !is_version_1_queue(found)) {
            Some(found) => device = found.clone(),
            None => {
                let (action, because) = (
                    format!("create the device {name}"),
                    format!("the device {name} is missing"),
                );
                work.steps.take(&link.name, action, because, || {
                    netns.netlink.run(link::create(name, IFB_ALIAS, lower))?;
                    device.index = nix::net::if_::if_nametoindex(name)?;
                    // It fails where there is no IPv6, and then there is no address either.
                    netns
                        .netlink
                        .run([link::without_link_local_address(device.index)])
                        .ok();
                    Ok(())
                })?;
            }
        }
        self.handled.insert(device.index);
        Ok(device)
    }

    /// Removes the ifb in which state version 1 kept an interface's queue, while the programs that
    /// know it still run. For a moment the interface is not shaped. Returns whether this has only
    /// been planned.
    pub fn retire_version_1(&mut self, work: &mut Work<'_>, hooks: &mut Hooks<'_>) -> Result<bool> {
        let found = work
            .netns
            .named(&queue_name(hooks.link.index, Direction::Egress));
        let Some(ifb) = found.filter(|found| is_version_1_queue(found)) else {
            return Ok(false);
        };
        self.handled.insert(ifb.index);
        let (action, because) = (
            format!("replace the ifb {}", ifb.name),
            "its queue is from an earlier release",
        );
        if !work.steps.note(Some(&hooks.link.name), action, because) {
            hooks.keep_filter(Role::Divert);
            hooks.keep_filter(Role::Rejoin);
            return Ok(true);
        }
        hooks.remove_filter(work, Role::Divert)?;
        drain(work, &[ifb])?;
        hooks.remove_filter(work, Role::Rejoin)?;
        remove(work, ifb)?;
        Ok(false)
    }

    /// Deletes the devices that the tables no longer name, once they have run empty.
    pub fn remove_rest(self, work: &mut Work<'_>) -> Result<()> {
        let links = work.netns.links.iter();
        let mut rest: Vec<&Link> = links
            .filter(|link| is_our_ifb(link) && !self.handled.contains(&link.index))
            .collect();
        drain(work, &rest)?;
        // The ifb takes those on it along, and the kernel then waits for a grace period only once.
        if let Some(&base) = rest.iter().find(|link| link.name == BASE_NAME) {
            rest.retain(|link| link.parent != Some(base.index));
        }
        rest.into_iter().try_for_each(|device| remove(work, device))
    }
}

fn bring_up(work: &mut Work<'_>, link: &Link, device: &Link) -> Result<()> {
    if device.is_up {
        return Ok(());
    }
    let (netlink, name) = (&work.netns.netlink, &device.name);
    work.steps.take(
        &link.name,
        format!("bring up {name}"),
        format!("the device {name} is down, so packets go past the queue"),
        || netlink.run([link::set_flag(device.index, LinkFlags::Up, true)]),
    )
}

/// Waits for queues that nothing enters any more.
fn drain(work: &Work<'_>, devices: &[&Link]) -> Result<()> {
    let deadline = Instant::now() + DRAIN_LIMIT;
    while work.steps.mode == Mode::Apply && !devices.is_empty() && Instant::now() < deadline {
        let qdiscs = qdisc::list(&work.netns.netlink).doing("list the qdiscs")?;
        let is_leaving = |ifindex| devices.iter().any(|device| device.index == ifindex);
        if !(qdiscs.iter()).any(|qdisc| qdisc.waiting > 0 && is_leaving(qdisc.ifindex)) {
            break;
        }
        sleep(Duration::from_millis(5));
    }
    Ok(())
}

fn remove(work: &mut Work<'_>, device: &Link) -> Result<()> {
    let netlink = &work.netns.netlink;
    work.steps.take(
        &device.name,
        "delete the device",
        "an unused queue's device remains",
        || netlink.run([link::delete(device.index)]),
    )
}

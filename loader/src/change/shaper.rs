//! The ifb device that holds a shaped queue.
//!
//! ```text
//! htb ─ root class ┬ Classic class ─ tbf (splits GSO) ─ pfifo
//!                  └ L4S class     ─ tbf (splits GSO) ─ pfifo
//! ```

use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_common::queue::Queue;
use ecnctl_common::state::{FIRST_QUEUE_CLASS, SCHEDULER_MAJOR};
use netlink_packet_route::link::LinkFlags;

use super::hooks::describe;
use super::steps::Mode;
use super::work::Work;
use crate::compile::{longest_queued_frame, queue_rate};
use crate::config::Interface;
use crate::error::{Doing, Error, Result};
use crate::kernel::filter::{Place, Use};
use crate::kernel::link::{self, Link};
use crate::kernel::netlink::Request;
use crate::kernel::qdisc::{self, HtbClass, handle};
use crate::netns::{IFB_ALIAS, Netns, SCHEDULER, fifo_major, ifb_name};
use crate::state::{Binding, Role};

/// The shaper may catch up on this much time after its timer has been late.
const BURST_PER_SECOND: u64 = 1000;
/// An unresponsive flood can make a queue longer than is worth waiting for.
const DRAIN_LIMIT: Duration = Duration::from_secs(1);

const fn splitter_major(queue: Queue) -> u16 {
    SCHEDULER_MAJOR + 0x10 + queue as u16
}

/// The root class, then one for each [`Queue`]. L4S goes first, but only within its share.
fn classes(interface: &Interface, binding: &Binding) -> [HtbClass; 3] {
    let rate = queue_rate(interface, binding).map_or(1, |rate| rate.bytes_per_second().max(1));
    let quantum = longest_queued_frame(binding);
    let root = HtbClass {
        handle: handle(SCHEDULER_MAJOR, 1),
        parent: SCHEDULER,
        rate,
        ceiling: rate,
        burst_bytes: (rate / BURST_PER_SECOND).max(quantum.into()),
        // Only leaves use a quantum, and the kernel ignores a change to any other's.
        quantum: 1500,
        priority: 0,
    };
    let classic_rate = rate * u64::from(interface.classic_protection()) / 100;
    let leaf = |queue: Queue, rate: u64, priority| HtbClass {
        handle: handle(SCHEDULER_MAJOR, FIRST_QUEUE_CLASS + queue as u16),
        parent: root.handle,
        rate: rate.max(1),
        quantum,
        priority,
        ..root
    };
    [
        root,
        leaf(Queue::Classic, classic_rate, 1),
        leaf(Queue::L4s, rate - classic_rate, 0),
    ]
}

/// Returns the ifb's index, which is zero if it has only been planned.
pub fn build(
    work: &mut Work<'_>,
    link: &Link,
    interface: &Interface,
    binding: &Binding,
) -> Result<u32> {
    let (netns, programs) = (work.netns, work.programs);
    let name = ifb_name(link.index);
    let existing = netns.ifb_of(link.index);
    let mut ifb = existing.map_or(0, |ifb| ifb.index);
    if existing.is_none() {
        if netns.named(&name).is_some() {
            return Err(Error::Conflict(format!(
                "{}: its queue needs the name {name}, which another interface has",
                link.name
            )));
        }
        work.steps.take(
            &link.name,
            format!("create the ifb {name}"),
            format!("the ifb {name} is missing"),
            || {
                netns.netlink.run(link::create_ifb(&name, IFB_ALIAS))?;
                ifb = nix::net::if_::if_nametoindex(name.as_str())?;
                // It fails where there is no IPv6, and then there is no address either.
                netns
                    .netlink
                    .run([link::without_link_local_address(ifb)])
                    .ok();
                Ok(())
            },
        )?;
        if work.steps.mode == Mode::Check {
            return Ok(0);
        }
    }

    let has_scheduler = netns.qdisc(ifb, SCHEDULER_MAJOR).is_some();
    let classes = classes(interface, binding);
    let running = qdisc::classes(&netns.netlink, ifb).doing("list the queue's classes")?;
    let has_fifo = |queue| {
        netns
            .qdisc(ifb, fifo_major(queue))
            .is_some_and(|fifo| fifo.fifo_limit() == Some(interface.limit()))
    };
    if !(classes
        .iter()
        .all(|class| running.iter().any(|running| class.is(running)))
        && Queue::ALL.into_iter().all(has_fifo))
    {
        work.steps.take(
            &link.name,
            format!("set up the shaper on {name}"),
            format!("the shaper on {name} is missing or differs"),
            || {
                let mut requests: Vec<Request> = Vec::new();
                requests.extend(
                    (!has_scheduler)
                        .then(|| qdisc::add_root_htb(ifb, SCHEDULER_MAJOR, FIRST_QUEUE_CLASS)),
                );
                requests.extend(classes.iter().map(|class| class.put(ifb)));
                for (queue, class) in Queue::ALL.into_iter().zip(&classes[1..]) {
                    requests.push(qdisc::put_splitter(
                        ifb,
                        class.handle,
                        splitter_major(queue),
                        class.quantum,
                        interface.limit(),
                    ));
                    requests.push(qdisc::put_fifo(
                        ifb,
                        handle(splitter_major(queue), 1),
                        fifo_major(queue),
                        interface.limit(),
                    ));
                }
                netns.netlink.run(requests)
            },
        )?;
    }

    let place = Place {
        ifindex: ifb,
        parent: SCHEDULER,
        priority: 1,
        handle: 1,
    };
    let classifier = netns
        .filters(ifb, SCHEDULER)?
        .into_iter()
        .find(|filter| filter.place == place);
    if classifier
        .as_ref()
        .is_none_or(|filter| programs.id(Role::Enqueue) != Some(filter.program_id))
    {
        let (action, because) = describe("filter", Role::Enqueue, classifier.is_some());
        work.steps.take(&link.name, action, because, || {
            netns
                .netlink
                .run([place.put(programs.get(Role::Enqueue)?, Use::Class(SCHEDULER_MAJOR))])
        })?;
    }
    if !existing.is_some_and(|ifb| ifb.is_up) {
        work.steps.take(
            &link.name,
            format!("bring up {name}"),
            format!("the ifb {name} is down, so nothing can be sent"),
            || {
                netns
                    .netlink
                    .run([link::set_flag(ifb, LinkFlags::Up, true)])
            },
        )?;
    }
    Ok(ifb)
}

/// Waits for queues that nothing enters any more.
pub fn drain(netns: &Netns, ifbs: &[&Link]) -> Result<()> {
    let deadline = Instant::now() + DRAIN_LIMIT;
    while !ifbs.is_empty() && Instant::now() < deadline {
        let qdiscs = qdisc::list(&netns.netlink).doing("list the qdiscs")?;
        if !qdiscs
            .iter()
            .any(|qdisc| qdisc.waiting > 0 && ifbs.iter().any(|ifb| ifb.index == qdisc.ifindex))
        {
            break;
        }
        sleep(Duration::from_millis(5));
    }
    Ok(())
}

pub fn remove(work: &mut Work<'_>, ifb: &Link) -> Result<()> {
    let netns = work.netns;
    work.steps
        .take(&ifb.name, "delete the ifb", "an unused ifb remains", || {
            netns.netlink.run([link::delete(ifb.index)])
        })
}

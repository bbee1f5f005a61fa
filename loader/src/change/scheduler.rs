//! The qdiscs of a shaped queue.
//!
//! ```text
//! htb ─ root ┬ Classic ─────────────── tbf (splits GSO) ─ pfifo
//!            ├ sockets ─────────────── tbf (splits GSO) ─ pfifo
//!            └ low latency ┬ L4S ───── tbf (splits GSO) ─ pfifo
//!                          └ light
//! ```
//!
//! A class within its own rate sends at once, so L4S waits for no Classic frame, and light flows,
//! which their budget holds to that rate, never wait. What is left over goes first to Classic and to
//! local UDP sockets, in turns.

use std::io;
use std::thread::sleep;
use std::time::Duration;

use ecnctl_common::aqm::LinkCost;
use ecnctl_common::discipline::shaped::Lane;
use ecnctl_common::state::{FIRST_QUEUE_CLASS, RAW_IP_PADDING, SCHEDULER_MAJOR};

use crate::compile::{QueueLink, longest_queued_frame};
use crate::config::Interface;
use crate::error::{Doing, Result};
use crate::kernel::netlink::Request;
use crate::kernel::qdisc::{self, HtbClass, handle};
use crate::netns::{Netns, SCHEDULER, fifo_major};
use crate::state::Binding;

/// The shaper may catch up on this much time after its timer has been late.
const BURST_PER_SECOND: u64 = 1000;

/// The lanes in which packets wait.
const WITH_FIFOS: [Lane; 3] = [Lane::Classic, Lane::L4s, Lane::Sockets];

const fn minor(lane: Lane) -> u16 {
    FIRST_QUEUE_CLASS + lane as u16
}

const fn splitter_major(lane: Lane) -> u16 {
    SCHEDULER_MAJOR + 0x10 + lane as u16
}

pub struct Scheduler {
    /// Parents first.
    classes: [HtbClass; 6],
    longest_frame: u32,
    limit: u32,
}

impl Scheduler {
    pub fn new(interface: &Interface, binding: &Binding) -> Option<Self> {
        let link = QueueLink::of(interface, binding)?;
        let padding = if binding.is_raw_ip {
            RAW_IP_PADDING as i32
        } else {
            0
        };
        let (rate, frame) = (
            (link.bits_per_second / 8).max(1),
            longest_queued_frame(binding),
        );
        let root = HtbClass {
            handle: handle(SCHEDULER_MAJOR, 1),
            parent: SCHEDULER,
            rate,
            ceiling: rate,
            burst_bytes: (rate / BURST_PER_SECOND).max(frame.into()),
            // The kernel ignores a change to the quantum of a parent.
            quantum: 1500,
            priority: 0,
            cost: LinkCost {
                overhead: link.cost.overhead - padding,
                ..link.cost
            },
        };
        let child = |parent: &HtbClass, minor, rate: u64, priority| HtbClass {
            handle: handle(SCHEDULER_MAJOR, minor),
            parent: parent.handle,
            rate: rate.max(1),
            priority,
            ..root
        };
        // A leaf's quantum also shows which frames the splitter under it was made for.
        let leaf = |parent, minor, rate, priority| HtbClass {
            quantum: frame,
            ..child(parent, minor, rate, priority)
        };
        let classic_rate = rate * u64::from(interface.classic_protection()) / 100;
        let classic = leaf(&root, minor(Lane::Classic), classic_rate, 1);
        let sockets = leaf(&root, minor(Lane::Sockets), 0, 1);
        let low_latency = child(&root, 2, rate - classic_rate, 0);
        let (light_bits, light_depth) = link.light_budget();
        let light = HtbClass {
            // Link control has as much again, and may overdraw that by a frame.
            burst_bytes: 2 * light_depth + u64::from(frame),
            ..child(&low_latency, minor(Lane::Ahead), light_bits / 8, 0)
        };
        let l4s_rate = low_latency.rate.saturating_sub(light.rate);
        let l4s = leaf(&low_latency, minor(Lane::L4s), l4s_rate, 2);
        Some(Self {
            classes: [root, low_latency, light, classic, l4s, sockets],
            longest_frame: frame + RAW_IP_PADDING as u32,
            limit: interface.limit(),
        })
    }

    fn size_offset(&self) -> i32 {
        self.classes[0].cost.overhead.min(0)
    }

    /// Earlier releases had no lane for sockets, and need none until they are replaced.
    pub fn runs_on(&self, device: u32, netns: &Netns, is_a_releases: bool) -> Result<bool> {
        let Some(root) = netns.qdisc(device, SCHEDULER_MAJOR) else {
            return Ok(false);
        };
        let running = qdisc::classes(&netns.netlink, device).doing("list the queue's classes")?;
        let has_fifo = |lane| {
            let fifo = netns.qdisc(device, fifo_major(lane));
            fifo.is_some_and(|fifo| fifo.fifo_limit() == Some(self.limit))
        };
        // That lane is the last of each.
        let excused = usize::from(is_a_releases);
        let mut classes = self.classes.iter().rev().skip(excused);
        Ok(root.size_offset == self.size_offset()
            && classes.all(|class| running.iter().any(|running| class.is(running)))
            && WITH_FIFOS.into_iter().rev().skip(excused).all(has_fifo))
    }

    /// Changes what is there in place, so queued packets stay.
    pub fn put(&self, device: u32, netns: &Netns) -> io::Result<()> {
        /// A debt shorter than this starves no one, and one that is longer is not waited out.
        const NOTICED: [Duration; 2] = [Duration::from_millis(20), Duration::from_secs(2)];
        // HTB keeps a debt as a time, which a higher rate does not shorten. Were the L4S class
        // raised at once, it would have the link to itself until then.
        let [root, _, _, classic, ..] = self.classes;
        let running = qdisc::classes(&netns.netlink, device)?;
        let debt = |class: HtbClass| {
            running
                .iter()
                .find(|running| running.handle == class.handle)
                .map(|class| class.debt)
        };
        if let Some(debt) = debt(root)
            .min(debt(classic))
            .filter(|&debt| debt > NOTICED[0])
        {
            netns.netlink.run([root.put(device), classic.put(device)])?;
            sleep(debt.min(NOTICED[1]));
        }
        netns.netlink.run(self.requests(device, netns))
    }

    fn requests(&self, device: u32, netns: &Netns) -> Vec<Request> {
        let is_new = netns.qdisc(device, SCHEDULER_MAJOR).is_none();
        let root = is_new.then(|| qdisc::add_root_htb(device, SCHEDULER_MAJOR, FIRST_QUEUE_CLASS));
        let mut requests: Vec<Request> = root.into_iter().collect();
        requests.push(qdisc::set_size_offset(
            device,
            SCHEDULER_MAJOR,
            self.size_offset(),
        ));
        requests.extend(self.classes.iter().map(|class| class.put(device)));
        for lane in WITH_FIFOS {
            let class = handle(SCHEDULER_MAJOR, minor(lane));
            let splitter = splitter_major(lane);
            requests.extend([
                qdisc::put_splitter(device, class, splitter, self.longest_frame, self.limit),
                qdisc::put_fifo(device, handle(splitter, 1), fifo_major(lane), self.limit),
            ]);
        }
        requests
    }
}

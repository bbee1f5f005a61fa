//! The heaviest flows of each queue, from the samples that the programs take while someone watches.

mod flow;
mod report;

use std::collections::HashMap;
use std::sync::atomic::{Ordering, fence};
use std::thread::sleep;
use std::time::{Duration, Instant};

use aya_obj::generated::BPF_F_MMAPABLE;
use ecnctl_common::sampling::{RING_LEN, Sampling};
use ecnctl_common::tables::Slot;

pub use self::flow::{Flow, Tunnel};
pub use self::report::{Report, Row};

use self::report::{Place, Sums};
use crate::compile;
use crate::config::Queue;
use crate::error::{Doing, Error, Result};
use crate::kernel::lock::Lock;
use crate::kernel::map::Map;
use crate::kernel::mapped::Mapped;
use crate::kernel::now_ns;
use crate::node::Node;
use crate::state::{SAMPLING, State};

/// The ring holds 256 ms at the node's whole budget.
const POLL: Duration = Duration::from_millis(20);
const RENEWAL: Duration = Duration::from_millis(250);
/// Sampling stops this long after the last renewal.
const TERM: Duration = Duration::from_secs(2);
/// The node may be reconfigured meanwhile.
const REOPENING: Duration = Duration::from_secs(2);

/// Makes the queues sample for as long as it is asked to collect. Any number may run at once.
pub struct Watcher {
    interface: Option<String>,
    /// Each queue that is watched, and whether its packets start with IP.
    queues: HashMap<Slot, (Place, bool)>,
    /// `None` without a queue.
    ring: Option<Ring>,
    opened: Instant,
    renewed: Instant,
    sums: Sums,
}

struct Ring {
    memory: Mapped<Sampling>,
    map_id: u32,
    /// How many of its samples have been dealt with.
    position: u64,
}

impl Watcher {
    /// Of one interface, or of all.
    pub fn start(interface: Option<&str>) -> Result<Self> {
        let mut watcher = Self {
            interface: interface.map(str::to_owned),
            queues: HashMap::new(),
            ring: None,
            opened: Instant::now(),
            renewed: Instant::now(),
            sums: Sums::new(),
        };
        watcher.open()?;
        watcher.sums = Sums::new();
        Ok(watcher)
    }

    pub fn has_queues(&self) -> bool {
        !self.queues.is_empty()
    }

    /// Takes samples for this long.
    pub fn collect(&mut self, span: Duration) -> Result<()> {
        let start = Instant::now();
        while let Some(left) = span.checked_sub(start.elapsed()) {
            if self.opened.elapsed() >= REOPENING {
                self.open()?;
            } else if self.renewed.elapsed() >= RENEWAL {
                self.renew();
            }
            sleep(left.min(POLL));
            // This process may have been stopped.
            self.sums.is_estimate |= self.renewed.elapsed() > TERM;
            self.read();
        }
        Ok(())
    }

    /// What has been collected since the last report: so many flows of each queue at most.
    pub fn report(&mut self, limit: usize) -> Report {
        std::mem::replace(&mut self.sums, Sums::new()).into_report(limit)
    }

    fn open(&mut self) -> Result<()> {
        let (node, only) = (Node::open()?, self.interface.as_deref());
        node.check_attached(only)?;
        self.queues.clear();
        for (name, binding) in &node.installed.bindings {
            let has_queue = compile::settings(&node.installed.config, name).queue() != Queue::Off;
            for (queue, direction) in binding.queues().zip(["egress", "ingress"]) {
                if only.is_none_or(|only| only == name) && (has_queue || direction == "ingress") {
                    let place = (name.as_str().into(), direction);
                    self.queues.insert(queue.slot, (place, binding.is_raw_ip));
                }
            }
        }
        let map = (self.has_queues().then(|| sampling_map(&node.state))).transpose()?;
        if map.as_ref().map(Map::id) != self.ring.as_ref().map(|ring| ring.map_id) {
            // New programs have sampled nothing until now.
            self.sums.is_estimate = true;
            self.ring = map.as_ref().map(Ring::new).transpose()?;
        }
        self.opened = Instant::now();
        self.renew();
        Ok(())
    }

    fn renew(&mut self) {
        self.renewed = Instant::now();
        let Some(ring) = &self.ring else { return };
        for &slot in self.queues.keys() {
            let watch = &ring.memory.watches[usize::from(slot)];
            watch.paces.iter().for_each(|pace| pace.period.set(1));
            watch.until_ns.set(now_ns() + TERM.as_nanos() as u64);
        }
    }

    fn read(&mut self) {
        let Some(Ring {
            memory, position, ..
        }) = &mut self.ring
        else {
            return;
        };
        for next in *position..memory.taken.get() {
            let place = &memory.ring[next as usize % RING_LEN];
            if place.number.get() <= next {
                // It is still being written.
                break;
            }
            fence(Ordering::Acquire);
            let sample = place.get();
            fence(Ordering::Acquire);
            *position = next + 1;
            if memory.taken.get() > next + RING_LEN as u64 {
                // The programs do not wait, so go on from halfway to them.
                *position = memory.taken.get() - RING_LEN as u64 / 2;
                self.sums.missed += *position - next;
                break;
            }
            if let Some((place, is_raw_ip)) = self.queues.get(&sample.slot) {
                let head = bytemuck::bytes_of(&sample.head);
                (self.sums).add(place, Flow::of(head, sample.len, *is_raw_ip), &sample);
            }
        }
    }
}

impl Ring {
    fn new(map: &Map) -> Result<Self> {
        let memory = Mapped::<Sampling>::new(map).doing("open the samples")?;
        Ok(Self {
            position: memory.taken.get(),
            map_id: map.id(),
            memory,
        })
    }
}

/// The first watcher makes it, so a node that nobody watches has none.
fn sampling_map(state: &State) -> Result<Map> {
    if state.is_from_another_build() {
        let advice = "the running programs are from another build: run `ecnctl upgrade` first";
        return Err(Error::Conflict(advice.to_owned()));
    }
    let outer = state.map(SAMPLING)?;
    let _lock = Lock::take("top")?;
    let make = || {
        let map = Map::array::<Sampling>("ecn_sampling", 1, BPF_F_MMAPABLE)?;
        outer.set_inner(0, &map).map(|()| map)
    };
    (outer.inner(0).and_then(|map| map.map_or_else(make, Ok))).doing("make room for samples")
}

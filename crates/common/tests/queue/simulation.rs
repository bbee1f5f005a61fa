//! Senders, one bottleneck, and the clock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;

use ecnctl_common::aqm::Signal;
use ecnctl_common::discipline::Packet;
use ecnctl_common::queue::Queue;

use crate::bottleneck::{self, Bottleneck, Discipline, Frame, Mode, Records};
use crate::senders::{Control, Ecn, Fate, Kind, Source};
use crate::{MS, SECOND};

#[derive(Clone, Debug)]
pub struct Scenario {
    pub mode: Mode,
    pub discipline: Discipline,
    pub mbit: f64,
    pub sources: Vec<Source>,
    /// The time to settle, and the time that is then watched.
    pub spans_ms: [u64; 2],
    /// The clock at the start.
    pub start_ns: u64,
    pub prepare: fn(&mut Bottleneck),
    /// Then all that waits is lost, and the queue is not told.
    pub purge_ms: Option<u64>,
    /// This source uses another port of the node, which has room for it.
    pub elsewhere: Option<usize>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Send(usize),
    Learn(usize, Fate, u64),
    LinkIsFree,
    Purge,
}

/// What became of one source.
#[derive(Clone, Default)]
pub struct Served {
    /// Of the link.
    pub share: f64,
    pub loss: f64,
    pub p99_ms: f64,
    pub marks: u64,
    pub reordered: u64,
    lost: u64,
    delays_ns: Vec<u64>,
    latest_ns: u64,
}

pub struct Outcome {
    pub sources: Vec<Served>,
    pub overloads: u64,
    scenario: String,
}

impl Outcome {
    pub fn share_of(&self, sources: impl IntoIterator<Item = usize>) -> f64 {
        (sources.into_iter().map(|index| self.sources[index].share)).sum()
    }

    pub fn used(&self) -> f64 {
        self.share_of(0..self.sources.len())
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {:.0}% used", self.scenario, 100.0 * self.used())?;
        for source in self.sources.iter().take(4) {
            let (share, loss, p99) = (100.0 * source.share, 100.0 * source.loss, source.p99_ms);
            write!(f, " | {share:.1}%, {loss:.1}% lost, {p99:.1} ms")?;
        }
        Ok(())
    }
}

struct Sender {
    source: Source,
    control: Control,
    sent: u64,
    due_ns: u64,
    is_scheduled: bool,
    served: Served,
}

impl Sender {
    fn packet(&mut self, index: usize, port: &Bottleneck, draw: u32) -> Packet {
        let hash = |key: u64| fastrand::Rng::with_seed(key).u64(1..);
        let (source, flow) = (self.source, self.sent % self.source.flows);
        self.sent += 1;
        let is_l4s = source.ecn == Ecn::Ect1 && port.port.aqm.dualpi2 != 0;
        Packet {
            flow: hash((index as u64) << 48 | flow),
            host: port.port.protection.by_hosts * hash(!source.host),
            bytes: source.frame_bytes * source.segments,
            draw,
            queue: if is_l4s { Queue::L4s } else { Queue::Classic },
            is_nqb: false,
            is_control: source.is_control,
            is_exempt: false,
            is_markable: source.ecn != Ecn::NotEct,
            carries_a_mark: source.ecn != Ecn::NotEct,
            is_gso: source.segments > 1,
            has_socket: source.is_local,
        }
    }
}

struct Simulation {
    now_ns: u64,
    watched_from_ns: u64,
    events: BinaryHeap<Reverse<(u64, Event)>>,
    senders: Vec<Sender>,
    random: fastrand::Rng,
    link_is_free: bool,
    /// How long the last frame to be sent had waited.
    delay_ns: u64,
}

impl Simulation {
    fn at(&mut self, time_ns: u64, event: Event) {
        self.events.push(Reverse((time_ns, event)));
    }

    fn wake(&mut self, index: usize) {
        let sender = &mut self.senders[index];
        if !sender.is_scheduled && sender.control.may_send(&sender.source) {
            sender.is_scheduled = true;
            let due_ns = sender.due_ns.max(self.now_ns);
            self.at(due_ns, Event::Send(index));
        }
    }

    fn send(&mut self, index: usize, port: &mut Bottleneck, records: &Records) {
        let sender = &mut self.senders[index];
        let source = sender.source;
        // Jitter keeps steady senders from locking into step.
        let frames = f64::from(source.segments) * (0.9 + 0.2 * self.random.f64());
        sender.due_ns = self.now_ns + (frames * 1e9 / sender.control.pace(source.kind)) as u64;
        sender.is_scheduled = false;
        sender.control.in_flight += source.segments;
        let packet = sender.packet(index, port, self.random.u32(..));
        let frame = Frame::new(index, source.frame_bytes, packet, self.now_ns);
        if !port.offer(records, frame, source.segments) {
            (0..source.segments).for_each(|_| self.report(&frame, Fate::Lost));
        }
        self.wake(index);
    }

    fn report(&mut self, frame: &Frame, fate: Fate) {
        let Sender { source, served, .. } = &mut self.senders[frame.source];
        if self.now_ns >= self.watched_from_ns && fate == Fate::Lost {
            served.lost += 1;
        } else if self.now_ns >= self.watched_from_ns {
            served.delays_ns.push(self.now_ns - frame.sent_ns);
            served.marks += u64::from(fate == Fate::Marked);
            served.reordered += u64::from(frame.sent_ns < served.latest_ns);
            served.latest_ns = frame.sent_ns;
        }
        let wait_ns = match source.kind {
            Kind::Fixed(_) => return,
            Kind::Blocking => 0,
            // A loss shows when the packets behind it arrive.
            _ => source.round_trip_ns + u64::from(fate == Fate::Lost) * self.delay_ns,
        };
        let event = Event::Learn(frame.source, fate, frame.sent_ns);
        self.at(self.now_ns + wait_ns, event);
    }

    fn serve(&mut self, port: &mut Bottleneck, mbit: f64) {
        let Some(frame) = port.take(self.now_ns, self.random.u32(..)) else {
            return;
        };
        (self.link_is_free, self.delay_ns) = (false, self.now_ns - frame.sent_ns);
        let cost_ns = (f64::from(frame.bytes) * 8e3 / mbit) as u64;
        self.at(self.now_ns + cost_ns, Event::LinkIsFree);
        let fate = match frame.signal {
            Signal::Nothing => Fate::Delivered,
            Signal::Drop => Fate::Lost,
            Signal::Critical | Signal::NonCritical => Fate::Marked,
        };
        self.report(&frame, fate);
    }
}

impl Scenario {
    pub fn new(mode: Mode, mbit: f64, sources: &[Source]) -> Self {
        Self {
            mode,
            discipline: Discipline::DualPi2,
            mbit,
            sources: sources.to_vec(),
            spans_ms: [4000, 6000],
            start_ns: 100 * SECOND,
            prepare: |_| (),
            purge_ms: None,
            elsewhere: None,
        }
    }

    pub fn run(&self) -> Outcome {
        let port = |mode, mbit: f64| {
            let port = bottleneck::port(mode, self.discipline, (mbit * 1e6) as u64);
            Bottleneck::new(port, mode)
        };
        let (mut port, mut other) = (port(self.mode, self.mbit), port(Mode::Shaped, 1000.0));
        (self.prepare)(&mut port);
        let mut room = Records::room();
        let records = Records::new(&mut room);
        let [settle_ns, watch_ns] = self.spans_ms.map(|ms| ms * MS);
        let senders = self.sources.iter().zip(0..).map(|(source, index)| Sender {
            source: *source,
            control: Control::new(source),
            sent: 0,
            due_ns: self.start_ns + source.active_ns.0 + index * MS,
            is_scheduled: false,
            served: Served::default(),
        });
        let mut run = Simulation {
            now_ns: self.start_ns,
            watched_from_ns: self.start_ns + settle_ns,
            events: BinaryHeap::new(),
            senders: senders.collect(),
            random: fastrand::Rng::with_seed(9332),
            link_is_free: true,
            delay_ns: 0,
        };
        (0..self.sources.len()).for_each(|index| run.wake(index));
        if let Some(ms) = self.purge_ms {
            run.at(self.start_ns + ms * MS, Event::Purge);
        }
        while let Some(Reverse((now_ns, event))) = run.events.pop()
            && now_ns < run.watched_from_ns + watch_ns
        {
            run.now_ns = now_ns;
            let seconds = |ns: u64| (ns - self.start_ns) as f64 / 1e9;
            match event {
                Event::Send(index) if now_ns - self.start_ns > self.sources[index].active_ns.1 => {}
                Event::Send(index) if self.elsewhere == Some(index) => {
                    run.send(index, &mut other, &records);
                    other.take(now_ns, 0);
                }
                Event::Send(index) => run.send(index, &mut port, &records),
                Event::Learn(index, fate, sent_ns) => {
                    let (kind, control) =
                        (self.sources[index].kind, &mut run.senders[index].control);
                    control.learn(kind, fate, seconds(sent_ns), seconds(now_ns));
                    run.wake(index);
                }
                Event::LinkIsFree => run.link_is_free = true,
                Event::Purge => {
                    for frame in port.lanes.iter_mut().flat_map(|lane| lane.drain(..)) {
                        run.report(&frame, Fate::Lost);
                    }
                }
            }
            if run.link_is_free {
                run.serve(&mut port, self.mbit);
            }
        }
        let outcome = self.outcome(run.senders, port.state.overload.episodes);
        println!("{outcome}");
        outcome
    }

    fn outcome(&self, senders: Vec<Sender>, overloads: u64) -> Outcome {
        let link_bytes = self.mbit * 125.0 * self.spans_ms[1] as f64;
        let sources = senders.into_iter().map(|sender| {
            let mut served = sender.served;
            let frames = served.delays_ns.len();
            served.share = frames as f64 * f64::from(sender.source.frame_bytes) / link_bytes;
            served.loss = served.lost as f64 / (served.lost + frames as u64) as f64;
            if frames > 0 {
                let (_, p99_ns, _) = served.delays_ns.select_nth_unstable(frames * 99 / 100);
                served.p99_ms = *p99_ns as f64 / 1e6;
            }
            served
        });
        let names = self.sources.iter().take(4);
        let names: Vec<_> = names
            .map(|it| format!("{:.0?} {:?}", it.kind, it.ecn))
            .collect();
        let (mode, discipline, mbit) = (self.mode, self.discipline, self.mbit);
        Outcome {
            sources: sources.collect(),
            overloads,
            scenario: format!(
                "{mode:?} {discipline:?} {mbit} Mbit/s, {}",
                names.join(", ")
            ),
        }
    }
}

//! A port, in the place of the programs and the kernel's scheduler.

use std::collections::VecDeque;

use bytemuck::Zeroable;
use ecnctl_common::aqm::{Aqm, CERTAIN, Signal};
use ecnctl_common::discipline::link::Link;
use ecnctl_common::discipline::records::{SETS, Set, Table};
use ecnctl_common::discipline::shaped::{self, Lane, Place};
use ecnctl_common::discipline::tuning::USUAL_TARGET_NS;
use ecnctl_common::discipline::{Answer, Packet, controller, model};
use ecnctl_common::queue::{Queue, QueueState, VirtualShare};
use ecnctl_common::shared::Shared;
use ecnctl_common::tables::Port;
use ecnctl_common::ticket;

use crate::{FRAME, MS};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Shaped,
    /// Ahead of a FIFO of 50 ms.
    Virtual,
    /// Ahead of a FIFO of this many milliseconds.
    Bare(u64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Discipline {
    DualPi2,
    Red,
    Step,
}

/// A port with the manual's defaults.
pub fn port(mode: Mode, discipline: Discipline, bits_per_second: u64) -> Port {
    let link = Link {
        bits_per_second,
        frame_bytes: FRAME.into(),
    };
    let stretched = |ns: u64| (ns as f64 * link.stretch()) as u64;
    let drained = Aqm::byte_time(bits_per_second * 97 / 100);
    let mut aqm = Aqm {
        l4s: 1,
        marks_only: matches!(mode, Mode::Bare(_)).into(),
        byte_time: match mode {
            Mode::Virtual => drained,
            _ => Aqm::byte_time(bits_per_second),
        },
        second_byte_time: drained,
        update_ns: 16 * MS,
        burst_ns: 10 * MS,
        ..Aqm::default()
    };
    match discipline {
        Discipline::DualPi2 => {
            (aqm.dualpi2, aqm.coupling, aqm.step_ns) = (1, 2, link.usual_step_ns());
            (aqm.target_ns, aqm.update_ns) = (stretched(USUAL_TARGET_NS), stretched(16 * MS));
            [aqm.alpha, aqm.beta] = [0.16, 3.2].map(|hertz| Aqm::gain(hertz / link.stretch()));
        }
        Discipline::Red => {
            (aqm.ramp_start_ns, aqm.ramp_end_ns) = (stretched(5 * MS), stretched(15 * MS));
            aqm.ramp_top = CERTAIN / 10;
        }
        Discipline::Step => [aqm.ramp_start_ns, aqm.ramp_end_ns] = [link.usual_step_ns(); 2],
    }
    let aqm = link.bounded(aqm);
    Port {
        aqm,
        protection: link.protection(&aqm, 10, u64::from(FRAME) + 100),
        max_queued_frame: FRAME + 100,
        ..Port::zeroed()
    }
}

/// The node's records.
pub struct Records<'a>(Vec<&'a Shared<Set>>);

impl<'a> Records<'a> {
    pub fn room() -> Vec<Set> {
        vec![Set::default(); SETS as usize]
    }

    pub fn new(room: &'a mut [Set]) -> Self {
        Self(room.iter_mut().map(Shared::from_mut).collect())
    }
}

impl Table for Records<'_> {
    fn set(&self, index: u32) -> Option<&Shared<Set>> {
        self.0.get(index as usize).copied()
    }
}

#[derive(Clone, Copy)]
pub struct Frame {
    pub source: usize,
    pub bytes: u32,
    pub sent_ns: u64,
    pub signal: Signal,
    packet: Packet,
    place: Option<Place>,
}

impl Frame {
    pub fn new(source: usize, bytes: u32, packet: Packet, sent_ns: u64) -> Self {
        Self {
            source,
            bytes,
            sent_ns,
            signal: Signal::Nothing,
            packet,
            place: None,
        }
    }
}

pub struct Bottleneck {
    pub port: Port,
    pub state: QueueState,
    mode: Mode,
    cpus: [VirtualShare; 2],
    /// By `Lane`. The FIFO behind a model is the first.
    pub lanes: [VecDeque<Frame>; 4],
    fifo_room: u64,
    /// How many bytes Classic is owed by L4S, times ten, and by the sockets.
    credits: [i64; 2],
}

impl Bottleneck {
    pub fn new(port: Port, mode: Mode) -> Self {
        let fifo_ms = if let Mode::Bare(ms) = mode { ms } else { 50 };
        Self {
            fifo_room: port.aqm.bytes_in(fifo_ms * MS).max(8 * u64::from(FRAME)),
            port,
            mode,
            state: QueueState::default(),
            cpus: Default::default(),
            lanes: Default::default(),
            credits: [0; 2],
        }
    }

    /// Offers a packet of this many such frames, and returns whether it was taken.
    pub fn offer(&mut self, records: &Records, mut frame: Frame, segments: u32) -> bool {
        let (port, state) = (&self.port, Shared::from_mut(&mut self.state));
        let (packet, now_ns) = (frame.packet, frame.sent_ns);
        let mut answer = Answer::plain(&packet);
        if self.mode == Mode::Shaped {
            let mut place = shaped::arrive(port, state, records, &packet, now_ns, &mut answer);
            if answer.signal == Signal::Drop {
                return false;
            }
            shaped::join(state, &mut place, packet.bytes, now_ns);
            frame.place = Some(place);
        } else {
            let share = Shared::from_mut(&mut self.cpus[frame.source % 2]);
            let (jiffies, bytes) = (|| now_ns / (4 * MS), packet.bytes.into());
            if model::is_due(&port.aqm, share, bytes, || now_ns, jiffies) {
                if let Some(sample) = model::settle(port, state, share, now_ns) {
                    controller::update(port, state, &sample);
                }
                model::look(port, state, share, now_ns, jiffies);
            }
            if share.is_busy.get() == 0 || !model::concerns(port, share, packet.draw) {
                let is_l4s = packet.queue == Queue::L4s;
                model::forward(&port.aqm, share, bytes, is_l4s);
            } else {
                model::arrive(port, state, share, records, &packet, &mut answer);
                frame.signal = answer.signal;
            }
            if frame.signal == Signal::Drop || bytes > self.fifo_room {
                return false;
            }
            self.fifo_room -= bytes;
        }
        let lane = frame.place.map_or(0, |place| place.lane as usize);
        self.lanes[lane].extend((0..segments).map(|_| frame));
        true
    }

    /// As the scheduler's classes: light flows first, and then L4S, which leaves a tenth to Classic.
    /// Classic and the sockets take turns.
    fn schedule(&mut self) -> Option<Frame> {
        let [classic, l4s, ahead, sockets] = self.lanes.each_ref().map(|lane| !lane.is_empty());
        let lane = if ahead {
            Lane::Ahead
        } else if l4s && !(classic && self.credits[0] > 0) {
            Lane::L4s
        } else if sockets && !(classic && self.credits[1] > 0) {
            Lane::Sockets
        } else {
            Lane::Classic
        };
        let frame = self.lanes[lane as usize].pop_front()?;
        let bytes = i64::from(frame.bytes);
        let [from_l4s, from_sockets] = &mut self.credits;
        match lane {
            Lane::Classic => {
                *from_l4s = (*from_l4s - 9 * bytes).max(-9 * bytes);
                *from_sockets = (*from_sockets - bytes).max(-bytes);
            }
            Lane::L4s if classic => *from_l4s += bytes,
            Lane::Sockets if classic => *from_sockets += bytes,
            _ => {}
        }
        Some(frame)
    }

    /// The frame that the link sends next.
    pub fn take(&mut self, now_ns: u64, draw: u32) -> Option<Frame> {
        let mut frame = self.schedule()?;
        let Some(place) = frame.place else {
            self.fifo_room += u64::from(frame.bytes);
            return Some(frame);
        };
        let (port, state) = (&self.port, Shared::from_mut(&mut self.state));
        let sojourn_ns = ticket::age_ns(ticket::stamp(frame.sent_ns), now_ns);
        if let Some(sample) = shaped::leave(port, state, &place, frame.bytes, sojourn_ns, now_ns) {
            controller::update(port, state, &sample);
        }
        let congestion = place.congestion(&port.aqm, state, sojourn_ns);
        if u64::from(draw) < congestion.likeliest(port) {
            let Packet {
                queue, is_markable, ..
            } = frame.packet;
            frame.signal = place.signal(&port.aqm, &congestion, queue, is_markable, draw);
        }
        Some(frame)
    }
}

//! Sketches of real senders.

use crate::{FRAME, MS, SECOND};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ecn {
    NotEct,
    Ect0,
    Ect1,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// RFC 9438.
    Cubic,
    /// Paced, with DCTCP's answer to marks and Reno's to loss.
    Prague,
    /// Paced at the highest rate of late. It ignores marks and losses.
    Bbr,
    /// This many packets a second, whatever happens.
    Fixed(f64),
    /// Local UDP, which only its socket holds back.
    Blocking,
}

/// One sender of a scenario.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub kind: Kind,
    pub ecn: Ecn,
    pub frame_bytes: u32,
    /// Frames to a packet.
    pub segments: u32,
    pub round_trip_ns: u64,
    /// Its packets belong to this many flows in turn.
    pub flows: u64,
    pub host: u64,
    pub is_control: bool,
    /// It has a UDP socket on the node itself.
    pub is_local: bool,
    /// When it starts and stops.
    pub active_ns: (u64, u64),
}

impl Source {
    pub const fn new(kind: Kind, ecn: Ecn) -> Self {
        Self {
            kind,
            ecn,
            frame_bytes: FRAME,
            segments: 1,
            round_trip_ns: 20 * MS,
            flows: 1,
            host: 1,
            is_control: false,
            is_local: matches!(kind, Kind::Blocking),
            active_ns: (0, u64::MAX),
        }
    }

    pub const fn at(self, round_trip_ms: u64) -> Self {
        Self {
            round_trip_ns: round_trip_ms * MS,
            ..self
        }
    }

    pub const fn during(self, from_ms: u64, to_ms: u64) -> Self {
        Self {
            active_ns: (from_ms * MS, to_ms * MS),
            ..self
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Delivered,
    Marked,
    Lost,
}

/// A sender's congestion control. Windows are in frames, and times in seconds.
#[derive(Default)]
pub struct Control {
    pub in_flight: u32,
    /// A socket that was full wakes its sender when it is half empty.
    is_blocked: bool,
    window: f64,
    round_trip: f64,
    least_round_trip: f64,
    has_reduced: bool,
    reduced_at: f64,
    /// Cubic's window before that, and what Reno's would be now.
    plateau: f64,
    reno: f64,
    alpha: f64,
    round_start: f64,
    round_frames: f64,
    round_marks: f64,
    rounds: usize,
    /// BBR's delivery rates, by round.
    rates: [f64; 10],
}

impl Control {
    pub fn new(source: &Source) -> Self {
        let round_trip = source.round_trip_ns as f64 / SECOND as f64;
        Self {
            window: 10.0,
            round_trip,
            least_round_trip: round_trip,
            alpha: 1.0,
            ..Self::default()
        }
    }

    fn bandwidth(&self) -> f64 {
        (self.rates.iter()).fold(4.0 / self.round_trip, |most, &rate| rate.max(most))
    }

    pub fn may_send(&mut self, source: &Source) -> bool {
        /// What a socket's usual buffer holds.
        const SOCKET_FRAMES: u32 = 92;
        let room = SOCKET_FRAMES >> u32::from(self.is_blocked);
        self.is_blocked = self.in_flight >= room;
        f64::from(self.in_flight + source.segments)
            <= match source.kind {
                Kind::Cubic => self.window.max(source.segments.into()),
                Kind::Prague => 1.25 * self.window + 2.0,
                Kind::Bbr => 2.0 * self.bandwidth() * self.least_round_trip + 4.0,
                Kind::Fixed(_) => f64::MAX,
                Kind::Blocking => room.into(),
            }
    }

    /// Frames a second.
    pub fn pace(&self, kind: Kind) -> f64 {
        match kind {
            Kind::Cubic => 8.0 * self.window / self.least_round_trip,
            Kind::Prague => self.window / self.round_trip,
            Kind::Bbr if self.rounds < 10 => 2.0 * self.bandwidth(),
            Kind::Bbr => self.bandwidth() * [1.25, 0.75].get(self.rounds % 8).unwrap_or(&1.0),
            Kind::Fixed(per_second) => per_second,
            Kind::Blocking => 50_000.0,
        }
    }

    pub fn learn(&mut self, kind: Kind, fate: Fate, sent_at: f64, now: f64) {
        self.in_flight -= 1;
        if fate != Fate::Lost {
            self.round_trip += (now - sent_at - self.round_trip) / 16.0;
            self.round_frames += 1.0;
            self.round_marks += f64::from(fate == Fate::Marked);
        }
        let round = match kind {
            Kind::Prague => self.round_trip.max(0.025),
            _ => self.round_trip,
        };
        if now - self.round_start >= round && self.round_frames > 0.0 {
            self.alpha += (self.round_marks / self.round_frames - self.alpha) / 16.0;
            self.rates[self.rounds % 10] = self.round_frames / (now - self.round_start);
            self.rounds += 1;
            (self.round_start, self.round_frames, self.round_marks) = (now, 0.0, 0.0);
        }
        if fate == Fate::Delivered {
            self.window += self.growth(kind, round, now);
        } else if sent_at > self.reduced_at + round - self.round_trip {
            self.plateau = self.window;
            self.window *= match (kind, fate) {
                (Kind::Prague, Fate::Marked) => 1.0 - self.alpha / 2.0,
                (Kind::Prague, _) => 0.5,
                _ => 0.7,
            };
            self.window = self.window.max(2.0);
            (self.reno, self.reduced_at, self.has_reduced) = (self.window, now, true);
        }
    }

    fn growth(&mut self, kind: Kind, round: f64, now: f64) -> f64 {
        const C: f64 = 0.4;
        match kind {
            Kind::Prague if self.has_reduced => (self.round_trip / round).powi(2) / self.window,
            Kind::Prague => 0.5,
            Kind::Cubic if self.has_reduced => {
                let since_plateau = now - self.reduced_at - (0.3 * self.plateau / C).cbrt();
                self.reno += 0.53 / self.window;
                let goal = (self.plateau + C * since_plateau.powi(3)).max(self.reno);
                ((goal - self.window) / self.window).clamp(0.0, 0.5)
            }
            Kind::Cubic => 1.0,
            _ => 0.0,
        }
    }
}

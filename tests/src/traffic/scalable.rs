//! A small congestion control in the manner of Prague: DCTCP's answer to marks, Reno's to loss,
//! pacing, and growth as if the round trip were at least 25 ms.

use std::thread;
use std::time::{Duration, Instant};

use super::Worker;
use super::datagram::{Feedback, Sender, now_ns};

const VIRTUAL_RTT: Duration = Duration::from_millis(25);
const ALPHA_GAIN: f64 = 1.0 / 16.0;
const MIN_WINDOW: f64 = 2.0;
/// How much sending time a late wake-up may make up for in one burst.
const BURST: Duration = Duration::from_micros(250);
/// Feedback missing for this long means that all in flight was lost.
const TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Control {
    sender: Sender,
    /// In packets.
    window: f64,
    slow_start: bool,
    /// The moving average of the share of packets marked.
    alpha: f64,
    rtt: Duration,
    latest: Feedback,
    heard: Instant,
    round: (Instant, Feedback),
    /// The fewest packets that were missing at any time in this round. Reordering leaves it alone.
    least_missing: u64,
    lost: u64,
    reduced: Instant,
    due: Instant,
}

impl Control {
    pub fn new(sender: Sender) -> Self {
        let now = Instant::now();
        Self {
            sender,
            window: 10.0,
            slow_start: true,
            alpha: 1.0,
            rtt: VIRTUAL_RTT,
            latest: Feedback::default(),
            heard: now,
            round: (now, Feedback::default()),
            least_missing: 0,
            lost: 0,
            reduced: now,
            due: now,
        }
    }

    pub fn step(&mut self) {
        thread::sleep(
            self.due
                .saturating_duration_since(Instant::now())
                .min(Worker::POLL),
        );
        let mut feedback = Feedback::default();
        while self
            .sender
            .socket
            .recv(bytemuck::bytes_of_mut(&mut feedback))
            .is_ok()
        {
            if feedback.packets > self.latest.packets {
                self.learn(feedback);
            }
        }
        let now = Instant::now();
        if now < self.due {
            return;
        }
        let in_flight = (self.sender.sent() - self.latest.expected) as f64;
        if in_flight < self.window * 1.25 + 2.0 {
            self.sender.send();
        } else if now - self.heard > TIMEOUT {
            (self.window, self.heard) = (MIN_WINDOW, now);
            self.sender.send();
        }
        self.due = self.due.max(now - BURST) + self.rtt.div_f64(self.window);
    }

    fn learn(&mut self, feedback: Feedback) {
        let now = Instant::now();
        let before = std::mem::replace(&mut self.latest, feedback);
        let rtt = Duration::from_nanos(now_ns().saturating_sub(feedback.echoed_ns));
        self.rtt = if before.packets == 0 {
            rtt
        } else {
            (self.rtt * 31 + rtt) / 32
        };
        self.heard = now;
        let round = self.rtt.max(VIRTUAL_RTT);

        let missing = feedback.expected.saturating_sub(feedback.packets);
        self.least_missing = self.least_missing.min(missing);
        let mut lost = self.slow_start && missing > 3;
        let (round_start, at_start) = self.round;
        if now - round_start >= round {
            let marked = (feedback.marks - at_start.marks) as f64
                / (feedback.packets - at_start.packets) as f64;
            self.alpha += ALPHA_GAIN * (marked - self.alpha);
            self.round = (now, feedback);
            if self.least_missing > self.lost {
                // All that is missing by now went in the same episode.
                (lost, self.lost) = (true, missing);
            }
            self.least_missing = missing;
        }

        let (delivered, marked) = (
            feedback.packets - before.packets,
            feedback.marks - before.marks,
        );
        if (lost || marked > 0) && (self.slow_start || now - self.reduced >= round) {
            self.window *= if lost { 0.5 } else { 1.0 - self.alpha / 2.0 };
            (self.slow_start, self.reduced) = (false, now);
        }
        let growth = if self.slow_start {
            0.5
        } else {
            self.rtt.div_duration_f64(round).powi(2) / self.window
        };
        // Where nothing ever pushes back, stay at a rate that leaves the CPU time for other things.
        let most = self.rtt.as_secs_f64() * 1e9 / 8.0 / self.sender.payload_bytes() as f64;
        self.window = (self.window + growth * (delivered - marked) as f64)
            .min(most)
            .max(MIN_WINDOW);
    }
}

//! Finds the hop that changes a codepoint, from the headers that routers quote in ICMP errors.

mod congestion;
mod hop;
mod report;
mod tracer;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecnctl_common::ecn::Ecn;

pub use self::hop::{Fault, Hop, Quote};
pub use self::report::{Ending, Report};

use self::tracer::{ORDER, Probe, Tracer};
use crate::Error;
use crate::icmp::Cause;

/// The first port of traceroute, which firewalls know and hosts leave closed.
pub const PORT: u16 = 33434;

/// How long a hop may hold up the next. Its answers still count when they come later.
const STEP: Duration = Duration::from_millis(200);
/// The same, once this many hops in a row are silent, since all the rest may be.
const QUICK_STEP: Duration = Duration::from_millis(25);
const SILENT_HOPS_TO_HURRY: u8 = 2;
/// Linux earns one more ICMP error each second.
const RETRY_AFTER: Duration = Duration::from_millis(1050);
const RETRIES: u32 = 2;
/// Copies of a codepoint that a hop has not answered though it did answer Not-ECT.
const COPIES_ON_SUSPICION: usize = 3;

/// How to trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// Below 64.
    pub dscp: u8,
    /// The highest TTL.
    pub max_hops: u8,
    /// How long to wait for answers after the last probe.
    pub timeout: Duration,
}

impl Tracer {
    fn answered(&self) -> impl Iterator<Item = &Probe> {
        self.probes.iter().filter(|probe| probe.answer.is_some())
    }

    fn missing(&self, ttl: u8) -> Vec<Ecn> {
        let is_answered = |ecn| {
            self.answered()
                .any(|probe| (probe.ttl, probe.ecn) == (ttl, ecn))
        };
        ORDER.into_iter().filter(|ecn| !is_answered(*ecn)).collect()
    }

    /// The hop that ends the path.
    fn end(&self) -> Option<u8> {
        let ends = |probe: &&Probe| {
            (probe.answer.as_ref()).is_some_and(|answer| answer.cause != Cause::TimeExceeded)
        };
        self.probes.iter().filter(ends).map(|probe| probe.ttl).min()
    }

    /// That hop, or else the furthest that has answered.
    fn last_hop(&self) -> Option<u8> {
        self.end()
            .or_else(|| self.answered().map(|probe| probe.ttl).max())
    }

    /// Goes on a hop at a time, so that the target is not sent more than it will answer.
    fn explore(&mut self, max_hops: u8) -> Result<(), Error> {
        for ttl in 1..=max_hops {
            if self.end().is_some() || self.has_listener {
                break;
            }
            let silent_hops = ttl - 1 - self.last_hop().unwrap_or(0);
            let step = if silent_hops < SILENT_HOPS_TO_HURRY {
                STEP
            } else {
                QUICK_STEP
            };
            ORDER.into_iter().for_each(|ecn| self.send(ttl, ecn));
            self.listen(Instant::now() + step, |tracer| {
                tracer.missing(ttl).is_empty()
            })?;
        }
        Ok(())
    }

    /// The hops that may still have something to tell.
    fn incomplete(&self, max_hops: u8) -> Vec<u8> {
        let before_listener = self.has_listener.then(|| self.last_hop().unwrap_or(0));
        let hops = 1..=self.end().or(before_listener).unwrap_or(max_hops);
        hops.filter(|ttl| !self.missing(*ttl).is_empty()).collect()
    }

    fn retry(&mut self, ttl: u8) {
        let missing = self.missing(ttl);
        let is_suspect = !missing.contains(&Ecn::NotEct);
        let copies = if is_suspect { COPIES_ON_SUSPICION } else { 1 };
        for ecn in missing.into_iter().filter(|ecn| ecn.is_capable()) {
            (0..copies).for_each(|_| self.send(ttl, ecn));
        }
        self.send(ttl, Ecn::NotEct);
    }
}

/// Traces the way to `target`. Over IPv4 that needs `CAP_NET_RAW`.
pub fn trace(target: SocketAddr, options: Options) -> Result<Report, Error> {
    let mut tracer = Tracer::open(target, options.dscp)?;
    let is_complete = |tracer: &Tracer| tracer.incomplete(options.max_hops).is_empty();
    let mut next_try = Instant::now() + RETRY_AFTER;
    tracer.explore(options.max_hops)?;
    for _ in 0..RETRIES {
        tracer.listen(next_try, is_complete)?;
        next_try = Instant::now() + RETRY_AFTER;
        for ttl in tracer.incomplete(options.max_hops) {
            tracer.retry(ttl);
        }
    }
    tracer.listen(Instant::now() + options.timeout, is_complete)?;
    match tracer.last_hop() {
        None if !tracer.has_listener => Err(Error::NoHop(target.ip())),
        last => Ok(Report::new(
            target,
            options.dscp,
            &tracer,
            last.unwrap_or(0),
        )),
    }
}

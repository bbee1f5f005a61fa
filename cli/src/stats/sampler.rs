//! Reads the node again and again, and gives what happened in between.

use std::time::Instant;

use ecnctl_loader::Node;
use ecnctl_loader::stats::{Origins, Reading, Stats};

use crate::failure::Failure;

pub struct Sampler<'a> {
    interface: Option<&'a str>,
    readings: Vec<Reading>,
    origins: Origins,
    taken: Instant,
}

/// The counts of one interval.
pub struct Interval {
    pub stats: Stats,
    pub seconds: f64,
}

impl<'a> Sampler<'a> {
    pub fn start(interface: Option<&'a str>) -> Result<Self, Failure> {
        let node = Node::open()?;
        Ok(Self {
            interface,
            readings: node.readings(interface)?,
            origins: node.origins()?,
            taken: Instant::now(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.readings.is_empty()
    }

    /// Everything up to the latest reading.
    pub fn totals(&self) -> Stats {
        Stats {
            origins: self.origins.clone(),
            ..Stats::new(&self.readings)
        }
    }

    /// Opens the node anew, since it may have been reconfigured or upgraded meanwhile.
    pub fn advance(&mut self) -> Result<Interval, Failure> {
        let later = Self::start(self.interface)?;
        let interval = Interval {
            stats: Stats {
                origins: later.origins.since(&self.origins),
                ..Stats::between(&self.readings, &later.readings)
            },
            seconds: (later.taken - self.taken).as_secs_f64(),
        };
        *self = later;
        Ok(interval)
    }
}

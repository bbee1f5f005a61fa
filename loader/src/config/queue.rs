//! An interface's queue and AQM, with the defaults filled in.

use super::keyword::keywords;
use super::{Depth, Interface, StepThresh, Time};

keywords! {
    /// Where the AQM learns the queue's delay.
    Queue {
        /// Two real queues on an ifb device.
        Shaped = "shaped",
        /// A model of queues that drain a little slower than the link.
        Virtual = "virtual",
        Off = "off",
    }
}

keywords! {
    /// The marking discipline.
    Aqm {
        DualPi2 = "dualpi2",
        Red = "red",
        Step = "step",
    }
}

/// The chosen AQM with its parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AqmSettings {
    DualPi2(DualPi2),
    Red(Red),
    Step { threshold: Depth },
}

/// RFC 9332 Appendix A, with the names and defaults of tc-dualpi2.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DualPi2 {
    pub target: Time,
    pub tupdate: Time,
    /// The integral gain in Hz, with `tupdate` already in it.
    pub alpha: f64,
    /// The proportional gain in Hz.
    pub beta: f64,
    pub coupling_factor: u8,
    /// The native L4S threshold, unless it is off.
    pub step_thresh: Option<Depth>,
    /// A fixed p' that replaces the controller.
    pub probability: Option<f64>,
}

/// A probability that rises from 0 at `min` to `max_probability` at `max`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Red {
    pub min: Depth,
    pub max: Depth,
    pub max_probability: f64,
}

const fn millis(millis: u64) -> Depth {
    Depth::Time(Time::from_millis(millis))
}

impl Interface {
    pub fn queue(&self) -> Queue {
        self.queue.unwrap_or(if self.rate.is_some() {
            Queue::Shaped
        } else {
            Queue::Virtual
        })
    }

    pub fn aqm(&self) -> Aqm {
        self.aqm.unwrap_or(Aqm::DualPi2)
    }

    /// Packets that each shaped queue holds.
    pub fn limit(&self) -> u32 {
        self.limit.unwrap_or(10_000)
    }

    /// RFC 9331 5.1: when false, ECT(1) is treated as Not-ECT.
    pub fn l4s(&self) -> bool {
        self.l4s.unwrap_or(true)
    }

    /// The percentage of the rate that L4S traffic cannot take from Classic.
    pub fn classic_protection(&self) -> u8 {
        self.classic_protection.unwrap_or(10)
    }

    /// The percentage of the rate, or of the link's speed, at which a virtual queue drains.
    pub fn drain(&self) -> f64 {
        self.drain.unwrap_or(97.0)
    }

    /// How long a virtual queue must have been busy before it signals.
    pub fn burst(&self) -> Time {
        self.burst.unwrap_or(Time::from_millis(10))
    }

    pub fn aqm_settings(&self) -> AqmSettings {
        match self.aqm() {
            Aqm::DualPi2 => AqmSettings::DualPi2(self.dualpi2()),
            Aqm::Red => AqmSettings::Red(Red {
                min: self.min.unwrap_or(millis(5)),
                max: self.max.unwrap_or(millis(15)),
                max_probability: self.max_probability.unwrap_or(0.1),
            }),
            Aqm::Step => AqmSettings::Step {
                threshold: self.threshold.unwrap_or(millis(1)),
            },
        }
    }

    fn dualpi2(&self) -> DualPi2 {
        let base = self
            .round_trips()
            .map_or(Controller::DEFAULT, Controller::for_round_trips);
        DualPi2 {
            target: self.target.unwrap_or(base.target),
            tupdate: self.tupdate.unwrap_or(base.tupdate),
            alpha: self.alpha.unwrap_or(base.alpha),
            beta: self.beta.unwrap_or(base.beta),
            coupling_factor: self.coupling_factor.unwrap_or(2),
            step_thresh: match self.step_thresh {
                None => Some(millis(1)),
                Some(StepThresh::At(depth)) => Some(depth),
                Some(StepThresh::Off) => None,
            },
            probability: self.probability,
        }
    }

    /// The typical and the longest round trip. Where one is given, the longest is six times the typical.
    fn round_trips(&self) -> Option<(Time, Time)> {
        match (self.typical_rtt, self.max_rtt) {
            (Some(typical), Some(max)) => Some((typical, max)),
            (Some(typical), None) => {
                Some((typical, Time::from_nanos(typical.nanos().saturating_mul(6))))
            }
            (None, Some(max)) => Some((Time::from_nanos(max.nanos() / 6), max)),
            (None, None) => None,
        }
    }
}

/// The parameters of the PI controller that follow from the round trips.
struct Controller {
    target: Time,
    tupdate: Time,
    alpha: f64,
    beta: f64,
}

impl Controller {
    const DEFAULT: Self = Self {
        target: Time::from_millis(15),
        tupdate: Time::from_millis(16),
        alpha: 0.16,
        beta: 3.2,
    };

    /// RFC 9332 Figure 2.
    fn for_round_trips((typical, max): (Time, Time)) -> Self {
        let tupdate = typical.min(Time::from_nanos(max.nanos() / 3));
        let max_secs = max.duration().as_secs_f64();
        Self {
            target: typical,
            tupdate,
            alpha: 0.1 * tupdate.duration().as_secs_f64() / (max_secs * max_secs),
            beta: 0.3 / max_secs,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trips_give_the_values_of_rfc_9332_figure_2() {
        let interface = Interface {
            typical_rtt: Some(Time::from_millis(15)),
            max_rtt: Some(Time::from_millis(100)),
            ..Interface::default()
        };
        let derived = interface.dualpi2();
        assert_eq!(derived.target, Time::from_millis(15));
        assert_eq!(derived.tupdate, Time::from_millis(15));
        assert!((derived.alpha - 0.15).abs() < 1e-9);
        assert!((derived.beta - 3.0).abs() < 1e-9);
    }
}

//! An interface's queue and AQM, with the defaults filled in.

use super::{Aqm, Depth, Framing, Interface, LinkPreset, StepThresh, Time};

/// The chosen AQM with its parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AqmSettings {
    /// Two coupled queues.
    DualPi2(DualPi2),
    /// One queue, marked along a ramp.
    Red(Red),
    /// One queue, in which all is marked or nothing.
    Step {
        /// Above this, every packet is marked.
        threshold: Depth,
    },
}

/// RFC 9332 Appendix A, with the names and defaults of tc-dualpi2.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DualPi2 {
    /// The Classic delay to aim for.
    pub target: Time,
    /// The time between updates of p'.
    pub tupdate: Time,
    /// The integral gain in Hz, with `tupdate` already in it.
    pub alpha: f64,
    /// The proportional gain in Hz.
    pub beta: f64,
    /// k: L4S is marked with k times p'.
    pub coupling_factor: u8,
    /// The native L4S threshold, unless it is off.
    pub step_thresh: Option<Depth>,
    /// A fixed p' that replaces the controller.
    pub probability: Option<f64>,
}

/// A probability that rises from 0 at `min` to `max_probability` at `max`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Red {
    /// Below this, nothing is marked.
    pub min: Depth,
    /// Above this, everything is.
    pub max: Depth,
    /// From 0 to 1.
    pub max_probability: f64,
}

impl Interface {
    /// The overhead, least size and framing of frames that have a link header of this length.
    /// `implied` stands in where the settings name no link.
    pub fn link_cost(&self, header_len: i16, implied: Option<LinkPreset>) -> (i16, u16, Framing) {
        let preset = self.link.or(implied).map(LinkPreset::cost);
        let (overhead, mpu, framing) = preset.unwrap_or((header_len, 0, Framing::None));
        (
            self.overhead.unwrap_or(overhead - header_len),
            self.mpu.unwrap_or(mpu),
            self.framing.unwrap_or(framing),
        )
    }

    /// The chosen AQM, with every parameter filled in.
    pub fn aqm_settings(&self) -> AqmSettings {
        match self.aqm() {
            Aqm::DualPi2 => AqmSettings::DualPi2(self.dualpi2()),
            Aqm::Red => AqmSettings::Red(Red {
                min: self.min(),
                max: self.max(),
                max_probability: self.max_probability(),
            }),
            Aqm::Step => AqmSettings::Step {
                threshold: self.threshold(),
            },
        }
    }

    fn dualpi2(&self) -> DualPi2 {
        DualPi2 {
            target: self.target(),
            tupdate: self.tupdate(),
            alpha: self.alpha(),
            beta: self.beta(),
            coupling_factor: self.coupling_factor(),
            step_thresh: match self.step_thresh() {
                StepThresh::At(depth) => Some(depth),
                StepThresh::Off => None,
            },
            probability: self.probability,
        }
    }

    /// The defaults of the PI controller.
    pub(super) fn controller(&self) -> Controller {
        self.round_trips()
            .map_or(Controller::DEFAULT, Controller::for_round_trips)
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
pub(super) struct Controller {
    pub target: Time,
    pub tupdate: Time,
    pub alpha: f64,
    pub beta: f64,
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

//! The limits that follow from a link's rate.

use super::tuning::*;
use crate::aqm::{Aqm, time_for};
use crate::protection::{Budget, Protection};

/// A link, and what follows from its rate.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub bits_per_second: u64,
    /// What a full frame takes on it.
    pub frame_bytes: u64,
}

impl Link {
    fn time_for(&self, bytes: u64) -> u64 {
        time_for(bytes, Aqm::byte_time(self.bits_per_second))
    }

    fn slow_target_ns(&self) -> u64 {
        USUAL_TARGET_NS.max(self.time_for(LEAST_TARGET_FRAMES * self.frame_bytes))
    }

    /// How many times longer than usual the default delays are.
    pub fn stretch(&self) -> f64 {
        self.slow_target_ns() as f64 / USUAL_TARGET_NS as f64
    }

    pub fn usual_step_ns(&self) -> u64 {
        let (least_ns, frames) = USUAL_STEP;
        least_ns.max(self.time_for(frames * self.frame_bytes))
    }

    /// Adds the bounds that follow from a discipline's settings.
    pub fn bounded(&self, mut aqm: Aqm) -> Aqm {
        aqm.overload_ns = self.slow_target_ns().max(aqm.ramp_end_ns.saturating_mul(2));
        // The real queue behind a model overflows no later because its link is slow.
        let stretch = if aqm.marks_only != 0 {
            1.0
        } else {
            self.stretch()
        };
        aqm.flood_ns = (USUAL_FLOOD_NS as f64 * stretch) as u64;
        aqm.limit_ns = VIRTUAL_BUFFER_NS.max(aqm.target_ns.max(aqm.overload_ns).saturating_mul(2));
        aqm
    }

    fn light_flow_rate(&self) -> u64 {
        (self.bits_per_second / LIGHT_PART)
            .max(LIGHT_BITS_PER_SECOND)
            .min(self.bits_per_second * MOST_LIGHT_PERCENT / 100)
    }

    /// The most that light flows send ahead of the queues, in bits a second, and the bytes that they
    /// may send at once. It is at most half of what `classic_percent` leaves.
    pub fn light_budget(&self, classic_percent: u8) -> (u64, u64) {
        let unprotected = self.bits_per_second * u64::from(100 - classic_percent) / 100;
        let rate = (self.light_flow_rate())
            .max(self.bits_per_second / BUDGET_PART)
            .min(unprotected / 2)
            .max(1);
        let (part, frames) = BUDGET_DEPTH;
        (rate, (rate / 8 / part).max(frames * self.frame_bytes))
    }

    /// The rule's limits under this discipline. No frame takes more than `longest_bytes`.
    pub fn protection(&self, aqm: &Aqm, classic_percent: u8, longest_bytes: u64) -> Protection {
        let usual_ns = if aqm.marks_only != 0 {
            BARE_MEMORY_NS
        } else {
            MEMORY_NS
        };
        let bits = self.bits_per_second as f64;
        let memory_bytes = ((bits * usual_ns as f64 / 8e9) as u64)
            .max(LEAST_MEMORY_FRAMES * self.frame_bytes)
            .min(MOST_MEMORY_BYTES);
        let memory_ns = self.time_for(memory_bytes).max(1);
        let (budget_rate, budget_bytes) = self.light_budget(classic_percent);
        let byte_time = Aqm::byte_time(budget_rate);
        let target_ns = (aqm.target_ns.max(aqm.ramp_end_ns)).max(self.slow_target_ns());
        let step_ns = match aqm.step_ns {
            u64::MAX => self.usual_step_ns(),
            given => given,
        };
        Protection {
            memory_ns,
            fading: (1 << 60) / memory_ns,
            crowd_bytes: memory_bytes / u64::from(FLOW_SETS),
            light_bytes: ((memory_bytes as f64 * self.light_flow_rate() as f64 / bits) as u64)
                .max(1),
            frame_bytes: longest_bytes,
            budget: Budget {
                byte_time,
                depth_ns: time_for(budget_bytes, byte_time),
            },
            limit_ns: aqm.target_ns.max(step_ns.saturating_mul(2)),
            full_ns: (target_ns.saturating_mul(FULL_TARGETS))
                .max(self.time_for(LEAST_FULL_FRAMES * self.frame_bytes)),
            demotion_ns: target_ns.saturating_mul(DEMOTION_TARGETS),
            ..Protection::default()
        }
    }
}

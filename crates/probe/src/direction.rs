//! What one direction of a path did to each codepoint.

use std::collections::BTreeSet;
use std::time::Duration;

use ecnctl_common::ecn::Ecn;
use serde::Serialize;

use crate::{ByCodepoint, Verdict};

/// Loss is blamed on the codepoint if chance would explain it less often than this. Where nothing
/// of it arrived, less proof will do, since heavy loss seldom takes every probe.
const CHANCE_OF_TOTAL_LOSS: f64 = 1e-2;
const CHANCE_OF_PARTIAL_LOSS: f64 = 1e-5;
/// Delays closer than this are not told apart, nor those with fewer samples.
const NOTABLE_DELAY_MS: f64 = 1.0;
const FEWEST_DELAYS: u32 = 8;

/// What an answer tells of one direction. A field is absent unless both its ends are known.
#[derive(Clone, Copy)]
pub struct Sample {
    pub round_trip: Duration,
    pub ecn: Option<Ecn>,
    pub dscp: Option<u8>,
}

/// Round-trip times in milliseconds, without the time spent in the reflector.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct RoundTrip {
    /// The shortest.
    pub min_ms: f64,
    /// The middle one.
    pub median_ms: f64,
    /// The longest.
    pub max_ms: f64,
    #[serde(skip)]
    quartiles_ms: [f64; 2],
}

impl RoundTrip {
    fn new(mut times: Vec<Duration>) -> Option<Self> {
        times.sort();
        let last = times.len().checked_sub(1)?;
        let at = |index: usize| times[index].as_micros() as f64 / 1e3;
        Some(Self {
            min_ms: at(0),
            median_ms: at(last / 2),
            max_ms: at(last),
            quartiles_ms: [at(last / 4), at(last - last / 4)],
        })
    }
}

/// The probes of one codepoint in one direction.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Row {
    /// How many.
    pub sent: u32,
    /// What they arrived as, where that is known.
    pub arrived: ByCodepoint<u32>,
    /// Those with no reply. The other direction was Not-ECT for all.
    pub lost: u32,
    /// What the path does to this codepoint.
    pub verdict: Verdict,
    /// The DSCPs that they arrived with.
    pub dscp: BTreeSet<u8>,
    /// Absent if all were lost.
    pub round_trip: Option<RoundTrip>,
}

impl Row {
    /// With the verdict that the arrivals alone support.
    pub(crate) fn new(ecn: Ecn, samples: impl Iterator<Item = Option<Sample>>) -> Self {
        let samples: Vec<Option<Sample>> = samples.collect();
        let answers = || samples.iter().flatten();
        let mut row = Self {
            sent: samples.len() as u32,
            arrived: ByCodepoint::from_fn(|ecn| {
                answers().filter(|sample| sample.ecn == Some(ecn)).count() as u32
            }),
            lost: (samples.len() - answers().count()) as u32,
            verdict: Verdict::Unknown,
            dscp: answers().filter_map(|sample| sample.dscp).collect(),
            round_trip: RoundTrip::new(answers().map(|sample| sample.round_trip).collect()),
        };
        if row.is_observed() {
            // Neither loss nor congestion makes a forbidden change, so one is enough.
            row.verdict = Verdict::of(ecn, row.became(ecn).unwrap_or(ecn));
        }
        row
    }

    pub(crate) fn is_observed(&self) -> bool {
        self.arrived.values().any(|count| *count > 0)
    }

    fn answered(&self) -> u32 {
        self.sent - self.lost
    }

    /// The commonest forbidden change of `sent`.
    pub(crate) fn became(&self, sent: Ecn) -> Option<Ecn> {
        (self.arrived.iter())
            .filter(|(ecn, count)| **count > 0 && Verdict::of(sent, *ecn).is_fault())
            .max_by_key(|(_, count)| **count)
            .map(|(ecn, _)| ecn)
    }

    /// Whether it lost more than `control` did, beyond chance.
    pub(crate) fn is_dropped_beside(&self, control: &Self) -> bool {
        let limit = match self.answered() {
            0 => CHANCE_OF_TOTAL_LOSS,
            _ => CHANCE_OF_PARTIAL_LOSS,
        };
        // Fisher's exact test: were the answers dealt at random, how often would it get so few?
        let answers = self.answered() + control.answered();
        let chance_of = |own: u32| {
            let ways = ln_choose(self.sent, own) + ln_choose(control.sent, answers - own);
            (ways - ln_choose(self.sent + control.sent, answers)).exp()
        };
        let chance: f64 = (answers.saturating_sub(control.sent)..=self.answered())
            .map(chance_of)
            .sum();
        control.is_observed() && chance < limit
    }

    /// By how much its round trip is longer than `other`'s, if their middle halves lie apart.
    pub(crate) fn delay_beyond(&self, other: &Self) -> Option<f64> {
        let (own, others) = (self.round_trip?, other.round_trip?);
        (self.answered().min(other.answered()) >= FEWEST_DELAYS
            && own.quartiles_ms[0] > others.quartiles_ms[1] + NOTABLE_DELAY_MS)
            .then_some(own.median_ms - others.median_ms)
    }
}

fn ln_choose(n: u32, k: u32) -> f64 {
    (0..k)
        .map(|i| (f64::from(n - i) / f64::from(k - i)).ln())
        .sum()
}

/// One direction of a path.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Direction {
    /// By the codepoint that was sent.
    #[serde(flatten)]
    pub rows: ByCodepoint<Row>,
    /// JSON has these apart, so that a direction holds nothing but codepoints.
    #[serde(skip)]
    pub conditions: Conditions,
}

/// What is worth knowing of a direction, and is no fault.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Conditions {
    /// The share of ECT(0) and ECT(1) that arrived as CE. Absent if none was seen to arrive.
    pub ce_share: Option<f64>,
    /// That share is 1, which congestion seldom explains.
    pub suspect: bool,
    /// Some probe arrived with another DSCP.
    pub dscp_changed: bool,
    /// One codepoint is delayed more than another.
    pub delay_differs: bool,
}

impl Direction {
    pub(crate) fn new(mut rows: ByCodepoint<Row>, dscp: u8) -> Self {
        let capable = [&rows[Ecn::Ect0], &rows[Ecn::Ect1]];
        let marked: u32 = capable.iter().map(|row| row.arrived[Ecn::Ce]).sum();
        let arrived: u32 = capable.iter().flat_map(|row| row.arrived.values()).sum();
        let suspect = marked == arrived && capable.iter().all(|row| row.is_observed());

        let control = rows[Ecn::NotEct].clone();
        for ecn in [Ecn::Ect0, Ecn::Ect1, Ecn::Ce] {
            if !rows[ecn].verdict.is_fault() && rows[ecn].is_dropped_beside(&control) {
                rows[ecn].verdict = Verdict::Dropped;
            }
        }
        // A congested queue drops Not-ECT where it marks the others, and is right to.
        if control.answered() == 0 && marked == 0 && control.is_dropped_beside(&rows[Ecn::Ect0]) {
            rows[Ecn::NotEct].verdict = Verdict::Dropped;
        }
        let dscp_changed = rows
            .values()
            .flat_map(|row| &row.dscp)
            .any(|seen| *seen != dscp);
        let conditions = Conditions {
            ce_share: (arrived > 0).then(|| f64::from(marked) / f64::from(arrived)),
            suspect,
            dscp_changed,
            delay_differs: widest_delay(&rows).is_some(),
        };
        Self { rows, conditions }
    }

    pub(crate) fn has_fault(&self) -> bool {
        self.rows.values().any(|row| row.verdict.is_fault())
    }

    pub(crate) fn passes(&self, codepoints: &[Ecn]) -> bool {
        codepoints
            .iter()
            .all(|ecn| self.rows[*ecn].verdict == Verdict::Passes)
    }

    /// L4S needs ECT(1) and CE to arrive, and nothing else to be taken for them.
    pub(crate) fn harms_l4s(&self) -> bool {
        self.rows.iter().any(|(ecn, row)| {
            row.verdict == Verdict::Mangled || ecn.is_l4s() && row.verdict.is_fault()
        })
    }
}

/// The slower codepoint, the quicker one, and the milliseconds between them.
pub fn widest_delay(rows: &ByCodepoint<Row>) -> Option<(Ecn, Ecn, f64)> {
    let observed = || rows.iter().filter(|(_, row)| row.is_observed());
    let pairs = observed().flat_map(|(slow, row)| {
        observed().filter_map(move |(quick, other)| Some((slow, quick, row.delay_beyond(other)?)))
    });
    pairs.max_by(|a, b| a.2.total_cmp(&b.2))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fifteen probes of each codepoint, through `path`.
    fn direction(mut path: impl FnMut(Ecn) -> Option<Ecn>) -> Direction {
        let rows = ByCodepoint::from_fn(|sent| {
            let sample = |ecn| Sample {
                round_trip: Duration::ZERO,
                ecn: Some(ecn),
                dscp: Some(0),
            };
            Row::new(sent, (0..15).map(|_| path(sent).map(sample)))
        });
        Direction::new(rows, 0)
    }

    #[test]
    fn loss_and_congestion_never_look_like_a_fault() {
        let mut random = fastrand::Rng::with_seed(3168);
        for (loss, congestion) in [(0.1, 0.0), (0.1, 0.3), (0.3, 0.0), (0.0, 0.9), (0.0, 1.0)] {
            for _ in 0..2000 {
                let direction = direction(|sent| match random.f64() < congestion {
                    _ if random.f64() < loss => None,
                    true => sent.is_capable().then_some(Ecn::Ce),
                    false => Some(sent),
                });
                assert!(!direction.has_fault(), "{direction:?}");
            }
        }
    }

    #[test]
    fn a_dropped_codepoint_is_found_through_loss() {
        let mut random = fastrand::Rng::with_seed(9331);
        for _ in 0..2000 {
            let found = direction(|sent| (sent != Ecn::Ect1 && random.f64() > 0.1).then_some(sent));
            assert_eq!(found.rows[Ecn::Ect1].verdict, Verdict::Dropped);
            assert!(found.passes(&[Ecn::NotEct, Ecn::Ect0, Ecn::Ce]));
        }
    }

    #[test]
    fn a_path_that_loses_everything_is_unknown() {
        let direction = direction(|_| None);
        assert!(
            direction
                .rows
                .values()
                .all(|row| row.verdict == Verdict::Unknown)
        );
    }
}

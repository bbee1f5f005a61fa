//! Pre-congestion notification: which traffic is PCN (RFC 6660), and each link's meters (RFC 5670).

use serde::{Deserialize, Serialize};

use super::setting::{Need, settings};
use super::{Rate, Size, TrafficClass, is_default};

/// `[pcn]`: the traffic that is metered instead of meeting the AQM.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Pcn {
    /// IP packets with these DSCPs.
    #[serde(skip_serializing_if = "is_default")]
    pub dscp: Vec<u8>,
    /// TRILL frames whose inner label has one of these priorities.
    #[serde(skip_serializing_if = "is_default")]
    pub trill_priority: Vec<u8>,
    /// Labels in these traffic classes.
    #[serde(skip_serializing_if = "is_default")]
    pub mpls_classes: Vec<PcnClass>,
}

/// RFC 5129 Appendix A: three traffic classes for the three PCN states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct PcnClass {
    /// NM.
    pub not_marked: TrafficClass,
    /// ThM.
    pub threshold_marked: TrafficClass,
    /// ETM.
    pub excess_marked: TrafficClass,
}

const THRESHOLD_METER: Need<PcnMeters> = Need {
    text: "threshold-rate",
    hint: "",
    is_met: |meters| meters.threshold_rate.is_some(),
};
const EXCESS_METER: Need<PcnMeters> = Need {
    text: "excess-rate",
    hint: "",
    is_met: |meters| meters.excess_rate.is_some(),
};
const FULL_FRAME: Size = Size::from_bytes(1500);

settings! {
    /// An interface's `pcn` table. A meter runs when its rate is given.
    #[derive(Copy)]
    pub struct PcnMeters, flags "pcn-" {
        "PCN" {
            /// Above this rate, all PCN packets are threshold-marked
            ///
            /// At most `excess-rate`
            threshold_rate: Option<Rate> {}
            /// The threshold meter's bucket
            threshold_depth: Option<Size> {
                default_text: "10ms of the rate, at least 15000b",
                range: FULL_FRAME..=Size::LARGEST,
                needs: [THRESHOLD_METER],
            }
            /// The threshold meter marks while its bucket holds less
            threshold_level: Option<Size> {
                default_text: "half the depth",
                needs: [THRESHOLD_METER],
            }
            /// The share of PCN traffic above this rate is excess-traffic-marked
            excess_rate: Option<Rate> {}
            /// The excess-traffic meter's bucket
            excess_depth: Option<Size> {
                default_text: "10ms of the rate, at least 15000b",
                range: FULL_FRAME..=Size::LARGEST,
                needs: [EXCESS_METER],
            }
        }
    }
}

/// RFC 5670 2.3: marks every packet while the bucket holds less than `level`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThresholdMeter {
    /// At which the bucket fills.
    pub rate: Rate,
    /// The bucket's size.
    pub depth: Size,
    /// The marking threshold.
    pub level: Size,
}

/// RFC 5670 2.4: marks the share of the traffic that exceeds `rate`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExcessMeter {
    /// At which the bucket fills.
    pub rate: Rate,
    /// The bucket's size.
    pub depth: Size,
}

impl PcnMeters {
    /// The threshold meter with its defaults filled in, if it runs.
    pub fn threshold(&self) -> Option<ThresholdMeter> {
        let rate = self.threshold_rate?;
        let depth = self.threshold_depth.unwrap_or(default_depth(rate));
        let level = self
            .threshold_level
            .unwrap_or(Size::from_bytes(depth.bytes() / 2));
        Some(ThresholdMeter { rate, depth, level })
    }

    /// The same for the excess-traffic meter.
    pub fn excess(&self) -> Option<ExcessMeter> {
        let rate = self.excess_rate?;
        Some(ExcessMeter {
            rate,
            depth: self.excess_depth.unwrap_or(default_depth(rate)),
        })
    }
}

/// 10 ms of traffic, but at least ten full frames so that a slow meter tolerates a small burst.
fn default_depth(rate: Rate) -> Size {
    Size::from_bytes((rate.bytes_per_second() / 100).max(15_000))
}

//! What one direction of an interface saw.

use std::collections::BTreeMap;

use ecnctl_common::counters::{Codepoint, HookCounters};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::reason::Reason;
use serde::{Deserialize, Serialize};

use super::report_key;

/// `arrived = passed + forwarded + queued + dropped`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HookStats {
    /// All that met the hook.
    pub arrived: u64,
    /// Left to the kernel.
    pub passed: u64,
    /// Sent on by ecnctl's own data plane.
    pub forwarded: u64,
    /// Handed to the interface's queue, which counts what becomes of them.
    pub queued: u64,
    /// Without those that a queue dropped.
    pub dropped: u64,
    /// `dropped`, by reason.
    pub drops: BTreeMap<String, u64>,
    /// The congestion state of the frames.
    pub codepoints: Codepoints,
}

impl HookStats {
    pub(super) fn new(counters: &HookCounters) -> Self {
        let drops =
            Reason::ALL.map(|reason| (report_key(reason.name()), counters.drops[reason as usize]));
        Self {
            arrived: counters.arrived,
            passed: counters.passed,
            forwarded: counters.forwarded,
            queued: counters.queued,
            dropped: counters.drops.iter().sum(),
            drops: drops.into(),
            codepoints: Codepoints::new(counters),
        }
    }
}

/// Frames by their outermost header: as received at ingress, and as sent at egress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Codepoints {
    /// Plain IP.
    pub ip: IpCodepoints,
    /// TRILL frames with a flags word and CCE clear.
    pub trill: TrillCodepoints,
    /// TRILL frames with CCE set.
    pub trill_cce: TrillCodepoints,
    /// TRILL frames that have no place for ECN.
    pub trill_no_flags_word: u64,
    /// By the top label's traffic class.
    pub mpls: [u64; 8],
    /// Neither IP, TRILL nor MPLS.
    pub other: u64,
    /// IP, TRILL or MPLS by the ethertype, but not by the header.
    pub malformed: u64,
}

/// Packets by the ECN field of RFC 3168.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct IpCodepoints {
    /// Not ECN-capable.
    pub not_ect: u64,
    /// ECT(0).
    pub ect0: u64,
    /// ECT(1).
    pub ect1: u64,
    /// Congestion experienced.
    pub ce: u64,
}

/// The TRILL-ECN field of RFC 9600 Table 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrillCodepoints {
    /// Not ECN-capable.
    pub not_ect: u64,
    /// ECT(0).
    pub ect0: u64,
    /// ECT(1).
    pub ect1: u64,
    /// Non-critical congestion experienced.
    pub ncce: u64,
}

impl IpCodepoints {
    /// In the order of the specifications' tables.
    pub fn by_severity(self) -> [u64; 4] {
        [self.not_ect, self.ect0, self.ect1, self.ce]
    }
}

impl TrillCodepoints {
    /// In the order of the specifications' tables.
    pub fn by_severity(self) -> [u64; 4] {
        [self.not_ect, self.ect0, self.ect1, self.ncce]
    }
}

impl Codepoints {
    fn new(counters: &HookCounters) -> Self {
        let count = |Codepoint(index)| counters.codepoints[index];
        let trill = |cce| {
            let [not_ect, ect0, ect1, ncce] =
                Ecn::BY_SEVERITY.map(|ecn| count(Codepoint::trill(ecn, cce)));
            TrillCodepoints {
                not_ect,
                ect0,
                ect1,
                ncce,
            }
        };
        let [not_ect, ect0, ect1, ce] = Ecn::BY_SEVERITY.map(|ecn| count(Codepoint::ip(ecn)));
        Self {
            ip: IpCodepoints {
                not_ect,
                ect0,
                ect1,
                ce,
            },
            trill: trill(false),
            trill_cce: trill(true),
            trill_no_flags_word: count(Codepoint::TRILL_NO_FLAGS_WORD),
            mpls: std::array::from_fn(|class| count(Codepoint::mpls(class as u8))),
            other: count(Codepoint::OTHER),
            malformed: count(Codepoint::MALFORMED),
        }
    }
}

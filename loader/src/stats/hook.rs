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
    pub arrived: u64,
    /// Left to the kernel.
    pub passed: u64,
    /// Sent on by ecnctl's own data plane.
    pub forwarded: u64,
    /// Handed to the interface's queue, which counts what becomes of them.
    pub queued: u64,
    pub dropped: u64,
    /// `dropped`, by reason.
    pub drops: BTreeMap<String, u64>,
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
    pub ip: IpCodepoints,
    /// TRILL frames with a flags word and CCE clear.
    pub trill: TrillCodepoints,
    pub trill_cce: TrillCodepoints,
    pub trill_no_flags_word: u64,
    /// By the top label's traffic class.
    pub mpls: [u64; 8],
    pub other: u64,
    /// IP, TRILL or MPLS by the ethertype, but not by the header.
    pub malformed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct IpCodepoints {
    pub not_ect: u64,
    pub ect0: u64,
    pub ect1: u64,
    pub ce: u64,
}

/// The TRILL-ECN field of RFC 9600 Table 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrillCodepoints {
    pub not_ect: u64,
    pub ect0: u64,
    pub ect1: u64,
    pub ncce: u64,
}

impl IpCodepoints {
    pub fn by_severity(self) -> [u64; 4] {
        [self.not_ect, self.ect0, self.ect1, self.ce]
    }
}

impl TrillCodepoints {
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

//! Where the marks that reach an egress were made (RFC 9599 section 4.3).

use ecnctl_common::counters::{Counters, MplsRow};
use ecnctl_common::ecn::Ecn;
use ecnctl_common::mpls::one_bit::EgressRow;
use ecnctl_common::mpls::rfc5129::Exposed;
use serde::{Deserialize, Serialize};

/// Marked packets that were decapsulated here. A queue marks only the outer header, so an inner
/// CE is older than that header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Marks {
    /// The inner header was CE.
    pub before_domain: u64,
    /// Only the outer header was marked. Those that were then dropped count too.
    pub inside_domain: u64,
    /// `before_domain` over both. Absent while there is no mark.
    pub before_share: Option<f64>,
    /// `inside_domain` over both.
    pub inside_share: Option<f64>,
}

impl Marks {
    pub(super) fn new(counters: &Counters) -> Self {
        const UNMARKED: [Ecn; 3] = [Ecn::NotEct, Ecn::Ect0, Ecn::Ect1];
        let cell = |inner: Ecn, outer: Ecn| {
            let index = 4 * inner as usize + outer as usize;
            counters.trill_egress[index] + counters.tunnel_egress[index]
        };
        let rows = |rows: &[MplsRow]| rows.iter().map(|row| counters.mpls[row.0]).sum::<u64>();
        // Only the pop of the last label counts, or a stack would count once for each label.
        let before_domain = Ecn::ALL
            .map(|outer| cell(Ecn::Ce, outer))
            .iter()
            .sum::<u64>()
            + rows(&[false, true].map(|is_cm| MplsRow::pop(is_cm, Exposed::Ce)))
            + rows(&[
                MplsRow::one_bit_egress(EgressRow::SetOverCe),
                MplsRow::ONE_BIT_CLEAR_OVER_CE,
            ]);
        let inside_domain = UNMARKED
            .map(|inner| cell(inner, Ecn::Ce))
            .iter()
            .sum::<u64>()
            + rows(&UNMARKED.map(|inner| MplsRow::pop(true, Exposed::ip(inner))))
            + rows(&[
                MplsRow::pop(true, Exposed::NonIp),
                MplsRow::one_bit_egress(EgressRow::SetOverEct),
            ]);
        let all = before_domain + inside_domain;
        let share = |part| (all > 0).then(|| part as f64 / all as f64);
        Self {
            before_domain,
            inside_domain,
            before_share: share(before_domain),
            inside_share: share(inside_domain),
        }
    }
}

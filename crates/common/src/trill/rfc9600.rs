//! RFC 9600: ECN support for TRILL.

use super::header::Flags;
use crate::aqm::Signal;
use crate::ecn::{Cell, Ecn};

/// Section 3.1: the ingress copies the ECN field and leaves CCE clear.
#[inline(always)]
pub const fn ingress(inner: Ecn) -> Flags {
    Flags(0).with_ecn(inner)
}

/// Section 3.2 and Appendix A: how a transit writes the AQM's decision.
#[inline(always)]
pub const fn transit(flags: Flags, signal: Signal) -> Flags {
    match signal {
        Signal::Critical => flags.with_cce(),
        Signal::NonCritical => flags.with_ecn(Ecn::Ce),
        Signal::Nothing | Signal::Drop => flags,
    }
}

/// Section 3.3.2, Table 2: the arriving codepoint. A missing flags word reads as zero.
#[inline(always)]
pub const fn table_2(flags: Flags) -> Ecn {
    if flags.cce() { Ecn::Ce } else { flags.ecn() }
}

/// Section 3.3.2, Table 3: the egress. `logged` is the table's asterisk.
#[inline(always)]
#[rustfmt::skip]
pub const fn table_3(inner: Ecn, outer: Ecn) -> Cell {
    use Ecn::{Ce, Ect0, Ect1, NotEct};
    const fn to(ecn: Ecn) -> Cell { Cell::forward(ecn) }
    const fn log(ecn: Ecn) -> Cell { Cell::logged(ecn) }

    let [not_ect, ect0, ect1, ce] = match inner {
        //  outer: Not-ECT     ECT(0)       ECT(1)       CE
        NotEct => [to(NotEct), log(NotEct), log(NotEct), Cell::DROP],
        Ect0   => [to(Ect0),   to(Ect0),    to(Ect1),    to(Ce)],
        Ect1   => [to(Ect1),   log(Ect1),   to(Ect1),    to(Ce)],
        Ce     => [to(Ce),     to(Ce),      log(Ce),     to(Ce)],
    };
    match outer { NotEct => not_ect, Ect0 => ect0, Ect1 => ect1, Ce => ce }
}

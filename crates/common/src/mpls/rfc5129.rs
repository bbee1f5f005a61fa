//! RFC 5129: explicit congestion marking in MPLS.

use crate::ecn::{Cell, Ecn};

named_enum! {
    /// What a pop exposes. The first four are numbered like [`Ecn`].
    pub enum Exposed {
        NotEct = "not-ect",
        Ect1 = "ect1",
        Ect0 = "ect0",
        Ce = "ce",
        NonIp = "non-ip",
        LabelNotCm = "label-not-cm",
        LabelCm = "label-cm",
        /// A label whose traffic class has no marked value. The RFC has no rule for it.
        LabelWithoutEcn = "label-without-ecn",
    }
}

impl Exposed {
    /// An IP header with this codepoint.
    #[inline(always)]
    pub const fn ip(ecn: Ecn) -> Self {
        match ecn {
            Ecn::NotEct => Self::NotEct,
            Ecn::Ect1 => Self::Ect1,
            Ecn::Ect0 => Self::Ect0,
            Ecn::Ce => Self::Ce,
        }
    }
}

/// Section 4.1: whether labels pushed on IP start as CM.
#[inline(always)]
pub const fn push(inner: Ecn) -> bool {
    matches!(inner, Ecn::Ce)
}

/// Sections 4.5 and 4.6. For an exposed label, ECT(0) stands for Not-CM and CE for CM.
#[inline(always)]
#[rustfmt::skip]
pub const fn pop(outer_is_cm: bool, exposed: Exposed) -> Cell {
    use Ecn::{Ce, Ect0, Ect1, NotEct};
    const fn to(ecn: Ecn) -> Cell { Cell::forward(ecn) }
    const fn log(ecn: Ecn) -> Cell { Cell::logged(ecn) }

    let (not_cm, cm) = match exposed {
        //                    outer: Not-CM      CM
        Exposed::LabelNotCm      => (to(Ect0),   to(Ce)),
        Exposed::LabelCm         => (log(Ce),    to(Ce)),
        Exposed::NotEct          => (to(NotEct), Cell::DROP),
        Exposed::Ect0            => (to(Ect0),   to(Ce)),
        Exposed::Ect1            => (to(Ect1),   to(Ce)),
        Exposed::Ce              => (log(Ce),    to(Ce)),
        Exposed::NonIp           => (to(NotEct), Cell::DROP),
        Exposed::LabelWithoutEcn => (to(NotEct), Cell::DROP),
    };
    if outer_is_cm { cm } else { not_cm }
}

/// Appendix A: a pop keeps the more severe PCN state, and logs where that is the inner one.
#[inline(always)]
pub const fn pop_pcn(outer: Ecn, inner: Ecn) -> Cell {
    match (outer, inner) {
        (Ecn::Ect1 | Ecn::Ce, Ecn::NotEct) => Cell::DROP,
        (Ecn::Ect0, Ecn::Ect1 | Ecn::Ce) | (Ecn::Ect1, Ecn::Ce) => Cell::logged(inner),
        (Ecn::NotEct | Ecn::Ect0, _) => Cell::forward(inner),
        (Ecn::Ect1 | Ecn::Ce, _) => Cell::forward(outer),
    }
}

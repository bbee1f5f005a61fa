//! draft-ietf-mpls-ecn-00: one bit that is clear for "ECT, not CE" and set for "Not ECT, or CE".
//!
//! The draft predates ECT(1); here both ECT codepoints are capable.

use crate::ecn::Ecn;

named_enum! {
    /// The rows of Table 1.
    pub enum IngressRow {
        NotEct = "not-ect",
        Ect = "ect",
        Ce = "ce",
        NonEcnLsp = "non-ecn-lsp",
    }
}

named_enum! {
    /// The rows of Table 2.
    pub enum EgressRow {
        Clear = "clear",
        SetOverNotEct = "set-over-not-ect",
        SetOverCe = "set-over-ce",
        /// "Not possible", says the draft, yet Table 1 sends every capable packet of such an LSP
        /// this way.
        SetOverEctOnNonEcnLsp = "set-over-ect-on-non-ecn-lsp",
        SetOverEct = "set-over-ect",
    }
}

named_enum! {
    /// The rows of Table 3.
    pub enum CongestionRow {
        SetOnNonEcnLsp = "set-on-non-ecn-lsp",
        Set = "set",
        Clear = "clear",
        /// "Not possible".
        ClearOnNonEcnLsp = "clear-on-non-ecn-lsp",
    }
}

/// Table 1: the row, and whether the bit is set.
#[inline(always)]
#[rustfmt::skip]
pub const fn ingress(ecn_lsp: bool, ip: Ecn) -> (IngressRow, bool) {
    match (ecn_lsp, ip) {
        (true,  Ecn::NotEct)           => (IngressRow::NotEct,    true),
        (true,  Ecn::Ect0 | Ecn::Ect1) => (IngressRow::Ect,       false),
        (true,  Ecn::Ce)               => (IngressRow::Ce,        false),
        (false, _)                     => (IngressRow::NonEcnLsp, true),
    }
}

/// Table 2: the row, and the codepoint that leaves.
#[inline(always)]
#[rustfmt::skip]
pub const fn egress(ecn_lsp: bool, set: bool, ip: Ecn) -> (EgressRow, Ecn) {
    match (set, ip, ecn_lsp) {
        (false, _,           _)     => (EgressRow::Clear,                 ip),
        (true,  Ecn::NotEct, _)     => (EgressRow::SetOverNotEct,         ip),
        (true,  Ecn::Ce,     _)     => (EgressRow::SetOverCe,             ip),
        (true,  _,           false) => (EgressRow::SetOverEctOnNonEcnLsp, ip),
        (true,  _,           true)  => (EgressRow::SetOverEct,            Ecn::Ce),
    }
}

/// Table 3: the row, and whether congestion sets the bit rather than drops the packet.
#[inline(always)]
#[rustfmt::skip]
pub const fn congestion(ecn_lsp: bool, set: bool) -> (CongestionRow, bool) {
    match (set, ecn_lsp) {
        (true,  false) => (CongestionRow::SetOnNonEcnLsp,   false),
        (true,  true)  => (CongestionRow::Set,              false),
        (false, true)  => (CongestionRow::Clear,            true),
        (false, false) => (CongestionRow::ClearOnNonEcnLsp, false),
    }
}

//! What each of the eight traffic classes means here, and the scheme's rules applied to them.

use bytemuck::{Pod, Zeroable};

use super::one_bit;
use super::rfc5129::{self, Exposed};
use crate::bounds::at;
use crate::counters::MplsRow;
use crate::ecn::{Cell, Ecn};

/// The meaning of one traffic class value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Class {
    /// One of the constants below.
    pub kind: u8,
    /// Its packets wait in the L4S queue.
    pub l4s: u8,
    /// This value itself.
    pub value: u8,
    /// The values of its pair or triple. In a pair, `threshold_marked` repeats `unmarked`.
    pub unmarked: u8,
    /// PCN's middle state.
    pub threshold_marked: u8,
    /// CM, or PCN's excess-traffic-marked.
    pub marked: u8,
    /// Zero.
    pub padding: [u8; 2],
}

impl Class {
    /// The value carries no mark, and is never rewritten.
    pub const UNCONFIGURED: u8 = 0;
    /// One of a Not-CM and CM pair.
    pub const RFC_5129: u8 = 1;
    /// One of a pair under the one-bit draft.
    pub const ONE_BIT: u8 = 2;
    /// One of a triple of RFC 5129 Appendix A.
    pub const PCN: u8 = 3;

    /// It belongs to a pair or a triple.
    #[inline(always)]
    pub const fn is_configured(&self) -> bool {
        self.kind != Self::UNCONFIGURED
    }

    /// It is the most severe value of those.
    #[inline(always)]
    pub const fn is_marked(&self) -> bool {
        self.is_configured() && self.value == self.marked
    }

    /// The IP codepoint that says the same, for protocols that carry MPLS.
    #[inline(always)]
    pub const fn ecn(&self) -> Ecn {
        match self.kind {
            Self::UNCONFIGURED => Ecn::NotEct,
            Self::ONE_BIT if self.is_marked() => Ecn::NotEct,
            _ if self.is_marked() => Ecn::Ce,
            _ if self.l4s != 0 || self.value != self.unmarked => Ecn::Ect1,
            _ => Ecn::Ect0,
        }
    }

    /// The value that takes on the mark in `ecn`. No mark is ever removed.
    #[inline(always)]
    pub const fn taking(&self, ecn: Ecn) -> u8 {
        match ecn {
            _ if !self.is_configured() || self.is_marked() => self.value,
            Ecn::Ce => self.marked,
            Ecn::Ect1 => self.threshold_marked,
            Ecn::NotEct | Ecn::Ect0 => self.value,
        }
    }

    /// The value for labels pushed on a payload; non-IP payloads count as Not-ECT.
    #[inline(always)]
    pub const fn push(&self, ecn_lsp: bool, payload: Ecn) -> (u8, MplsRow) {
        let (marked, row) = match self.kind {
            Self::RFC_5129 => (rfc5129::push(payload), MplsRow::push(payload)),
            Self::ONE_BIT => {
                let (row, set) = one_bit::ingress(ecn_lsp, payload);
                (set, MplsRow::one_bit_ingress(row))
            }
            Self::PCN => return (self.taking(payload), MplsRow::NONE),
            _ => return (self.value, MplsRow::NONE),
        };
        (if marked { self.marked } else { self.unmarked }, row)
    }

    /// Whether the pop of a pseudowire looks for IP in the frame. A push that has not looked leaves
    /// a label unmarked over CE, and always sets the one bit.
    #[inline(always)]
    pub const fn ends_in_bridged_ip(&self, push_has_looked: bool) -> bool {
        push_has_looked
            || self.kind != Self::ONE_BIT && self.is_configured() && self.value != self.unmarked
    }

    /// Popping the last label. `ip` is `None` over any other payload.
    #[inline(always)]
    pub const fn pop_to_payload(&self, ecn_lsp: bool, ip: Option<Ecn>) -> (Cell, MplsRow) {
        let (ecn, exposed) = match ip {
            Some(ecn) => (ecn, Exposed::ip(ecn)),
            None => (Ecn::NotEct, Exposed::NonIp),
        };
        match self.kind {
            Self::RFC_5129 => self.pop_rfc5129(exposed),
            Self::ONE_BIT => {
                let (row, outgoing) = one_bit::egress(ecn_lsp, self.is_marked(), ecn);
                let row = match (row, ecn) {
                    (one_bit::EgressRow::Clear, Ecn::Ce) => MplsRow::ONE_BIT_CLEAR_OVER_CE,
                    _ => MplsRow::one_bit_egress(row),
                };
                (Cell::forward(outgoing), row)
            }
            Self::PCN => self.pop_pcn(ecn),
            _ => (Cell::forward(ecn), MplsRow::NONE),
        }
    }

    /// Popping a label off another. The inner class is [`taking`](Self::taking) what comes out.
    #[inline(always)]
    pub const fn pop_to_label(&self, inner: &Self) -> (Cell, MplsRow) {
        match self.kind {
            Self::RFC_5129 if !inner.is_configured() => self.pop_rfc5129(Exposed::LabelWithoutEcn),
            Self::RFC_5129 if inner.is_marked() => self.pop_rfc5129(Exposed::LabelCm),
            Self::RFC_5129 => self.pop_rfc5129(Exposed::LabelNotCm),
            // The draft has no stacks. A push copies the bit, so a pop copies it back.
            Self::ONE_BIT if self.is_marked() => (Cell::forward(Ecn::Ce), MplsRow::NONE),
            Self::PCN => self.pop_pcn(inner.ecn()),
            _ => (Cell::forward(Ecn::NotEct), MplsRow::NONE),
        }
    }

    #[inline(always)]
    const fn pop_rfc5129(&self, exposed: Exposed) -> (Cell, MplsRow) {
        let marked = self.is_marked();
        (rfc5129::pop(marked, exposed), MplsRow::pop(marked, exposed))
    }

    #[inline(always)]
    const fn pop_pcn(&self, inner: Ecn) -> (Cell, MplsRow) {
        (
            rfc5129::pop_pcn(self.ecn(), inner),
            MplsRow::pcn_pop(self.ecn(), inner),
        )
    }
}

/// All eight values, and those that a push chooses from.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Classes {
    /// Each value's meaning.
    pub by_value: [Class; 8],
    /// The value for a push that names none.
    pub default: u8,
    /// The unmarked values that a packet can select, or [`Self::NONE`].
    pub l4s: u8,
    /// The same for PCN traffic.
    pub pcn: u8,
    /// Zero.
    pub padding: [u8; 5],
}

impl Classes {
    /// In place of a traffic class, where there is none.
    pub const NONE: u8 = 0xff;

    /// The meaning of a traffic class value.
    #[inline(always)]
    pub fn get(&self, value: u8) -> &Class {
        at(&self.by_value, usize::from(value & 7)).unwrap_or(&self.by_value[0])
    }

    /// The class for a push. A path that names a class without ECN, or a PCN class, keeps it.
    #[inline(always)]
    pub fn select(&self, named: u8, payload: Ecn, is_pcn: bool) -> &Class {
        let class = self.get(if named == Self::NONE {
            self.default
        } else {
            named
        });
        if named != Self::NONE && (!class.is_configured() || class.kind == Class::PCN) {
            class
        } else if is_pcn && self.pcn != Self::NONE {
            self.get(self.pcn)
        } else if !is_pcn && payload.is_l4s() && class.l4s == 0 && self.l4s != Self::NONE {
            self.get(self.l4s)
        } else {
            class
        }
    }
}

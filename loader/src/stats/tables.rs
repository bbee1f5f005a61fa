//! Counters laid out as the specifications' tables. The outcomes come from the tables in
//! `ecnctl_common` that the kernel runs.

use ecnctl_common::counters::{Counters, MplsRow};
use ecnctl_common::ecn::{self, Ecn};
use ecnctl_common::mpls::one_bit::{self, CongestionRow, EgressRow, IngressRow};
use ecnctl_common::mpls::rfc5129::{self, Exposed};
use ecnctl_common::trill::rfc9600;
use serde::{Deserialize, Serialize};

/// One cell of a decapsulation table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cell {
    /// The state of the header that is exposed.
    pub inner: String,
    /// The state of the header that is removed.
    pub outer: String,
    /// What leaves, or `drop`.
    pub outgoing: String,
    /// The asterisk: an unexpected combination, which is logged.
    pub logged: bool,
    /// How many met this cell.
    pub packets: u64,
}

/// One row of a table that is a plain list of cases.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Row {
    /// What arrived.
    pub case: String,
    /// What leaves.
    pub outgoing: String,
    /// The one-bit draft calls this case "not possible".
    pub not_possible: bool,
    /// How many met this row.
    pub packets: u64,
}

/// The tables of both MPLS schemes, with the packets that met each entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MplsTables {
    /// RFC 5129 section 4.1.
    pub push: Vec<Row>,
    /// RFC 5129 sections 4.5 and 4.6.
    pub pop: Vec<Cell>,
    /// RFC 5129 Appendix A.
    pub pcn_pop: Vec<Cell>,
    /// Tables 1, 2 and 3 of draft-ietf-mpls-ecn-00.
    pub one_bit_ingress: Vec<Row>,
    /// See `one_bit_ingress`.
    pub one_bit_egress: Vec<Row>,
    /// See `one_bit_ingress`.
    pub one_bit_congestion: Vec<Row>,
}

impl Cell {
    fn new(
        inner: &str,
        outer: &str,
        rule: ecn::Cell,
        name: impl Fn(Ecn) -> &'static str,
        packets: u64,
    ) -> Self {
        Self {
            inner: inner.to_owned(),
            outer: outer.to_owned(),
            outgoing: rule.outgoing.map_or("drop", name).to_owned(),
            logged: rule.log,
            packets,
        }
    }
}

pub(super) fn egress(cells: &[u64; 16]) -> Vec<Cell> {
    let row = |inner: Ecn| {
        Ecn::BY_SEVERITY.map(|outer| {
            let packets = cells[4 * inner as usize + outer as usize];
            Cell::new(
                inner.name(),
                outer.name(),
                rfc9600::table_3(inner, outer),
                Ecn::name,
                packets,
            )
        })
    };
    Ecn::BY_SEVERITY.into_iter().flat_map(row).collect()
}

impl MplsTables {
    pub(super) fn new(counters: &Counters) -> Self {
        let row = |case: &str, outgoing: &str, not_possible, MplsRow(index)| Row {
            case: case.to_owned(),
            outgoing: outgoing.to_owned(),
            not_possible,
            packets: counters.mpls[index],
        };
        let push = |ecn: Ecn| {
            row(
                ecn.name(),
                label_state(rfc5129::push(ecn)),
                false,
                MplsRow::push(ecn),
            )
        };
        let ingress = |case: IngressRow| {
            let (_, set) = match case {
                IngressRow::NotEct => one_bit::ingress(true, Ecn::NotEct),
                IngressRow::Ect => one_bit::ingress(true, Ecn::Ect0),
                IngressRow::Ce => one_bit::ingress(true, Ecn::Ce),
                IngressRow::NonEcnLsp => one_bit::ingress(false, Ecn::Ect0),
            };
            row(
                case.name(),
                if set { "set" } else { "clear" },
                false,
                MplsRow::one_bit_ingress(case),
            )
        };
        let egress = |case: EgressRow| {
            let outgoing = if case == EgressRow::SetOverEct {
                "ce"
            } else {
                "unchanged"
            };
            let mut row = row(
                case.name(),
                outgoing,
                case == EgressRow::SetOverEctOnNonEcnLsp,
                MplsRow::one_bit_egress(case),
            );
            if case == EgressRow::Clear {
                row.packets += counters.mpls[MplsRow::ONE_BIT_CLEAR_OVER_CE.0];
            }
            row
        };
        let congestion = |case: CongestionRow| {
            let outgoing = if case == CongestionRow::Clear {
                "set"
            } else {
                "drop"
            };
            row(
                case.name(),
                outgoing,
                case == CongestionRow::ClearOnNonEcnLsp,
                MplsRow::one_bit_congestion(case),
            )
        };
        Self {
            push: Ecn::BY_SEVERITY.map(push).into(),
            pop: pop(counters),
            pcn_pop: pcn_pop(counters),
            one_bit_ingress: IngressRow::ALL.map(ingress).into(),
            one_bit_egress: EgressRow::ALL.map(egress).into(),
            one_bit_congestion: CongestionRow::ALL.map(congestion).into(),
        }
    }
}

fn pop(counters: &Counters) -> Vec<Cell> {
    let others = [
        Exposed::NonIp,
        Exposed::LabelNotCm,
        Exposed::LabelCm,
        Exposed::LabelWithoutEcn,
    ];
    let row = |exposed: Exposed| {
        let outgoing = move |ecn: Ecn| match exposed {
            Exposed::LabelNotCm | Exposed::LabelCm => label_state(ecn == Ecn::Ce),
            Exposed::NonIp | Exposed::LabelWithoutEcn => "unchanged",
            _ => ecn.name(),
        };
        [false, true].map(|is_cm| {
            let packets = counters.mpls[MplsRow::pop(is_cm, exposed).0];
            Cell::new(
                exposed.name(),
                label_state(is_cm),
                rfc5129::pop(is_cm, exposed),
                outgoing,
                packets,
            )
        })
    };
    Ecn::BY_SEVERITY
        .map(Exposed::ip)
        .into_iter()
        .chain(others)
        .flat_map(row)
        .collect()
}

fn pcn_pop(counters: &Counters) -> Vec<Cell> {
    let row = |inner: Ecn| {
        [Ecn::Ect0, Ecn::Ect1, Ecn::Ce].map(|outer| {
            let packets = counters.mpls[MplsRow::pcn_pop(outer, inner).0];
            Cell::new(
                pcn_state(inner),
                pcn_state(outer),
                rfc5129::pop_pcn(outer, inner),
                pcn_state,
                packets,
            )
        })
    };
    Ecn::BY_SEVERITY.into_iter().flat_map(row).collect()
}

fn label_state(is_cm: bool) -> &'static str {
    if is_cm { "cm" } else { "not-cm" }
}

/// RFC 6660 section 3.
fn pcn_state(ecn: Ecn) -> &'static str {
    match ecn {
        Ecn::NotEct => "not-pcn",
        Ecn::Ect0 => "nm",
        Ecn::Ect1 => "thm",
        Ecn::Ce => "etm",
    }
}

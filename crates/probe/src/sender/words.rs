//! A report in plain sentences.

use ecnctl_common::ecn::Ecn;

use super::Report;
use crate::codepoint::{clause, grouped, listed};
use crate::direction::{Direction, widest_delay};
use crate::{Codepoint, Verdict};

fn ways(report: &Report) -> [(&'static str, &Direction); 2] {
    [
        ("On the way there", &report.forward),
        ("On the way back", &report.reverse),
    ]
}

/// What is worth knowing, and is no fault.
pub fn notes(report: &Report) -> Vec<String> {
    let mut notes = Vec::new();
    for (way, direction) in ways(report) {
        match direction.conditions.ce_share {
            _ if direction.conditions.suspect => notes.push(format!(
                "{way}, every ECT packet arrived as CE. Unless the path is badly congested, that is suspect."
            )),
            Some(share) if share > 0.0 => notes.push(format!(
                "{way}, congestion marked {:.0}% of ECT packets with CE.",
                100.0 * share
            )),
            _ => {}
        }
        if direction.conditions.dscp_changed {
            let mut seen: Vec<u8> = (direction.rows.values().flat_map(|row| &row.dscp).copied())
                .filter(|dscp| *dscp != report.dscp)
                .collect();
            seen.sort_unstable();
            seen.dedup();
            notes.push(format!(
                "{way}, DSCP {} is changed to {}.",
                report.dscp,
                listed(seen)
            ));
        }
        if let Some((slow, quick, millis)) = widest_delay(&direction.rows) {
            let [slow, quick] = [slow, quick].map(Codepoint);
            notes.push(format!(
                "{way}, {slow} is delayed {millis:.1} ms more than {quick}."
            ));
        }
    }
    notes
}

/// What works, what does not, and whether L4S is safe.
pub fn summary(report: &Report) -> String {
    let mut sentences = Vec::new();
    let is_observed = |direction: &Direction| direction.rows.values().any(|row| row.is_observed());
    if ways(report)
        .iter()
        .all(|(_, direction)| direction.passes(&Ecn::ALL))
    {
        let subject = match report.egress {
            Some(_) => "The inner header's ECN",
            None => "ECN",
        };
        sentences.push(format!("{subject} works in both directions."));
    } else if !is_observed(&report.forward) {
        sentences.push(
            "The reflector does not say what reached it, for lack of RFC 8972's Class of Service TLV."
                .to_owned(),
        );
    } else {
        for (way, direction) in ways(report) {
            sentences.push(match is_observed(direction) {
                true => format!("{way}, {}.", describe(direction)),
                false => {
                    "The way back is unknown, since no reply confirms how it was sent.".to_owned()
                }
            });
        }
    }
    sentences.extend(report.egress.as_ref().map(|egress| egress.sentence()));
    let l4s = match report.l4s_safe {
        Some(true) if report.reverse.passes(&[Ecn::Ect1, Ecn::Ce]) => "L4S is safe here.",
        Some(true) => "L4S is safe towards this host.",
        Some(false) => "L4S is not safe here.",
        None if report.forward.conditions.suspect || report.reverse.conditions.suspect => {
            "CE on every ECT packet is suspect, so whether L4S is safe here is unknown."
        }
        None => "Whether L4S is safe here is unknown.",
    };
    sentences.push(l4s.to_owned());
    sentences.join(" ")
}

fn describe(direction: &Direction) -> String {
    if direction.passes(&Ecn::ALL) {
        return "ECN works".to_owned();
    }
    let rows = direction.rows.iter();
    let mut groups = grouped(rows.map(|(ecn, row)| (ecn, (row.verdict, row.became(ecn)))));
    groups.sort_by_key(|(_, (verdict, _))| *verdict == Verdict::Passes);
    let clauses = groups
        .iter()
        .map(|(members, (verdict, became))| clause(members, *verdict, *became));
    clauses.collect::<Vec<_>>().join("; ")
}

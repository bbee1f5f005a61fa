//! The metrics of the reflector, and of each probed host.

use std::time::SystemTime;

use ecnctl_probe::sender::Direction;
use ecnctl_probe::{Codepoint, Verdict};

use super::page::{Metric, Scope};
use crate::paths::Findings;

const REFLECTOR: Metric = Metric("reflector_packets", "Packets that reached the reflector.");
const ENDED: Metric = Metric(
    "probe_timestamp_seconds",
    "When the last probe of a host ended.",
);
const ANSWERED: Metric = Metric("probe_answered", "1 if a host answered its last probe.");
const OK: Metric = Metric(
    "probe_ok",
    "1 if the last probe showed that the path carries ECN.",
);
const L4S_SAFE: Metric = Metric(
    "probe_l4s_safe",
    "1 if the last probe showed that L4S is safe.",
);
const VERDICT: Metric = Metric("probe_verdict", "1 for what the path does to a codepoint.");
const CE: Metric = Metric(
    "probe_ce_ratio",
    "The share of ECT probes that arrived as CE.",
);
const LOSS: Metric = Metric("probe_loss_ratio", "The share of probes with no reply.");
const ROUND_TRIP: Metric = Metric("probe_round_trip_seconds", "The median round trip.");
const DSCP_CHANGED: Metric = Metric("probe_dscp_changed", "1 if the path changes the DSCP.");

pub fn add(scope: &mut Scope, findings: &Findings) {
    for (outcome, count) in findings
        .reflector()
        .iter()
        .flat_map(|counters| counters.by_outcome())
    {
        scope.with("outcome", outcome).counter(REFLECTOR, count);
    }
    for (host, finding) in findings.hosts() {
        let mut scope = scope.with("host", host);
        let ended = finding.ended.duration_since(SystemTime::UNIX_EPOCH);
        scope.gauge(ENDED, ended.unwrap_or_default().as_secs() as f64);
        scope.flag(ANSWERED, finding.report.is_ok());
        scope.flag(OK, finding.is_ok());
        if let Ok(report) = &finding.report {
            scope.flag(L4S_SAFE, report.l4s_safe == Some(true));
            add_direction(&mut scope.with("direction", "forward"), &report.forward);
            add_direction(&mut scope.with("direction", "reverse"), &report.reverse);
        }
    }
}

fn add_direction(scope: &mut Scope, direction: &Direction) {
    scope.flag(DSCP_CHANGED, direction.conditions.dscp_changed);
    if let Some(share) = direction.conditions.ce_share {
        scope.gauge(CE, share);
    }
    for (ecn, row) in direction.rows.iter() {
        let mut scope = scope.with("codepoint", Codepoint(ecn).key());
        for verdict in Verdict::ALL {
            scope
                .with("verdict", verdict.name())
                .flag(VERDICT, row.verdict == verdict);
        }
        scope.gauge(LOSS, f64::from(row.lost) / f64::from(row.sent));
        if let Some(times) = row.round_trip {
            scope.gauge(ROUND_TRIP, times.median_ms / 1e3);
        }
    }
}

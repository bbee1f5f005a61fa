//! What an interface's counters and queue tell of its traffic.

use ecnctl_common::counters::Counter;
use ecnctl_common::queue::Queue as Lane;
use ecnctl_common::reason::Reason;
use ecnctl_common::tables::Port;

use super::finding::{Finding, Severity};
use crate::stats::Reading;

/// A queue that has sent nothing for this long is called idle.
const IDLE_NS: u64 = 1_000_000_000;

pub(super) fn traffic_findings(reading: &Reading, is_up: bool) -> Vec<Finding> {
    let Reading {
        port,
        counters,
        state,
        now_ns,
        ..
    } = reading;
    let mut findings = Vec::new();
    let mut say = |severity, code, message: String, fix| {
        findings.push(Finding::new(severity, code, message, fix))
    };

    let too_big = counters.ingress.drops[Reason::TooBig as usize]
        + counters.egress.drops[Reason::TooBig as usize];
    if too_big > 0 {
        let message =
            format!("{too_big} packets have been too big for the next link since attaching");
        say(
            Severity::Warning,
            "too-big",
            message,
            Some("raise that link's MTU, or lower the senders'"),
        );
    }
    if port.queue == Port::QUEUE_OFF {
        return findings;
    }
    let bypassed = counters.named[Counter::QueueBypassed as usize];
    if bypassed > 0 {
        say(
            Severity::Note,
            "bypassed",
            format!(
                "{bypassed} packets have gone past the queue since attaching, while it needed repair"
            ),
            None,
        );
    }
    if port.aqm.pinned != 0 {
        say(
            Severity::Warning,
            "pinned",
            "the probability is pinned, so marks do not follow congestion".to_owned(),
            Some("unset probability"),
        );
    }
    let signals: u64 = Lane::ALL
        .map(|lane| &counters.queues[lane as usize])
        .iter()
        .map(|queue| {
            queue.marked_critical
                + queue.marked_non_critical
                + queue.dropped_ecn
                + queue.dropped_non_ecn
        })
        .chain(
            [Counter::PcnThresholdMarked, Counter::PcnExcessMarked]
                .map(|counter| counters.named[counter as usize]),
        )
        .sum();
    let last_sent = state
        .shaped
        .iter()
        .map(|queue| queue.last_dequeue_ns)
        .chain([state.reached_ns])
        .chain(state.busy_until_ns)
        .max()
        .unwrap_or(0);
    // A queue can be long and signal nothing: sockets hold local senders back, and a bare attach
    // leaves drops to the real queue.
    let has_filled = (counters.queues.iter()).any(|it| it.delay_max_ns > port.aqm.overload_ns);
    if !is_up {
        say(
            Severity::Note,
            "link-down",
            "the interface is down".to_owned(),
            None,
        );
    } else if state.overload.is_active(*now_ns) {
        say(
            Severity::Warning,
            "overload",
            "the queue is overloaded: traffic does not answer marks, so it is being dropped"
                .to_owned(),
            None,
        );
    } else if signals == 0 && !has_filled {
        let message = "the queue is idle, so nothing has been marked: traffic has stayed below its rate, and any bottleneck is elsewhere";
        say(
            Severity::Note,
            "idle",
            message.to_owned(),
            Some("set --rate a little below the path's slowest link"),
        );
    } else if signals == 0 && port.aqm.marks_only != 0 {
        say(
            Severity::Note,
            "not-ecn-capable",
            "traffic has filled the link, but a bare attach marks only what is ECN-capable"
                .to_owned(),
            Some("turn ECN on at the senders, or set --rate so that other packets are dropped"),
        );
    } else if now_ns.saturating_sub(last_sent) > IDLE_NS {
        say(
            Severity::Note,
            "idle",
            "the queue is idle now, so nothing is being marked".to_owned(),
            None,
        );
    }
    findings
}

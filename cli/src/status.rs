//! `ecnctl status`.

use ecnctl_loader::config::{Queue, printable};
use ecnctl_loader::stats::{DualQueueStats, QueueStats};
use ecnctl_loader::status::{Finding, InterfaceStatus, Severity};
use ecnctl_loader::{Node, Status};

use crate::failure::Failure;
use crate::figures;
use crate::output::Output;
use ecnctl_daemon::ServeStatus;

#[derive(clap::Args)]
pub struct Args {
    /// Only this interface
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// Exit with 1 unless the node is healthy
    #[arg(long)]
    check: bool,
}

#[derive(serde::Serialize)]
struct Report {
    #[serde(flatten)]
    node: Status,
    /// Absent where one interface was asked for.
    serve: Option<ServeStatus>,
}

pub fn run(args: &Args, output: Output) -> Result<(), Failure> {
    let node = Node::open()?;
    let mut report = Report {
        node: node.status(args.interface.as_deref())?,
        serve: args
            .interface
            .is_none()
            .then(|| ServeStatus::ask(&node.config())),
    };
    if let Some(serve) = &report.serve {
        serve.judge(&mut report.node);
    }
    output.report(&report, || {
        render(&report.node)
            + &report
                .serve
                .as_ref()
                .map(ServeStatus::text)
                .unwrap_or_default()
    })?;
    match args.check && !report.node.healthy {
        true => Err(Failure::Reported {
            status: Failure::FAILED,
        }),
        false => Ok(()),
    }
}

fn render(status: &Status) -> String {
    let mut lines = Vec::new();
    if status.interfaces.is_empty() {
        lines.push("nothing is attached".to_owned());
    }
    for (name, interface) in &status.interfaces {
        lines.push(format!("{name}: {}", summary(interface)));
        let queues = |dual: &Option<DualQueueStats>| {
            let both = dual
                .as_ref()
                .map(|dual| [queue("Classic", &dual.classic), queue("L4S", &dual.l4s)]);
            both.into_iter().flatten()
        };
        let download = (interface.download_rate_bits_per_second)
            .zip(interface.download_ifb.as_ref())
            .map(|(rate, device)| {
                format!(
                    "downloads: shaped {} at {} on {device}",
                    interface.aqm,
                    figures::bit_rate(rate as f64)
                )
            });
        let details = queues(&interface.queue_state)
            .chain(download)
            .chain(queues(&interface.download_queue_state))
            .chain(interface.findings.iter().flat_map(finding));
        lines.extend(details.map(|line| format!("  {line}")));
    }
    let patterns = status.patterns.iter();
    lines.extend(patterns.map(|it| format!("{it}: a pattern, for interfaces that come and go")));
    lines.extend(status.findings.iter().flat_map(finding));
    lines.iter().map(|line| printable(line) + "\n").collect()
}

fn summary(interface: &InterfaceStatus) -> String {
    if interface.ifindex.is_none() {
        let state = if interface.pending {
            "pending"
        } else {
            "not attached"
        };
        return state.to_owned();
    }
    let queue = match interface.rate_bits_per_second {
        Some(rate) => {
            let ifb = interface
                .ifb
                .as_ref()
                .map(|ifb| format!(" on {ifb}"))
                .unwrap_or_default();
            format!(
                "{} {} at {}{ifb}",
                interface.queue,
                interface.aqm,
                figures::bit_rate(rate as f64)
            )
        }
        None if interface.queue == Queue::Off => "no queue".to_owned(),
        None => format!("{} queue without a rate", interface.queue),
    };
    let parts = [
        (!interface.configured).then(|| "for the kernel's MPLS".to_owned()),
        interface.trill.map(|role| format!("TRILL {role}")),
        Some(queue),
        Some(format!(
            "{} priority {}",
            interface.hook, interface.priority
        )),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn queue(name: &str, queue: &QueueStats) -> String {
    format!(
        "{name:<7} delay {}, probability {}; {} forwarded, {} marked, {} dropped",
        figures::delay(queue.delay.now_us),
        figures::percent(queue.probability),
        queue.forwarded,
        queue.marked,
        queue.dropped
    )
}

fn finding(finding: &Finding) -> impl Iterator<Item = String> {
    let severity = match finding.severity {
        Severity::Note => "note",
        Severity::Warning => "warning",
        Severity::Problem => "PROBLEM",
    };
    let fix = finding.fix.as_ref().map(|fix| format!("  fix: {fix}"));
    std::iter::once(format!("{severity}: {}", finding.message)).chain(fix)
}

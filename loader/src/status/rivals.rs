//! Other tools' programs at our hooks.

use super::finding::{Finding, Severity};
use crate::change::DIVERT_PRIORITY;
use crate::config::{Interface, Queue};
use crate::error::Result;
use crate::kernel::filter::Direction;
use crate::netns::is_ours;
use crate::node::Node;
use crate::state::{Binding, Role};

impl Node {
    /// Programs that run ahead of ours, and can hide packets from it with a final verdict.
    pub(super) fn rivals(&self, interface: &Interface, binding: &Binding) -> Result<Vec<Finding>> {
        let mut findings = Vec::new();
        for direction in Direction::BOTH {
            let chain = self.netns.chain(binding.ifindex, direction)?;
            let diverts = match direction {
                Direction::Egress => interface.queue() == Queue::Shaped,
                Direction::Ingress => interface.download_rate.is_some(),
            };
            let mut warn = |rival: String, is_ahead: bool| {
                let (of, fix) = match (is_ahead, diverts) {
                    (true, _) => ("ecnctl", "use a lower --priority, or --hook tcx"),
                    (false, true) => (
                        "the shaped queue",
                        "have it continue rather than pass, or use --queue virtual",
                    ),
                    (false, false) => return,
                };
                let message = format!(
                    "{rival} runs ahead of {of} at {direction}, and hides the packets that it gives a final verdict"
                );
                findings.push(Finding::new(
                    Severity::Warning,
                    "runs-ahead",
                    message,
                    Some(fix),
                ));
            };
            let mut is_ahead = true;
            for program in &chain.tcx {
                if is_ours(&program.name) {
                    is_ahead &= program.name == Role::Rejoin.name();
                } else {
                    warn(format!("the TCX program {:?}", program.name), is_ahead);
                }
            }
            let mut rivals: Vec<_> = chain
                .filters
                .iter()
                .filter(|filter| filter.chain == 0 && !is_ours(&filter.name))
                .collect();
            rivals.dedup_by_key(|filter| filter.place.priority);
            for filter in rivals
                .into_iter()
                .filter(|filter| filter.place.priority < DIVERT_PRIORITY)
            {
                let is_ahead = is_ahead && filter.place.priority <= interface.priority();
                warn(
                    format!(
                        "a {} filter at priority {}",
                        filter.kind, filter.place.priority
                    ),
                    is_ahead,
                );
            }
        }
        Ok(findings)
    }
}

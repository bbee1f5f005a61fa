//! The firewall's chains that frames pass by when ecnctl forwards them from one hook to another.

use super::finding::{Finding, Severity};
use crate::error::{Doing, Result};
use crate::kernel::nftables::{self, Hook};
use crate::node::Node;

impl Node {
    /// A warning for each such chain.
    #[doc(hidden)]
    pub fn firewall_findings(&self) -> Result<Vec<Finding>> {
        let config = &self.installed.config;
        let circuits = || config.mpls.push.iter().filter(|push| push.from.is_some());
        let exits = || (config.mpls.labels.iter()).filter_map(|entry| entry.dev.as_ref());
        let routes_labels = config.routed_labels().next().is_some();
        let (mut inward, mut outward) = (Vec::new(), Vec::new());
        for (name, interface) in &config.interfaces {
            let is_trill = interface.trill.is_some();
            if is_trill
                || circuits().any(|push| push.from.as_ref() == Some(name))
                || (interface.mpls_input() && (routes_labels || exits().next().is_some()))
            {
                inward.push(name.as_str());
            }
            if is_trill
                || circuits().any(|push| push.dev == *name)
                || exits().any(|dev| dev == name)
                || (routes_labels && config.takes_routed_labels(name))
            {
                outward.push(name.as_str());
            }
        }
        if inward.is_empty() {
            return Ok(Vec::new());
        }
        let chains = nftables::chains().doing("list the firewall's chains")?;
        let findings = chains.iter().filter_map(|chain| {
            let (ports, way) = match chain.hook {
                Hook::Ingress | Hook::Forwarding => (&inward, "from"),
                Hook::Egress => (&outward, "to"),
            };
            let ports: Vec<&str> = (ports.iter().copied())
                .filter(|port| chain.hook == Hook::Forwarding || chain.is_on(port))
                .collect();
            let message = format!(
                "the nftables chain {:?} does not see what TRILL or MPLS forwards {way} {}",
                chain.name,
                ports.join(", ")
            );
            let fix =
                "filter those frames with a FlowSpec rule, or with a tc filter ahead of ecnctl";
            (!ports.is_empty())
                .then(|| Finding::new(Severity::Warning, "firewall-passed", message, Some(fix)))
        });
        Ok(findings.collect())
    }
}

//! What the programs have met on a port, and nothing else can show.

use ecnctl_common::link::LinkWatch;

use super::finding::{Finding, Severity};
use crate::change::ASK_DAEMON;
use crate::config::{Interface, TrillRole};
use crate::error::Result;
use crate::kernel::{now_ns, route};
use crate::node::Node;
use crate::state::{self, Binding};

/// What has not happened again for this long is taken to be over.
const RECENT_NS: u64 = 60_000_000_000;

impl Node {
    pub(crate) fn has_route_to(&self, nickname: u16) -> bool {
        let trill = &self.installed.config.trill;
        let address = match trill.routes.iter().find(|it| it.nickname.get() == nickname) {
            Some(entry) if !entry.dev.is_empty() => return true,
            Some(entry) => entry.via.ip(),
            None => trill.locator(nickname),
        };
        address.is_some_and(|address| !route::exits_to(&self.netns.netlink, address).is_empty())
    }

    pub(super) fn link_findings(
        &self,
        interface: &Interface,
        binding: &Binding,
    ) -> Result<Vec<Finding>> {
        let Some(role) = interface.trill else {
            return Ok(Vec::new());
        };
        let link: LinkWatch = (self.state.view(state::LINKS)?).get(&u32::from(binding.slot))?;
        let seconds_ago = |then_ns: u64| {
            let ago_ns = now_ns().saturating_sub(then_ns);
            (then_ns != 0 && ago_ns < RECENT_NS).then_some(ago_ns / 1_000_000_000)
        };
        let mut findings = Vec::new();
        let mut warn = |code, message: String, fix| {
            findings.push(Finding::new(Severity::Warning, code, message, Some(fix)));
        };
        if let Some(ago) = seconds_ago(link.looped_ns) {
            let (cause, fix) = match role {
                TrillRole::Access => (
                    "a bridge is cabled to two access ports, or a station has just moved",
                    "if this recurs, pull one of that bridge's two cables",
                ),
                TrillRole::Trunk => (
                    "the tree has a loop",
                    "take one link of the loop out of trill.tree.devs at both ends, or use locators",
                ),
            };
            let message = format!("a frame came by a second way {ago} s ago: {cause}");
            warn("loop", message, fix);
        }
        let (trill, nickname) = (&self.wanted.trill, link.unrouted as u16);
        if let Some(ago) = seconds_ago(link.unrouted_ns)
            && !self.has_route_to(nickname)
            // An entry's `via` has a finding of its own.
            && !trill.routes.iter().any(|it| it.nickname.get() == nickname)
        {
            let message = format!(
                "there is no route to the nickname {nickname:#06x}, which a frame needed {ago} s ago"
            );
            match trill.locator(nickname) {
                None => warn("no-route", message, "add it to trill.routes"),
                Some(locator) => warn(
                    "no-route",
                    format!("{message}; its locator is {locator}"),
                    ASK_DAEMON,
                ),
            }
        }
        Ok(findings)
    }
}

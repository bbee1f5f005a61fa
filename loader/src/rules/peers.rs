//! The rules of BGP peers: what `serve` puts in the kernel, and what becomes of them without it.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use ecnctl_common::rules::state::RuleLease;
use ecnctl_rules::bgp::PeerRoute;

use super::next_hops::NextHops;
use crate::error::{Doing, Result};
use crate::kernel::lock::path_for_namespace;
use crate::kernel::map::Map;
use crate::kernel::now_ns;
use crate::node::Node;
use crate::state;

/// On what terms the peers' rules are in the kernel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tenure {
    /// `serve` looks after them, or there are none.
    Held,
    /// `serve` has gone, and graceful restart keeps them for this much longer.
    Stale(Duration),
    /// That time is up, so the programs pass over them.
    Ended,
    /// `serve` has gone, and they apply for ever.
    Orphaned,
}

/// Where this network namespace's `serve` keeps its file of that extension. It answers on `sock`.
pub fn serve_path(extension: &str) -> io::Result<PathBuf> {
    path_for_namespace("serve", extension)
}

/// Lets the peers' rules apply for `time` from now, or for ever. `map` is from [`Node::lease_id`].
#[doc(hidden)]
pub fn extend_lease(map: u32, time: Option<Duration>) -> Result<()> {
    let renewed_ns = now_ns();
    let lease = RuleLease {
        renewed_ns,
        ends_ns: time.map_or(0, |time| renewed_ns + time.as_nanos() as u64),
    };
    let renew = || Map::by_id(map)?.map_or(Ok(()), |map| map.set(&0_u32, &lease));
    renew().doing("renew the peers' rules")
}

impl Node {
    /// Of the local and the peers' redirects.
    #[doc(hidden)]
    pub fn next_hops(&self) -> NextHops {
        NextHops::of(self.rules.actions())
    }

    /// Programs of the first release have no lease, and are replaced before they get a rule.
    #[doc(hidden)]
    pub fn lease_id(&self) -> Option<u32> {
        self.state.map(state::RULE_LEASE).ok().map(Map::id)
    }

    fn lease(&self) -> Result<RuleLease> {
        self.state.view(state::RULE_LEASE)?.get(&0_u32)
    }

    pub(super) fn tenure(&self) -> Result<Tenure> {
        if self.rules.peers.is_empty() {
            return Ok(Tenure::Held);
        }
        let (lease, now) = (self.lease()?, now_ns());
        Ok(if lease.has_ended(|| now) {
            Tenure::Ended
        } else if serve_path("sock").and_then(UnixStream::connect).is_ok() {
            Tenure::Held
        } else if lease.ends_ns == 0 {
            Tenure::Orphaned
        } else {
            Tenure::Stale(Duration::from_nanos(lease.ends_ns - now))
        })
    }

    /// The peers' rules that an earlier `serve` left in force, for the next to take over.
    pub fn inherited_routes(&self) -> Result<Vec<PeerRoute>> {
        let lease = self.lease()?;
        if lease.has_ended(now_ns) {
            return Ok(Vec::new());
        }
        let last_seen = (lease.ends_ns != 0).then(|| Duration::from_nanos(lease.renewed_ns));
        let mut routes = self.rules.peer_routes()?;
        for route in &mut routes {
            route.stale_since = route.stale_since.or(last_seen);
        }
        Ok(routes)
    }
}

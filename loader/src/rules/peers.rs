//! The rules of BGP peers: what `serve` puts in the kernel, and what becomes of them without it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, io};

use ecnctl_common::rules::state::RuleLease;
use ecnctl_flowspec::bgp::PeerRoute;

use super::facts::own_addresses;
use crate::error::{Doing, Result};
use crate::kernel::lock::DIRECTORY;
use crate::kernel::now_ns;
use crate::netns::Netns;
use crate::node::Node;
use crate::state::{self, State};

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
    let namespace = fs::metadata("/proc/thread-self/ns/net")?.ino();
    Ok(format!("{DIRECTORY}/serve-{namespace}.{extension}").into())
}

/// Lets the peers' rules apply for `time` from now, or for ever.
///
/// Returns a digest of the rules in the kernel, the links and the addresses. Once that changes, the
/// peers' rules should be set again.
pub fn renew_lease(time: Option<Duration>) -> Result<u64> {
    let netns = Netns::dump()?;
    let state = State::find(&netns)?;
    let mut digest = DefaultHasher::new();
    // Programs of the first release have no lease, and are replaced before they get a rule.
    if let Ok(map) = state.map(state::RULE_LEASE) {
        let renewed_ns = now_ns();
        let ends_ns = time.map_or(0, |time| renewed_ns + time.as_nanos() as u64);
        (map.set(
            &0_u32,
            &RuleLease {
                renewed_ns,
                ends_ns,
            },
        ))
        .doing("renew the peers' rules")?;
    }
    if let Ok(rules) = state.map(state::RULES) {
        let in_force = rules.get::<u32, u32>(&0).doing("read the running rules")?;
        in_force.hash(&mut digest);
    }
    own_addresses(&netns)?.hash(&mut digest);
    for link in &netns.links {
        (link.index, link.master, link.mac).hash(&mut digest);
    }
    Ok(digest.finish())
}

impl Node {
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

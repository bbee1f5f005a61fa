//! Which next hops of redirects have a route of their own. The programs cannot tell, since
//! `bpf_fib_lookup` does not give the prefix that matched.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ecnctl_rules::Actions;

use crate::error::{Doing, Result};
use crate::kernel::netlink::Netlink;
use crate::kernel::route;

/// The next hops of a rule set.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct NextHops(BTreeSet<IpAddr>);

impl NextHops {
    pub(super) fn of<'a>(actions: impl Iterator<Item = &'a Actions>) -> Self {
        Self(actions.filter_map(|actions| actions.redirect).collect())
    }

    /// Whether no rule redirects.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Those that have no route, or only the default. Once this changes, the rules should be set again.
    pub fn unrouted(&self) -> Result<Vec<IpAddr>> {
        let netlink = Netlink::open().doing("look up the next hops")?;
        let is_unrouted =
            |&next_hop: &IpAddr| route::matched_length(&netlink, next_hop).unwrap_or(0) == 0;
        Ok(self.0.iter().copied().filter(is_unrouted).collect())
    }
}

//! Leaving word of what `status` could not otherwise know.

use ecnctl_common::reason::Reason;
use ecnctl_common::tables::Port;

use crate::helper::coarse_now_ns;
use crate::maps::link_watch;

/// Returns the reason for dropping the frame that has shown it.
#[inline(always)]
pub fn loop_through(port: &Port) -> Reason {
    if let Some(link) = link_watch(port) {
        link.looped_ns.set(coarse_now_ns());
    }
    Reason::Loop
}

/// Whether one has shown since its cable was last pulled.
#[inline(always)]
pub fn has_loop(port: &Port) -> bool {
    link_watch(port).is_some_and(|link| link.looped_ns.get() > link.lost_ns.get())
}

/// `port` is where the frame arrived.
#[inline(always)]
pub fn no_route_to(nickname: u16, port: &Port) {
    if let Some(link) = link_watch(port) {
        link.unrouted.set(nickname.into());
        link.unrouted_ns.set(coarse_now_ns());
    }
}

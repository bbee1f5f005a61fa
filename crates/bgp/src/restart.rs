//! The graceful restart capability (RFC 4724 3).

use std::time::Duration;

use ecnctl_rules::Family;
use ecnctl_rules::bgp::Seconds;
use rustbgpd_fsm::NegotiatedSession;
use rustbgpd_wire::{Afi, Capability, GracefulRestartFamily, Safi};

/// Forwarding state always counts as preserved: what is announced comes from the configuration, and
/// what is enforced stays in the kernel.
pub fn capability(time: Seconds, has_restarted: bool) -> Capability {
    let family = |afi| GracefulRestartFamily {
        afi,
        safi: Safi::FlowSpec,
        forwarding_preserved: true,
    };
    Capability::GracefulRestart {
        restart_state: has_restarted,
        notification: false,
        restart_time: time.0,
        families: [Afi::Ipv4, Afi::Ipv6].map(family).into(),
    }
}

/// What holds where both speakers have sent the capability.
#[derive(Default)]
pub struct Restart {
    /// Those whose rules the peer asks to be kept. A peer that only helps names none.
    pub families: Vec<Family>,
    /// How long they are kept while the peer is away: the lower of its time and ours.
    pub time: Duration,
}

impl Restart {
    pub fn negotiate(ours: Option<Seconds>, session: &NegotiatedSession) -> Option<Self> {
        // `peer_gr_capable` is false for a peer that names no family, though it keeps our rules.
        let is_restart = |each: &Capability| matches!(each, Capability::GracefulRestart { .. });
        let ours = ours.filter(|_| session.peer_capabilities.iter().any(is_restart))?;
        let families = session.peer_gr_families.iter();
        Some(Self {
            families: families
                .filter_map(|family| Family::from_afi(family.afi as u16))
                .collect(),
            time: Seconds(ours.0.min(session.peer_restart_time)).into(),
        })
    }
}

//! Which of a peer's rules are taken, and how long they stay.

use std::sync::Arc;
use std::time::Duration;

use bytes::BufMut;
use ecnctl_rules::bgp::PeerConfig;
use ecnctl_rules::{Family, Nlri, shortened};
use log::Level;
use rustbgpd_wire::Safi;
use rustbgpd_wire::notification::cease_subcode;
use tokio::time::Instant;

use crate::connection::cease;
use crate::log_budget::LogBudget;
use crate::policy;
use crate::rib::Rib;
use crate::routes::{self, Routes};
use crate::status::PeerStatus;
use crate::update::{Reset, Update};

/// Most speakers announce an edit's new rules before they withdraw the old ones. So a peer may stay
/// above `max-rules` until it has been quiet for this long,
const EDIT_PAUSE: Duration = Duration::from_secs(3);
/// and no longer than this in all.
const LONGEST_EDIT: Duration = Duration::from_secs(30);
/// A peer that has promised no End-of-RIB has sent all its rules once it is quiet for this long.
const SILENT_END_OF_RIB: Duration = Duration::from_secs(2);

/// A time in which the peer has more than `max-rules`.
struct Excess {
    began: Instant,
    last_update: Instant,
    family: Family,
}

pub struct PeerRules {
    peer: PeerConfig,
    rib: Arc<Rib>,
    log: LogBudget,
    /// How long a rule may be stale.
    stale_time: Duration,
    stale_until: Option<Instant>,
    /// When silence is to stand for End-of-RIB.
    silent_end: Option<Instant>,
    excess: Option<Excess>,
    /// In this session, the peer's keys have kept a rule out.
    has_filtered: bool,
}

impl PeerRules {
    /// Takes over the stale rules that `rib` holds of this peer.
    pub fn new(peer: PeerConfig, rib: Arc<Rib>, stale_time: Duration) -> Self {
        let mut rules = Self {
            peer,
            rib,
            log: LogBudget::default(),
            stale_time,
            stale_until: None,
            silent_end: None,
            excess: None,
            has_filtered: false,
        };
        rules.filter();
        rules.expire();
        rules
    }

    pub fn report(&self, status: &mut PeerStatus) {
        status.max_rules = self.peer.max_rules;
        (status.rules, status.stale) = self.read(|routes| (routes.len(), routes.stale_len()));
    }

    /// When [`Self::on_time`] is due.
    pub fn deadline(&self) -> Option<Instant> {
        let excess = self.excess.as_ref().map(Excess::deadline);
        [excess, self.stale_until, self.silent_end]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn on_time(&mut self) -> Result<(), Reset> {
        if self
            .silent_end
            .take_if(|end| *end <= Instant::now())
            .is_some()
        {
            self.remove_stale("not announced again", |_, _| true);
        }
        self.expire();
        match &self.excess {
            Some(excess) if excess.deadline() <= Instant::now() => {
                Err(self.over_limit(excess.family))
            }
            _ => Ok(()),
        }
    }

    /// Returns whether the peer must send its rules again, since some may now be allowed.
    pub fn reconfigure(&mut self, peer: PeerConfig) -> bool {
        let old = std::mem::replace(&mut self.peer, peer);
        let reaches_as_far = old.allowed_destinations == self.peer.allowed_destinations
            && old.allowed_next_hops == self.peer.allowed_next_hops;
        let needs_refresh = self.has_filtered && !reaches_as_far;
        self.filter();
        self.note_excess(Family::Ipv4);
        needs_refresh
    }

    pub fn apply(&mut self, update: Update, status: &mut PeerStatus) -> Result<(), Reset> {
        let (address, max_rules) = (self.peer.address, self.peer.max_rules);
        self.silent_end = self.silent_end.map(|_| Instant::now() + SILENT_END_OF_RIB);
        if let Some(family) = update.end_of_rib {
            self.remove_stale("not announced again", |nlri, _| nlri.family() == family);
        }
        if let Some(warning) = update.announced.warnings.first() {
            let line = format_args!("peer {address}: {warning}");
            self.log.log(Level::Warn, line);
        }
        let malformed = update.announced.malformed.iter();
        let mut refusals: Vec<String> = malformed
            .map(|error| format!("a malformed rule: {error}"))
            .collect();
        let family = (update.announced.nlris.first()).map_or(Family::Ipv4, Nlri::family);
        let path = update.path.map(Arc::new);
        let announced = self.rib.edit(address, |routes| {
            (update.withdrawn.nlris.iter()).for_each(|nlri| routes.withdraw(nlri));
            for nlri in update.announced.nlris {
                let allowed = path.clone().and_then(|path| {
                    let refusal = policy::refusal(&self.peer, &nlri, &path.actions);
                    self.has_filtered |= refusal.is_some();
                    refusal.map_or(Ok(path), Err)
                });
                match allowed {
                    Ok(path) => routes.announce(nlri, path, max_rules),
                    Err(reason) => {
                        routes.withdraw(&nlri);
                        refusals.push(format!("`{}`: {reason}", shortened(&nlri.to_string())));
                    }
                }
            }
            routes.admit_waiting(max_rules);
            routes.announced()
        });
        for what in refusals {
            let line = format_args!("peer {address}: refused {what}");
            self.log.log(Level::Warn, line);
            status.refused += 1;
            status.last_refusal = Some(what);
        }
        // No edit needs more than all the old rules and all the new.
        if announced > 2 * max_rules {
            return Err(self.over_limit(family));
        }
        self.note_excess(family);
        Ok(())
    }

    /// The stale rules of `families` now wait for End-of-RIB, for up to `stale_time` in all.
    pub fn begin_session(
        &mut self,
        families: &[Family],
        stale_time: Duration,
        has_end_of_rib: bool,
    ) {
        (self.stale_time, self.has_filtered) = (stale_time, false);
        self.silent_end = (!has_end_of_rib).then(|| Instant::now() + SILENT_END_OF_RIB);
        self.remove_stale("that it no longer asks to be kept", |nlri, _| {
            !families.contains(&nlri.family())
        });
        self.expire();
    }

    /// RFC 4724 4.2: no rule outlives two restarts of its peer.
    pub fn remove_stale_twice(&mut self) {
        self.remove_stale("of the session before", |_, _| true);
    }

    /// Keeps the rules of `families` as stale for `stale_time`. Returns how many are removed, and
    /// how many kept.
    pub fn end_session(&mut self, families: &[Family], stale_time: Duration) -> (usize, usize) {
        (self.stale_time, self.excess, self.silent_end) = (stale_time, None, None);
        let counts = self.rib.edit(self.peer.address, |routes| {
            let before = routes.len();
            routes.retain(|nlri, _| families.contains(&nlri.family()));
            routes.mark_stale(self.peer.max_rules);
            (before - routes.len(), routes.len())
        });
        self.expire();
        counts
    }

    fn read<T>(&self, read: impl FnOnce(&Routes) -> T) -> T {
        self.rib.read(self.peer.address, read)
    }

    /// Removes what the peer's keys do not allow.
    fn filter(&mut self) {
        let address = self.peer.address;
        self.rib.edit(address, |routes| {
            routes.retain(|nlri, path| {
                let Some(reason) = policy::refusal(&self.peer, nlri, &path.actions) else {
                    return true;
                };
                let text = shortened(&nlri.to_string());
                let line = format_args!("peer {address}: removed `{text}`: {reason}");
                self.log.log(Level::Warn, line);
                self.has_filtered = true;
                false
            });
            routes.admit_waiting(self.peer.max_rules);
        });
    }

    fn expire(&mut self) {
        let (now, time) = (routes::now(), self.stale_time);
        self.remove_stale("whose time is up", |_, since| since + time <= now);
        let left = self
            .read(Routes::stale_since)
            .map(|since| since + time - now);
        self.stale_until = left.map(|left| Instant::now() + left);
    }

    fn remove_stale(&mut self, which: &str, goes: impl Fn(&Nlri, Duration) -> bool) {
        let address = self.peer.address;
        let count = self.rib.edit(address, |routes| routes.remove_stale(goes));
        if count > 0 {
            let line = format_args!("peer {address}: removed stale rules {which}: {count}");
            self.log.log(Level::Info, line);
        }
    }

    fn note_excess(&mut self, family: Family) {
        let now = Instant::now();
        let (began, family) =
            (self.excess.take()).map_or((now, family), |old| (old.began, old.family));
        self.excess = (self.read(Routes::announced) > self.peer.max_rules).then_some(Excess {
            began,
            last_update: now,
            family,
        });
    }

    /// RFC 4486 4
    fn over_limit(&self, family: Family) -> Reset {
        let limit = self.peer.max_rules;
        let mut data = Vec::new();
        data.put_u16(family.afi());
        data.put_u8(Safi::FlowSpec as u8);
        data.put_u32(limit as u32);
        let mut notification = cease(cease_subcode::MAX_PREFIXES);
        notification.data = data.into();
        Reset {
            notification,
            reason: format!("more rules than max-rules = {limit}"),
        }
    }
}

impl Excess {
    fn deadline(&self) -> Instant {
        (self.last_update + EDIT_PAUSE).min(self.began + LONGEST_EDIT)
    }
}

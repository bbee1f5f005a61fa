//! The rules held from one peer.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ecnctl_rules::Nlri;

use crate::update::Path;

/// The time on the monotonic clock, which the next `serve` and the kernel programs share.
pub fn now() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer is to a timespec. With this clock the call cannot fail.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[derive(Default)]
pub struct Routes {
    /// Announced in this session, and within `max-rules`.
    fresh: HashMap<Nlri, Arc<Path>>,
    /// Announced beyond `max-rules`. They are not enforced until a withdrawal makes room.
    waiting: HashMap<Nlri, Arc<Path>>,
    /// Kept from an earlier session (RFC 4724), each with the time at which that ended.
    stale: HashMap<Nlri, (Arc<Path>, Duration)>,
}

impl Routes {
    /// Those to enforce, and since when each is stale.
    pub fn iter(&self) -> impl Iterator<Item = (&Nlri, &Path, Option<Duration>)> {
        let fresh = self.fresh.iter().map(|(nlri, path)| (nlri, &**path, None));
        let stale = (self.stale.iter()).map(|(nlri, (path, since))| (nlri, &**path, Some(*since)));
        fresh.chain(stale)
    }

    pub fn len(&self) -> usize {
        self.fresh.len() + self.stale.len()
    }

    pub fn stale_len(&self) -> usize {
        self.stale.len()
    }

    /// How many the peer has announced in this session and not withdrawn.
    pub fn announced(&self) -> usize {
        self.fresh.len() + self.waiting.len()
    }

    pub fn announce(&mut self, nlri: Nlri, path: Arc<Path>, max_rules: usize) {
        if self.fresh.len() < max_rules || self.fresh.contains_key(&nlri) {
            self.withdraw(&nlri);
            self.fresh.insert(nlri, path);
        } else {
            self.waiting.insert(nlri, path);
        }
    }

    pub fn withdraw(&mut self, nlri: &Nlri) {
        self.fresh.remove(nlri);
        self.waiting.remove(nlri);
        self.stale.remove(nlri);
    }

    /// Puts waiting rules in force, as far as there is room.
    pub fn admit_waiting(&mut self, max_rules: usize) {
        let room = max_rules.saturating_sub(self.fresh.len());
        for (nlri, path) in self.waiting.extract_if(|_, _| true).take(room) {
            self.stale.remove(&nlri);
            self.fresh.insert(nlri, path);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&Nlri, &Path) -> bool) {
        self.fresh.retain(|nlri, path| keep(nlri, path));
        self.waiting.retain(|nlri, path| keep(nlri, path));
        self.stale.retain(|nlri, (path, _)| keep(nlri, path));
    }

    /// For the end of a session. Rules that were stale already keep their time, unless that would
    /// let a speaker that keeps restarting pile up more than `max_rules`.
    pub fn mark_stale(&mut self, max_rules: usize) {
        if self.len() > max_rules && !self.fresh.is_empty() {
            self.stale.clear();
        }
        self.waiting.clear();
        let since = now();
        let fresh = self.fresh.drain();
        (self.stale).extend(fresh.map(|(nlri, path)| (nlri, (path, since))));
    }

    pub fn insert_stale(&mut self, nlri: Nlri, path: Path, since: Duration) {
        self.stale.insert(nlri, (Arc::new(path), since));
    }

    /// Removes the stale rules of which `goes` is true, and returns how many they were.
    pub fn remove_stale(&mut self, goes: impl Fn(&Nlri, Duration) -> bool) -> usize {
        let gone = self.stale.extract_if(|nlri, (_, since)| goes(nlri, *since));
        gone.count()
    }

    /// When the oldest stale rule became so.
    pub fn stale_since(&self) -> Option<Duration> {
        self.stale.values().map(|&(_, since)| since).min()
    }
}

//! Tracks what the lab has made, so that a signal removes it just as `Drop` would.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::{fs, process, thread};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

#[derive(Clone, PartialEq)]
pub(crate) enum Resource {
    /// The file that a network namespace is mounted on.
    Namespace(PathBuf),
    Directory(PathBuf),
    ProcessGroup(Pid),
}

impl Resource {
    /// Best effort: this runs while unwinding or exiting, and the thing may be gone already.
    fn remove(&self) {
        match self {
            Self::Namespace(path) => {
                let _ = nix::mount::umount2(path, nix::mount::MntFlags::MNT_DETACH);
                let _ = fs::remove_file(path);
            }
            Self::Directory(path) => drop(fs::remove_dir_all(path)),
            Self::ProcessGroup(leader) => drop(killpg(*leader, Signal::SIGKILL)),
        }
    }
}

fn live() -> MutexGuard<'static, Vec<Resource>> {
    static LIVE: Mutex<Vec<Resource>> = Mutex::new(Vec::new());
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn watch_signals() {
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM]).expect("handle signals");
    thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            // The lock is kept until the exit, so that no thread makes anything new.
            let live = live();
            live.iter().rev().for_each(Resource::remove);
            process::exit(128 + signal);
        }
    });
}

/// Removes its resource when dropped.
pub(crate) struct Guard(Resource);

impl Guard {
    /// Runs `make` under the lock, so that a signal cannot fall between making and tracking.
    pub(crate) fn new<T>(make: impl FnOnce() -> (Resource, T)) -> (Self, T) {
        static WATCH: Once = Once::new();
        WATCH.call_once(watch_signals);
        let mut live = live();
        let (resource, value) = make();
        live.push(resource.clone());
        (Self(resource), value)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let mut live = live();
        self.0.remove();
        live.retain(|resource| *resource != self.0);
    }
}

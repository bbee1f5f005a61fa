//! Waiting for something to happen, on machines of any speed.

use std::thread;
use std::time::{Duration, Instant};

/// Whether the CPU is emulated, as `cargo xtask vm` says through `ECNCTL_EMULATED`.
pub fn emulated() -> bool {
    std::env::var_os("ECNCTL_EMULATED").is_some()
}

/// Stretches a time limit under emulation.
pub fn patience(limit: Duration) -> Duration {
    if emulated() { limit * 6 } else { limit }
}

/// Whether `cargo xtask soak` has asked for the long runs.
pub fn is_soak() -> bool {
    std::env::var_os("ECNCTL_SOAK").is_some()
}

/// Polls until `probe` gives a value, and panics naming `what` if it never does.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + patience(Duration::from_secs(20));
    let mut pause = Duration::from_millis(2);
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(100));
    }
}

/// Polls until `condition` holds, and panics naming `what` if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::longest_flow;

/// A thread that repeats a step until dropped.
pub(crate) struct Worker {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// The longest that a step may block.
    pub(crate) const POLL: Duration = Duration::from_millis(20);

    pub(crate) fn new(step: impl FnMut() + Send + 'static) -> Self {
        Self::start(|| (), step)
    }

    /// A worker that runs ahead of other work, for steps that keep time and mostly sleep.
    pub(crate) fn punctual(step: impl FnMut() + Send + 'static) -> Self {
        // An emulated CPU may be too slow for the step ever to sleep, and would do nothing else.
        Self::start(
            if crate::emulated() {
                || ()
            } else {
                crate::sys::prefer_this_thread
            },
            step,
        )
    }

    fn start(prepare: fn(), mut step: impl FnMut() + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let deadline = Instant::now() + longest_flow();
        let thread = thread::spawn(move || {
            prepare();
            while !stopped.load(Ordering::Relaxed) && Instant::now() < deadline {
                step();
            }
        });
        Self {
            stop,
            thread: Some(thread),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let failed = self
            .thread
            .take()
            .is_some_and(|thread| thread.join().is_err());
        assert!(!failed || thread::panicking(), "a traffic thread failed");
    }
}

//! Keeps the node as it should be, and logs its events.

use std::time::{Duration, Instant};

use ecnctl_loader::config::Config;
use ecnctl_loader::{Error, Look, Notification};

/// A look is due after this long, in case a message was missed.
const PATROL: Duration = Duration::from_secs(10);
/// On a large node, that takes no more than this fraction of the time.
const PATROL_DUTY: u32 = 400;
/// After a look that failed.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Monitor {
    last: Option<Look>,
    /// When the next look is due, unless that is now.
    due: Option<Instant>,
    last_error: Option<String>,
}

/// What a look has found.
pub struct Found {
    pub config: Config,
    pub pending: Vec<String>,
    /// The map that holds the lease of the peers' rules.
    pub lease: Option<u32>,
}

impl Monitor {
    /// Says whether any of the changes calls for a look.
    pub fn is_concerned(&self, notifications: &[Notification]) -> bool {
        let concerns = |look: &Look| notifications.iter().any(|&it| look.is_concerned(it));
        self.last.as_ref().is_none_or(concerns)
    }

    /// Has the next round take a look.
    pub fn hurry(&mut self) {
        self.due = None;
    }

    /// Takes a look if one is due, and otherwise costs next to nothing.
    pub fn round(&mut self) -> Option<Found> {
        let is_due = self.due.is_none_or(|due| Instant::now() >= due)
            || self.last.as_ref().is_some_and(Look::is_outdated);
        let found = is_due.then(|| self.look()).flatten();
        if let Some(look) = &self.last {
            match look.node.events() {
                Ok(events) => events.iter().for_each(log_event),
                Err(error) => report(&mut self.last_error, &error),
            }
        }
        found
    }

    fn look(&mut self) -> Option<Found> {
        let started = Instant::now();
        self.due = Some(started + RETRY);
        let look =
            Look::take(self.last.as_ref()).inspect_err(|error| report(&mut self.last_error, error));
        let look = look.ok()?;
        let pause = match &look.mended {
            Ok(steps) => {
                for step in steps {
                    log::info!("{step}: {}", step.because);
                }
                self.last_error = None;
                PATROL.max(started.elapsed() * PATROL_DUTY)
            }
            Err(error) => {
                report(&mut self.last_error, error);
                RETRY.max(started.elapsed() * 10)
            }
        };
        let found = Found {
            config: look.node.config(),
            pending: look.node.pending().map(str::to_owned).collect(),
            lease: look.node.lease_id(),
        };
        (self.last, self.due) = (Some(look), Some(Instant::now() + pause));
        Some(found)
    }
}

/// Logs an error unless it is the last one again.
fn report(last: &mut Option<String>, error: &Error) {
    let error = error.to_string();
    if last.replace(error.clone()).as_ref() != Some(&error) {
        log::error!("{error}");
    }
}

fn log_event(event: &ecnctl_loader::Event) {
    let level = match event.kind.as_str() {
        "rule-sample" | "overload-ended" => log::Level::Info,
        _ => log::Level::Warn,
    };
    let (interface, kind, message) = (&event.interface, &event.kind, &event.message);
    log::log!(level, "{interface} {kind}: {message}");
}

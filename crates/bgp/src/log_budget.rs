//! Keeps a remote host from filling the log.

use std::fmt::Arguments;
use std::time::{Duration, Instant};

const LINES_PER_PERIOD: u32 = 20;
const PERIOD: Duration = Duration::from_secs(60);

/// Lets 20 lines a minute through.
#[derive(Default)]
pub struct LogBudget {
    period_start: Option<Instant>,
    spent: u32,
}

impl LogBudget {
    /// Logs the line, unless the budget is spent.
    pub fn log(&mut self, level: log::Level, line: Arguments) {
        if self
            .period_start
            .is_none_or(|start| start.elapsed() >= PERIOD)
        {
            self.period_start = Some(Instant::now());
            self.spent = 0;
        }
        self.spent = self.spent.saturating_add(1);
        if self.spent < LINES_PER_PERIOD {
            log::log!(level, "{line}");
        } else if self.spent == LINES_PER_PERIOD {
            log::log!(level, "{line} (no more like this for up to a minute)");
        }
    }
}

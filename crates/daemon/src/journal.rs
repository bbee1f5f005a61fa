//! Writes `serve`'s log to stderr, with priorities where stderr is the journal.

use std::io::Write;

use ecnctl_loader::config::{abridged, printable};
use log::{Level, LevelFilter, Log, Metadata, Record};

struct Journal {
    with_priorities: bool,
}

pub fn start() {
    let with_priorities = stderr_is_journal();
    if log::set_logger(Box::leak(Box::new(Journal { with_priorities }))).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}

/// The test that systemd.exec(5) gives: the variable alone may have been inherited.
#[doc(hidden)]
pub fn stderr_is_journal() -> bool {
    nix::sys::stat::fstat(std::io::stderr()).is_ok_and(|stat| {
        std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stat.st_dev, stat.st_ino))
    })
}

impl Log for Journal {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("ecnctl")
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let prefix = match (record.level(), self.with_priorities) {
            (Level::Error, true) => "<3>",
            (Level::Warn, true) => "<4>",
            (_, true) => "<6>",
            (Level::Error, false) => "error: ",
            (Level::Warn, false) => "warning: ",
            (_, false) => "",
        };
        let line = format!(
            "{prefix}{}\n",
            printable(&abridged(&record.args().to_string()))
        );
        // There is nowhere left to report a failure to log.
        let _ = std::io::stderr().write_all(line.as_bytes());
    }

    fn flush(&self) {}
}

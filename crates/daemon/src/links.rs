//! Hears from the kernel that links, addresses, neighbours or tc have changed.

use std::io;
use std::thread;
use std::time::Duration;

use ecnctl_loader::{Notification, Notifications};
use tokio::sync::mpsc;

/// One change of a link is often several notifications, and a busy host never stops sending them.
const PAUSE: Duration = Duration::from_millis(100);

/// Gives the notifications in batches. Subscribe before reading the node.
pub fn subscribe() -> io::Result<mpsc::Receiver<Vec<Notification>>> {
    let mut notifications = Notifications::open()?;
    let (sender, batches) = mpsc::channel(1);
    thread::Builder::new().spawn(move || {
        loop {
            let batch = notifications.wait().unwrap_or_else(|error| {
                log::error!("cannot hear of changes to links, so they are polled: {error}");
                thread::sleep(Duration::from_secs(1));
                vec![Notification::Unspecified]
            });
            if sender.blocking_send(batch).is_err() {
                return;
            }
            thread::sleep(PAUSE);
        }
    })?;
    Ok(batches)
}

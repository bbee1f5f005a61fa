//! One `serve` a network namespace, and how other commands ask it for its state.
//!
//! A file lock makes it the only one, and the kernel drops that lock however the process ends.
//! Beside the lock is a socket that answers each connection with a report as JSON.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::time::Duration;

use ecnctl_loader::rules::serve_path;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::AsyncWriteExt;
use tokio::net::UnixListener;
use tokio::time::{sleep, timeout};

const PATIENCE: Duration = Duration::from_secs(1);

/// The right to be this namespace's `serve`.
pub struct Instance {
    _lock: File,
    lock_path: PathBuf,
    socket_path: PathBuf,
}

impl Instance {
    /// `None` if another process holds it.
    pub fn claim() -> io::Result<Option<Self>> {
        let (lock_path, socket_path) = (serve_path("lock")?, serve_path("sock")?);
        lock_path.parent().map(fs::create_dir_all).transpose()?;
        loop {
            // Anyone who could open the file could hold its lock.
            let mut options = File::options();
            let lock = options
                .create(true)
                .append(true)
                .mode(0o600)
                .open(&lock_path)?;
            match lock.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) => return Err(error),
            }
            // The last holder unlinks the file as it goes, and then the lock guards nothing.
            if lock.metadata()?.nlink() > 0 {
                return Ok(Some(Self {
                    _lock: lock,
                    lock_path,
                    socket_path,
                }));
            }
        }
    }

    /// Whether the last `serve` was killed. Ask before [`Instance::listen`].
    pub fn follows_a_crash(&self) -> bool {
        self.socket_path.exists()
    }

    pub fn listen(&self) -> io::Result<UnixListener> {
        // Left by a `serve` that was killed.
        let _ = fs::remove_file(&self.socket_path);
        UnixListener::bind(&self.socket_path)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.socket_path);
        let _ = fs::remove_file(&self.lock_path);
    }
}

pub async fn answer<R: Serialize>(listener: UnixListener, report: impl Fn() -> R) {
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            sleep(PATIENCE).await;
            continue;
        };
        let json = serde_json::to_vec(&report());
        if let Ok(json) = json {
            // An asker that has gone away needs no answer.
            let _ = timeout(PATIENCE, stream.write_all(&json)).await;
        }
    }
}

/// Asks this namespace's `serve`. `None` if there is none.
pub fn ask<R: DeserializeOwned>() -> io::Result<Option<R>> {
    let mut stream = match std::os::unix::net::UnixStream::connect(serve_path("sock")?) {
        Ok(stream) => stream,
        Err(error) => {
            return match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => Ok(None),
                _ => Err(error),
            };
        }
    };
    stream.set_read_timeout(Some(2 * PATIENCE))?;
    let mut json = Vec::new();
    match stream.read_to_end(&mut json) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Err(ErrorKind::TimedOut.into()),
        Err(error) => Err(error),
        Ok(_) => Ok(Some(serde_json::from_slice(&json)?)),
    }
}

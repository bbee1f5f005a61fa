//! A copy of the configuration in `/run`, for when the kernel's state has gone with the last filter
//! or interface. Only a change that leaves no interface removes it, so a loss is told from a `detach`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::error::{Doing, Error, Result};
use crate::kernel::bpf::if_found;
use crate::kernel::lock::path_for_namespace;
use crate::netns::Netns;

#[derive(Serialize, Deserialize)]
struct Intent<C> {
    /// The file is named by the namespace's inode number, which the kernel uses again. This it does not.
    cookie: u64,
    config: C,
}

fn path() -> io::Result<PathBuf> {
    path_for_namespace("node", "json")
}

pub fn read(netns: &Netns) -> Result<Option<Config>> {
    let bytes = match path().and_then(fs::read) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes.doing("read the configuration's copy")?,
    };
    let damaged = |error| {
        let path = path().unwrap_or_default();
        Error::Damaged(format!(
            "remove {}, which cannot be read: {error}",
            path.display()
        ))
    };
    let intent: Intent<serde_json::Value> = serde_json::from_slice(&bytes).map_err(damaged)?;
    let ours = (intent.cookie == netns.cookie).then_some(intent.config);
    ours.map(serde_json::from_value)
        .transpose()
        .map_err(damaged)
}

/// For the holder of the lock.
pub fn write(netns: &Netns, config: &Config) -> Result<()> {
    let replace = || {
        let path = path()?;
        if config.interfaces.is_empty() {
            return if_found(fs::remove_file(path)).map(drop);
        }
        let cookie = netns.cookie;
        let bytes = serde_json::to_vec(&Intent { cookie, config })?;
        if fs::read(&path).is_ok_and(|old| old == bytes) {
            return Ok(());
        }
        let draft = path.with_extension("new");
        let mut options = File::options();
        options.write(true).create(true).truncate(true).mode(0o600);
        options.open(&draft)?.write_all(&bytes)?;
        fs::rename(draft, path)
    };
    replace().doing("write the configuration's copy in /run")
}

/// Differs once the copy has been replaced or removed.
pub fn stamp() -> Option<(u64, i64, i64)> {
    let file = path().and_then(fs::metadata).ok()?;
    Some((file.ino(), file.mtime(), file.mtime_nsec()))
}

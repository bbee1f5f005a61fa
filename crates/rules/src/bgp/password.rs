//! The contents of a peer's `password-file`.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// A TCP-MD5 secret. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(Vec<u8>);

impl Password {
    /// The most that the kernel takes.
    pub const MAX_BYTES: usize = 80;

    /// For the socket option.
    pub fn secret(&self) -> &[u8] {
        &self.0
    }

    /// Reads the file, less its line ending.
    pub fn read(path: &Path) -> io::Result<Self> {
        let mut text = Vec::new();
        File::open(path)?
            .take(2 * Self::MAX_BYTES as u64)
            .read_to_end(&mut text)?;
        let line = text.strip_suffix(b"\n").unwrap_or(&text);
        let secret = line.strip_suffix(b"\r").unwrap_or(line);
        if secret.is_empty() || secret.len() > Self::MAX_BYTES || secret.contains(&b'\n') {
            return Err(io::Error::other(format!(
                "must hold one line of 1 to {} bytes",
                Self::MAX_BYTES
            )));
        }
        Ok(Self(secret.to_vec()))
    }
}

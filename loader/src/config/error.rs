//! What is wrong with a configuration, and where.

use std::fmt::{self, Display};

use super::quoting::{abridged, printable};

/// The path to a value, such as `mpls.labels[3].dev`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Key(pub(super) Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Field(String),
    Index(usize),
}

impl Key {
    pub(crate) fn of_bgp(error: &ecnctl_rules::bgp::BgpConfigError) -> Self {
        let table = match error.peer {
            Some((index, _)) => Self::new("bgp").field("peers").index(index),
            None => Self::new("bgp"),
        };
        table.field(error.key)
    }

    /// A top-level table.
    pub fn new(table: &str) -> Self {
        Self::default().field(table)
    }

    /// The table of one interface.
    pub fn interface(name: &str) -> Self {
        Self::new("interfaces").field(name)
    }

    /// The key of this name, within this table.
    pub fn field(&self, name: &str) -> Self {
        self.then(Step::Field(name.to_owned()))
    }

    /// The item at this position, within this list.
    pub fn index(&self, index: usize) -> Self {
        self.then(Step::Index(index))
    }

    /// An error about the value at this key.
    pub fn error(&self, cause: impl Into<String>) -> ConfigError {
        ConfigError {
            key: self.clone(),
            ..ConfigError::new(cause)
        }
    }

    fn then(&self, step: Step) -> Self {
        let mut key = self.clone();
        key.0.push(step);
        key
    }
}

impl Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, step) in self.0.iter().enumerate() {
            let dot = if position == 0 { "" } else { "." };
            match step {
                Step::Field(name) if is_bare_key(name) => write!(f, "{dot}{}", abridged(name))?,
                Step::Field(name) => write!(f, "{dot}{}", abridged(&format!("{name:?}")))?,
                Step::Index(index) => write!(f, "[{index}]")?,
            }
        }
        Ok(())
    }
}

/// Whether TOML lets `name` stand without quotes.
pub(super) fn is_bare_key(name: &str) -> bool {
    !name.is_empty()
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
}

/// A refused configuration. Displays as one line: `file:line: key: cause`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    /// Absent where the value came from flags.
    pub file: Option<String>,
    /// From 1, where it is known.
    pub line: Option<usize>,
    /// Empty where the error concerns no one key.
    pub key: Key,
    /// What is wrong.
    pub cause: String,
}

impl ConfigError {
    /// An error that belongs to no one key. See [`Key::error`] for those that do.
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            file: None,
            line: None,
            key: Key::default(),
            cause: abridged(&cause.into()),
        }
    }
}

impl Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match (&self.file, self.line) {
            (Some(file), Some(line)) => format!("{file}:{line}: "),
            (Some(file), None) => format!("{file}: "),
            (None, _) => String::new(),
        };
        let colon = if self.key.0.is_empty() { "" } else { ": " };
        f.write_str(&printable(&format!(
            "{place}{}{colon}{}",
            self.key, self.cause
        )))
    }
}

impl std::error::Error for ConfigError {}

//! Something that `status` or `doctor` has found.

use serde::{Deserialize, Serialize};

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Nothing is wrong.
    Note,
    /// The node is as configured, but may not do what was meant.
    Warning,
    /// The node is not as configured.
    Problem,
}

/// Something that an operator should know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// Stable, for scripts.
    pub code: String,
    /// What was found.
    pub message: String,
    /// What to do about it.
    pub fix: Option<String>,
}

impl Finding {
    #[doc(hidden)]
    pub fn new(
        severity: Severity,
        code: &str,
        message: impl Into<String>,
        fix: Option<&str>,
    ) -> Self {
        Self {
            severity,
            code: code.to_owned(),
            message: message.into(),
            fix: fix.map(str::to_owned),
        }
    }
}
